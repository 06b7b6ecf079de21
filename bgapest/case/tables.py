"""Reads the parameters and the observations."""

import numpy as np

from bgapest.case.beyond import read_bounds, read_covariates
from bgapest.case.description import Observations, Parameters
from bgapest.case.sheets import Sheet, Workbook
from bgapest.core.arrays import Indices
from bgapest.core.errors import nearest, quoted
from bgapest.core.settings import Settings
from bgapest.text.names import Names, lowered

_LARGEST = 1e150  # squares must not overflow


def read_names(book: Workbook, label: str, column: str) -> Names:
    sheet = book.sheet(label)
    names = Names(lowered(sheet.column(column)))
    sheet.require(column)
    book.faults.each(
        names.repeats(),
        lambda pair: (
            sheet.place(column, pair[0]),
            f"{quoted(names[pair[0]])} is already declared at {sheet.place(column, pair[1])}; "
            "names must differ by more than letter case",
        ),
    )
    return names


def _groups(book: Workbook, sheet: Sheet, label: str) -> tuple[Indices, Names]:
    """Each row's group, and the groups' names as they are declared."""
    used, groups = sheet.column("GroupName"), book.sheet(label)
    declared = groups.column("groupname")
    groups.require("groupname")
    sheet.require("GroupName")
    names = Names(declared)
    book.faults.each(
        names.repeats(),
        lambda pair: (groups.place("groupname", pair[0]), f"the group {quoted(names[pair[0]])} stands twice; keep one"),
    )
    # Rows of one group mostly follow each other, so look up only where the name changes.
    starts = np.flatnonzero(np.append(True, used[1:] != used[:-1]))
    found = names.find(used[starts].tolist())
    found = np.where(found >= 0, found, Names(lowered(declared)).find(lowered(used[starts]).tolist()))
    book.faults.each(
        starts[found < 0],
        lambda row: (
            sheet.place("GroupName", row),
            f"the group {quoted(used[row])} is not in {label}"
            + (nearest(used[row].decode(), names.tolist()[:1000]) or "; declare it there"),
        ),
    )
    return np.repeat(np.maximum(found, 0), np.diff(starts, append=len(used))), names


def _refuse_extremes(sheet: Sheet, column: str, values: np.ndarray, smallest: float = 0) -> None:
    size = np.abs(values)
    sheet.faults.each(
        np.flatnonzero((size > _LARGEST) | ((size > 0) & (size < smallest))),
        lambda row: (sheet.place(column, row), f"{column} is '{values[row]:g}', too extreme to square; rescale it"),
    )


def read_dimensions(book: Workbook) -> int:
    sheet = book.sheet("parameter_cv")
    dimensions = sheet.value("ndim")
    return max(dimensions, 1)


def read_parameters(book: Workbook, names: Names, settings: Settings) -> Parameters:
    sheet = book.sheet("parameter_data")
    start, association = sheet.column("StartValue"), sheet.column("BetaAssoc")
    axes = [f"x{axis + 1}" for axis in range(book.attempt(read_dimensions) or 1)]
    coordinates = np.column_stack([sheet.column(axis) for axis in axes])
    for axis, values in zip(axes, coordinates.T):
        _refuse_extremes(sheet, axis, values)
    group, group_names = _groups(book, sheet, "parameter_groups")
    groups = book.sheet("parameter_groups")
    differenced = (np.bincount(group, minlength=len(groups)) > 0) & (settings.deriv_mode != 1 or settings.rank > 0)
    derinc = groups.column("derinc", differenced)
    sheet.require("BetaAssoc")
    if not settings.q_compression_flag and groups.has("grouptype"):
        _warn_of_mixed_types(sheet, association, groups.column("grouptype", np.zeros(len(groups), bool)), group)
    bounds = read_bounds(sheet, names, start)
    drift = read_covariates(sheet, association)
    return Parameters(names, start, group, group_names, derinc, association, coordinates, *drift, bounds)


def _warn_of_mixed_types(sheet: Sheet, association: Indices, group_types: np.ndarray, group: Indices) -> None:
    types = np.unique(group_types, return_inverse=True)[1][group]
    if types.any():
        labels, first, which = np.unique(association, return_index=True, return_inverse=True)
        mixed = np.flatnonzero(types != types[first][which])
        if len(mixed):
            problem = f"beta association {labels[which[mixed[0]]]} mixes groups of different grouptype"
            sheet.faults.warn(sheet.place("GroupName", mixed[0]), f"{problem}; they will share a mean and a variogram")


def read_observations(book: Workbook, names: Names) -> Observations:
    sheet = book.sheet("observation_data")
    values, weights = sheet.column("ObsValue"), sheet.column("Weight")
    _refuse_extremes(sheet, "ObsValue", np.where(weights != 0, values, 0))
    _refuse_extremes(sheet, "Weight", weights, 1 / _LARGEST)
    if (weights < 0).any():
        row = int(np.argmax(weights < 0))
        book.faults.warn(sheet.place("Weight", row), f"the Weight '{weights[row]:g}' is negative; only its size counts")
    if not weights.any():
        book.faults.error(sheet.place("Weight"), "every Weight is 0, so there is nothing to fit; raise at least one")
    return Observations(names, values, np.abs(weights), *_groups(book, sheet, "observation_groups"))
