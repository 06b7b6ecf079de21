"""Puts pandas objects into the case's order, where their labels are its names."""

from collections.abc import Callable, Sequence
from typing import Any

from bgapest.core.errors import InputError, listed

# The names are asked for only when they are needed, since a million take a while. None stands for no names.
NamesOf = Callable[[], Sequence[Any] | None]


def word_labels(given: Any) -> list[str] | None:
    """Give the labels of a series' or a data frame's rows, if they are distinct words."""
    if not hasattr(given, "iloc"):
        return None
    labels = given.index
    if labels.inferred_type != "string" or not labels.is_unique:
        return None
    return labels.tolist()


def by_name(what: str, given: Any, names: NamesOf) -> Any:
    """Give a series or a data frame with its rows in the order of the names. Anything else stays as it is.

    So do labels that have nothing to do with the names. But if only some are names, that is refused.
    """
    labels = word_labels(given)
    wanted = names() if labels else None
    if labels is None or wanted is None:
        return given
    places = {label.lower(): place for place, label in enumerate(labels)}
    order = [places.get(str(name).lower()) for name in wanted]
    missing = [str(name) for name, place in zip(wanted, order) if place is None]
    if len(missing) == len(order):
        return given
    if missing or len(labels) > len(order):
        problem = f"lacks {listed(missing)}" if missing else "has others too"
        raise InputError(f"{what} is labelled with the case's names, but {problem}; mend it, or give a plain array")
    return given.iloc[order]


def by_both_names(what: str, given: Any, rows: NamesOf, columns: NamesOf) -> Any:
    """Give a data frame with its rows and its columns in the order of their names."""
    if not hasattr(given, "columns"):
        return given
    return by_name(what, by_name(what, given, rows).T, columns).T
