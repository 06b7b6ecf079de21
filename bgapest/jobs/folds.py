"""The folds of a validation: which observations are left out together."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bgapest.core.arrays import Indices
from bgapest.core.errors import InputError
from bgapest.inversion.observed import Observed

_USUAL_FOLDS = 5


def usual_way(observed: Observed) -> str:
    """Give the way to fold that suits the case: by site, if it has sites."""
    if len(np.unique(observed.site_numbers[observed.used[observed.has_site[observed.used]]])) > 1:
        return "site"
    return "random"


def fold_labels(observed: Observed, by: str, count: int | None, seed: int) -> list[str]:
    """Give each counted observation's fold. `count` is the number of folds, if the user has set it."""
    used = observed.used
    if by == "time":
        return _by_time(observed, count or _USUAL_FOLDS)
    if by == "random":
        return _dealt(np.arange(len(used)), count or _USUAL_FOLDS, seed)
    if by == "group":
        numbers = observed.group_numbers[used]
        names = [observed.group_name(group) for group in numbers.tolist()]
    else:
        numbers, names = _sites(observed)
    if count:
        return _dealt(numbers, count, seed)
    return names


def given_labels(observed: Observed, labels: Any) -> list[Any]:
    """Check the user's own labels, and give those of the counted observations."""
    given = np.asarray(labels, dtype=object)
    count = len(observed.values)
    if given.shape == (count,):
        given = given[observed.used]
    elif given.shape != (len(observed.used),):
        raise InputError(f"by has the shape {given.shape}, but needs a label for each of the {count} observations")
    for row, label in zip(observed.used, given):
        if label is None or str(label) in ("nan", "<NA>", "NaT"):
            raise InputError(f"by has no label for observation {observed.name(row)}; give each that counts a fold")
    return given.tolist()


def folds_of(observed: Observed, labels: Sequence[Any]) -> dict[Any, Indices]:
    """Give each fold's observations, in the order in which the labels first stand."""
    members: dict[Any, list[int]] = {}
    for row, label in zip(observed.used.tolist(), labels):
        members.setdefault(label, []).append(row)
    if len(members) < 2:
        raise InputError("all the data fall into one fold, so none is left to predict it from; fold them another way")
    return {label: np.array(rows) for label, rows in members.items()}


def _sites(observed: Observed) -> tuple[Indices, list[str]]:
    """Give each counted observation's site, as a number and as first spelled. One with no site stands alone."""
    used = observed.used
    if not observed.has_site[used].any():
        raise InputError("--by site needs the column Site in observation_data; add it, or use --by random")
    numbers = observed.site_numbers[used]
    _, first, which = np.unique(numbers, return_index=True, return_inverse=True)
    names = [observed.site_name(row) for row in used[first].tolist()]
    return numbers, [names[place] for place in which.tolist()]


def _by_time(observed: Observed, count: int) -> list[str]:
    """Cut the record into stretches with about as many distinct times in each."""
    times = observed.series.times[observed.used]
    distinct = np.unique(times[np.isfinite(times)])
    if not len(distinct):
        raise InputError("--by time needs the column Time in observation_data; add it, or use --by random")
    stretches = np.array_split(distinct, min(count, len(distinct)))
    names = [f"{stretch[0]:.12g} to {stretch[-1]:.12g}" for stretch in stretches] + ["no time"]
    places = np.searchsorted([stretch[-1] for stretch in stretches], times)
    return [names[place] for place in places.tolist()]


def _dealt(units: Indices, count: int, seed: int) -> list[str]:
    """Deal some units out into folds at random. `units` has each observation's."""
    distinct, which = np.unique(units, return_inverse=True)
    folds = np.random.default_rng(seed).permutation(len(distinct)) % count + 1
    return folds[which].astype(str).tolist()
