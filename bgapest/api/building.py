"""`build_case`: a case from arrays, which goes through the same reader as a control file."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bgapest.api.arguments import is_dated, labels, numbered, numbers, table_column, times_of, vector, words
from bgapest.api.built_priors import Content, PriorArguments, association_numbers, prior_blocks
from bgapest.api.cases import Case
from bgapest.api.labelled import by_both_names, by_name, word_labels
from bgapest.case.given_arrays import GivenArrays
from bgapest.case.options import KEYWORD_BLOCKS, LABELS
from bgapest.case.writer import keywords_block, table_block
from bgapest.core.arrays import Array
from bgapest.core.errors import InputError
from bgapest.text.encoding import decode

_LONG_TABLES = ("parameter_data", "observation_data")


def build_case(
    coordinates: ArrayLike,
    observed: ArrayLike,
    error_sd: ArrayLike | None,
    start: ArrayLike,
    thetas: Any,
    *,
    variogram: str | Mapping[Any, str] = "exponential",
    transform: str | Mapping[Any, str] = "none",
    fit_thetas: bool | Mapping[Any, bool] = True,
    mean_prior: tuple[float, float] | Mapping[Any, Any] | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    blocks: Mapping[str, Mapping[str, Any]] | None = None,
    associations: ArrayLike | None = None,
    names: ArrayLike | None = None,
    times: ArrayLike | None = None,
    time_length: Any = None,
    time_variogram: str | Mapping[Any, str] = "exponential",
    nested: Any = None,
    anisotropy: Any = None,
    great_circle: bool | Mapping[Any, bool] = False,
    prior_sd: ArrayLike | None = None,
    drift: ArrayLike | None = None,
    observation_names: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    sites: ArrayLike | None = None,
    dates: ArrayLike | None = None,
    error_covariance: ArrayLike | None = None,
) -> Case:
    """Build a case, for a Python function or a matrix as the model.

    For m parameters, `coordinates` is (m,) or (m, 1 to 3). `start`, `lower` and `upper` are (m,) or single numbers, in
    physical space. For n observations, `observed` is (n,), and `error_sd` is (n,) or a single number; an infinite one
    makes that observation a forecast, as does a mask on it. A column or a row serves wherever a vector does. Dates
    become days from the first, and durations days. pandas objects whose labels are the names go by those.

    `thetas` are the variogram's variance and correlation length, or its one slope or variance. A pyemu `GeoStruct`, or
    its file, may stand for them. `mean_prior` is the
    mean's centre and variance; without it the mean is unknown. Both are in estimation space, so under the log transform
    they describe ln p. `nested` adds further structures, as in [("nugget", 0.1), ("spherical", 0.5, 900)].
    `anisotropy` is (horiz_angle, horiz_ratio), with a vertical_ratio in three dimensions. With `great_circle`, the
    coordinates are longitudes and latitudes, and lengths are in km. The (m,) `times` and a `time_length` multiply the
    prior by a correlation in time. The (m,) `prior_sd` multiplies each parameter's sd, and `drift` is (m,) or (m, k).

    `associations` gives each parameter a label. Each argument that describes a variogram, a transform or a mean may
    then be a dict by label. In `times` and `prior_sd`, NaN stands for an association that has none.

    `groups`, `sites` and `dates` describe the observations, and a date may be a number. An (n, n) `error_covariance`
    takes the place of `error_sd`, which is then None.

    `blocks` adds or replaces any keywords and columns of the control file, by block. In the observations' columns
    Site, Time, x1, x2 and Inequality, None or NaN is a blank.
    """
    column_names = word_labels(coordinates) if names is None else np.ravel(names).tolist()
    coordinates, start, lower, upper, associations, times, prior_sd, drift = _in_order(
        column_names, coordinates=coordinates, start=start, lower=lower, upper=upper, associations=associations,
        times=times, prior_sd=prior_sd, drift=drift,
    )  # fmt: skip
    row_names = word_labels(observed) if observation_names is None else np.ravel(observation_names).tolist()
    observed, error_sd, groups, sites, dates = _in_order(
        row_names, observed=observed, error_sd=error_sd, groups=groups, sites=sites, dates=dates
    )
    error_covariance = by_both_names("error_covariance", error_covariance, lambda: row_names, lambda: row_names)
    _check_units(times, time_length)
    points = _points(coordinates, bool(great_circle))
    size = len(points)
    numbers_by_label, association = association_numbers(associations, size)
    prior = PriorArguments(
        thetas,
        variogram,
        transform,
        fit_thetas,
        mean_prior,
        time_length,
        time_variogram,
        nested,
        anisotropy,
        great_circle,
    )
    columns = {"ParamName": numbered("p", size) if names is None else words("names", names, size)}
    columns |= {
        "StartValue": vector("start", start, size),
        "GroupName": np.array(b"parameters"),
        "BetaAssoc": association,
    }
    columns |= {f"x{axis}": column for axis, column in enumerate(points.T, 1)}
    for heading, name, side in ("LowerBound", "lower", lower), ("UpperBound", "upper", upper):
        if side is not None:
            columns[heading] = vector(name, side, size)
    for heading, name, given in ("Time", "times", times), ("PriorSD", "prior_sd", prior_sd):
        if given is not None:
            column = times_of(given, size) if heading == "Time" else labels(name, numbers(name, given), size)
            columns[heading] = np.where(np.isnan(column), np.inf, column)
    covariance = None if error_covariance is None else _covariance(error_covariance)
    observations = _observation_columns(observed, error_sd, covariance)
    described = {"observation_names": observation_names, "groups": groups, "sites": sites, "dates": dates}
    for heading, (name, given) in zip(("ObsName", "GroupName", "Site", "Time"), described.items()):
        if given is not None:
            check = labels if heading == "Time" else words
            observations[heading] = check(name, given, len(observations["ObsValue"]))
    content: Content = {
        "epistemic_error_term": {"sig_0": 1, "sig_opt": 0},
        "parameter_cv": {"ndim": points.shape[1]},
        "parameter_groups": {"groupname": "parameters", "derinc": 0.001},
        "parameter_data": columns | _drift_columns(drift, size),
        "observation_groups": {"groupname": _group_names(observations["GroupName"])},
        "observation_data": observations,
    }
    content |= prior_blocks(prior, numbers_by_label)
    try:
        return _case(_with_blocks(content, blocks or {}), covariance)
    except InputError as error:
        if blocks:  # the lines tell their rows apart
            raise
        raise InputError(re.sub(r"(built case) line \d+", r"\1", str(error))) from None


def _in_order(names: Sequence[Any] | None, **arguments: Any) -> list[Any]:
    return [by_name(what, given, lambda: names) for what, given in arguments.items()]


def _check_units(times: Any, time_length: Any) -> None:
    lengths = time_length.values() if isinstance(time_length, Mapping) else [time_length]
    if times is not None and any(map(is_dated, lengths)) and not is_dated(times):
        raise InputError("time_length is a duration, but times are plain numbers; give it as a number in their unit")


def _points(coordinates: Any, is_on_sphere: bool) -> Array:
    if is_on_sphere and [str(heading).lower()[:3] for heading in getattr(coordinates, "columns", ())] == ["lat", "lon"]:
        coordinates = coordinates.iloc[:, ::-1]
    points = numbers("coordinates", coordinates)
    if points.ndim not in (1, 2) or not 0 < points.size <= 3 * len(points):
        raise InputError(f"coordinates has the shape {points.shape}, but must be (m,) or (m, 1 to 3)")
    return points.reshape(len(points), -1)


def _drift_columns(drift: ArrayLike | None, size: int) -> dict[str, Array]:
    if drift is None:
        return {}
    columns = numbers("drift", drift)
    if columns.ndim not in (1, 2) or len(columns) != size:
        raise InputError(f"drift has the shape {columns.shape}, but must have a row for each of the {size} parameters")
    return {f"drift_{number}": column for number, column in enumerate(columns.reshape(size, -1).T, 1)}


def _covariance(given: Any) -> Array:
    return numbers("error_covariance", given.toarray() if hasattr(given, "toarray") else given)


def _observation_columns(observed: ArrayLike, error_sd: ArrayLike | None, covariance: Array | None) -> dict[str, Any]:
    given = np.ma.masked_array(observed, dtype=float)
    values = np.atleast_1d(vector("observed", given.filled(0)))
    if (error_sd is None) == (covariance is None):
        raise InputError("give the errors either as error_sd or as error_covariance, and None for the other")
    if covariance is not None:
        if covariance.shape != (len(values), len(values)):
            raise InputError(
                f"error_covariance has the shape {covariance.shape}, but there are {len(values)} observations"
            )
        error_sd = np.sqrt(np.maximum(np.diag(covariance), 0))
    errors = vector("error_sd", np.ma.filled(np.ma.masked_array(error_sd, dtype=float), np.inf), len(values))
    if not (errors > 0).all():
        name = "error_sd" if covariance is None else "the diagonal of error_covariance"
        raise InputError(f"{name} must be above 0; an infinite one makes a forecast")
    weights = np.where(np.ma.getmaskarray(given).ravel(), 0, 1 / errors)
    return {"ObsName": numbered("o", len(values)), "ObsValue": values, "GroupName": "data", "Weight": weights}


def _group_names(groups: Any) -> list[str]:
    column = table_column("observation_data", "GroupName", groups)
    return [decode(word) for word in dict.fromkeys(column.tolist())]


def _with_blocks(content: Content, blocks: Mapping[str, Mapping[str, Any]]) -> Content:
    """Give the content with the user's own keywords and columns in place of its own."""
    result = dict(content)
    for spelled, entries in blocks.items():
        label = LABELS.get(spelled.lower(), spelled)
        replaced = {name.lower() for name in entries}
        kept = {name: value for name, value in result.get(label, {}).items() if name.lower() not in replaced}
        result[label] = kept | dict(entries)
    return result


def _case(content: Content, covariance: Array | None) -> Case:
    texts = []
    tables = {}
    for label, entries in content.items():
        try:
            if label in _LONG_TABLES:
                columns = np.broadcast_arrays(*(table_column(label, name, one) for name, one in entries.items()))
                if columns[0].ndim > 1:
                    raise ValueError
                tables[label] = dict(zip(entries, columns))
            else:
                texts.append((keywords_block if label in KEYWORD_BLOCKS else table_block)(label, entries))
        except ValueError:
            shapes = ", ".join(f"{name} {np.shape(value)}" for name, value in entries.items())
            raise InputError(f"the shapes in {label} do not fit each other: {shapes}") from None
    copies = {label: {name: column.copy() for name, column in table.items()} for label, table in tables.items()}
    arrays = GivenArrays(copies, None if covariance is None else covariance.copy())
    return Case(Path("built case"), Path.cwd(), "".join(texts).encode(), arrays)
