"""Checks the arrays that Python users give, and turns them into the columns that the reader takes."""

import datetime
import re
from typing import Any

import numpy as np

from bgapest.case.options import find_option
from bgapest.core.arrays import Array, first_true
from bgapest.core.errors import InputError

_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_DAY = np.timedelta64(1, "D")


def numbers(name: str, given: Any) -> Array:
    """Give an argument as an array of numbers. Dates become days from the first, and durations days."""
    if np.ma.is_masked(given):
        raise InputError(f"{name} has masked entries, but each is needed; leave those parameters out, or fill them in")
    if hasattr(given, "columns") and given.size:  # a data frame, whose columns may differ in type
        return np.column_stack([numbers(name, given.iloc[:, place]) for place in range(given.shape[1])])
    try:
        return np.asarray(in_days(np.asarray(given)), float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None


def in_days(array: np.ndarray) -> np.ndarray:
    """Give dates as days from the first, and durations as days. A missing one becomes NaN, and other arrays stay."""
    if array.dtype.kind in "UO" and _are_iso_dates(array):
        array = _dates(array)
    if array.dtype == object:
        kinds = {type(item) for item in array.flat}
        if any(issubclass(kind, datetime.timedelta | np.timedelta64) for kind in kinds):
            import pandas

            array = pandas.to_timedelta(array.ravel()).to_numpy().reshape(array.shape)
        elif any(issubclass(kind, datetime.date | np.datetime64) or kind.__name__ == "Period" for kind in kinds):
            array = _dates(array)
    if array.dtype.kind == "M":
        known = array[~np.isnat(array)].astype("M8[us]")
        array = array.astype("M8[us]") - (known.min() if known.size else np.datetime64("NaT"))
    if array.dtype.kind == "m":
        return array / _DAY
    return array


def is_dated(given: Any) -> bool:
    """Whether an argument holds dates or durations, so that its unit becomes the day."""
    array = np.asarray(given)
    return in_days(array) is not array


def _are_iso_dates(array: np.ndarray) -> bool:
    texts = (item for item in array.flat if isinstance(item, str))
    first = next(texts, "")
    return bool(_ISO_DATE.match(first)) and all(map(_ISO_DATE.match, texts))


def times_of(given: Any, size: int) -> Array:
    """Give the parameters' times as numbers. Text other than 2020-01-31 is refused, since 20200131 would be misread."""
    array = np.asarray(given)
    if array.dtype.kind in "USO" and not is_dated(array) and any(isinstance(item, str | bytes) for item in array.flat):
        raise InputError("times has text, but must hold numbers or dates; convert it with pandas.to_datetime")
    return labels("times", numbers("times", given), size)


def words(name: str, given: Any, size: int) -> np.ndarray:
    """Give an argument that has a name for each of `size` rows."""
    column = labels(name, np.array(given, object), size)
    spaced = next((item for item in column.tolist() if isinstance(item, str) and " " in item.strip()), None)
    if spaced:
        raise InputError(f"{name} has {spaced!r}, but a name can have no blank; write {spaced.replace(' ', '_')!r}")
    return column


def _dates(array: np.ndarray) -> np.ndarray:
    import pandas

    if any(isinstance(item, int | float) and not np.isnan(item) for item in array.flat):
        raise ValueError("it mixes dates with numbers; give the dates as days, or use a data frame")
    items = [item.start_time if isinstance(item, pandas.Period) else item for item in array.flat]
    return pandas.to_datetime(items, utc=True, format="ISO8601").tz_localize(None).to_numpy().reshape(array.shape)


def vector(name: str, given: Any, size: int | None = None) -> Array:
    """Check that an argument is a single number, or else has one dimension."""
    array = numbers(name, given)
    check_length(name, array, size)
    index = first_true(np.isnan(array))
    if index is not None:
        problem = f"{name}[{index}] is NaN"
        if name == "observed":
            problem += "; mask it to leave it out of the fit"
        raise InputError(problem)
    return array.squeeze()


def check_length(name: str, array: np.ndarray, size: int | None) -> None:
    """Refuse an array that is neither a single value nor a vector of this size."""
    if array.squeeze().ndim > 1 or (size and array.size not in (1, size)):
        wanted = f"a vector of {size}" if size else "a vector"
        raise InputError(f"{name} has the shape {array.shape}, but must be {wanted}")


def labels(name: str, given: Any, size: int) -> np.ndarray:
    """Give an argument that has a word, a number or a date for each of `size` rows."""
    array = np.asarray(given)
    check_length(name, array, size)
    return np.broadcast_to(array.ravel(), size)


def numbered(stem: str, count: int) -> np.ndarray:
    """Give the names stem1, stem2 and so on."""
    return np.char.add(stem.encode(), np.arange(1, count + 1).astype(f"S{len(str(count))}"))


def table_column(label: str, name: str, given: Any) -> np.ndarray:
    """Give a column of a long table as numbers, or else as words. Where it may be blank, None and NaN are."""
    option = find_option(label, name)
    takes_words = not option or option.kind.type in ("name", "text", "choice")
    may_be_blank = bool(option and option.default == "none")
    column = np.atleast_1d(given)
    if not takes_words:
        try:
            column = in_days(column)
        except ValueError as error:
            raise InputError(f"{name} in {label}: {error}") from None
    if column.dtype.kind in "biuf" and not takes_words:
        if option and option.kind.type == "bound" and label == "observation_data":
            return np.where(np.isnan(column), np.inf, column)
        return column.astype(float)
    if column.dtype.kind == "S":
        return column
    if may_be_blank:
        import pandas

        cells = np.array(list(given), object) if isinstance(given, list | tuple) else column
        column = np.where(pandas.isna(cells), "none", cells.astype(str))
    return np.char.encode(column.astype(str))
