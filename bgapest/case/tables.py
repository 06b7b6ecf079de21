"""Reads the parameters and the observations."""

import numpy as np

from bgapest.case.block_tables import BlockTable, ControlFile
from bgapest.case.bounds import read_bounds
from bgapest.case.description import Observations, Parameters
from bgapest.case.drift import read_covariates
from bgapest.case.error_choices import read_error_choices
from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import nearest, quoted
from bgapest.core.settings import Settings
from bgapest.inversion.methods import uses_deriv_command
from bgapest.text.names import Names, lowered

_LARGEST = 1e150  # squares must not overflow


def read_names(control: ControlFile, label: str, column: str) -> Names:
    """Read a column of names in lower case, and report any that stands twice."""
    table = control.table(label)
    names = Names(lowered(table.column(column)))
    table.require(column)
    control.faults.each(
        names.repeats(),
        lambda pair: (
            table.place(column, pair[0]),
            f"{quoted(names[pair[0]])} is already declared at {table.place(column, pair[1])}; "
            "names must differ by more than letter case",
        ),
    )
    return names


def _groups(control: ControlFile, table: BlockTable, label: str) -> tuple[Indices, Names]:
    """Read each row's group, and the groups' names as they are declared."""
    used = table.column("GroupName")
    groups = control.table(label)
    declared = groups.column("groupname")
    groups.require("groupname")
    table.require("GroupName")
    names = Names(declared)
    control.faults.each(
        names.repeats(),
        lambda pair: (groups.place("groupname", pair[0]), f"the group {quoted(names[pair[0]])} stands twice; keep one"),
    )
    # Rows of one group mostly follow each other, so look up only where the name changes.
    starts = np.flatnonzero(np.append(True, used[1:] != used[:-1]))
    found = names.find(used[starts].tolist())
    found = np.where(found >= 0, found, Names(lowered(declared)).find(lowered(used[starts]).tolist()))
    control.faults.each(
        starts[found < 0],
        lambda row: (
            table.place("GroupName", row),
            f"the group {quoted(used[row])} is not in {label}"
            + (nearest(used[row].decode(), names.tolist()[:1000]) or "; declare it there"),
        ),
    )
    return np.repeat(np.maximum(found, 0), np.diff(starts, append=len(used))), names


def _refuse_extremes(table: BlockTable, column: str, values: np.ndarray, smallest: float = 0) -> None:
    size = np.abs(values)
    table.faults.each(
        np.flatnonzero((size > _LARGEST) | ((size > 0) & (size < smallest))),
        lambda row: (table.place(column, row), f"{column} is '{values[row]:g}', too extreme to square; rescale it"),
    )


def read_dimensions(control: ControlFile) -> int:
    """Read the number of coordinates that each parameter has."""
    table = control.table("parameter_cv")
    dimensions = table.value("ndim")
    return max(dimensions, 1)


def read_parameters(control: ControlFile, names: Names, settings: Settings) -> Parameters:
    """Read parameter_data and parameter_groups."""
    table = control.table("parameter_data")
    start = table.column("StartValue")
    association = table.column("BetaAssoc")
    axes = [f"x{axis + 1}" for axis in range(control.attempt(read_dimensions) or 1)]
    coordinates = np.column_stack([table.column(axis) for axis in axes])
    for axis, values in zip(axes, coordinates.T):
        _refuse_extremes(table, axis, values)
    group, group_names = _groups(control, table, "parameter_groups")
    groups = control.table("parameter_groups")
    differenced = (np.bincount(group, minlength=len(groups)) > 0) & (not uses_deriv_command(settings))
    derinc = groups.column("derinc", differenced)
    table.require("BetaAssoc")
    if not settings.q_compression_flag and groups.has("grouptype"):
        _warn_of_mixed_types(table, association, groups.column("grouptype", np.zeros(len(groups), bool)), group)
    bounds = read_bounds(table, names, start)
    drift = read_covariates(table, association)
    least = None
    if groups.has("derinclb"):
        least = groups.column("derinclb", differenced)
    centre = table.column("PriorMean") if table.has("PriorMean") else None
    totals = {name: table.column(name) for name in table.series("total_1")}
    weights = table.column("TotalWeight") if totals else None
    if table.has("TotalWeight") and not totals:
        table.faults.warn(table.where, "TotalWeight has no effect without a column total_1")
    parts = (*drift, bounds, least, centre, totals, weights)
    return Parameters(names, start, group, group_names, derinc, association, coordinates, *parts)


def _warn_of_mixed_types(table: BlockTable, association: Indices, group_types: np.ndarray, group: Indices) -> None:
    types = np.unique(group_types, return_inverse=True)[1][group]
    if types.any():
        labels, first, which = np.unique(association, return_index=True, return_inverse=True)
        mixed = np.flatnonzero(types != types[first][which])
        if len(mixed):
            problem = f"beta association {labels[which[mixed[0]]]} mixes groups of different grouptype"
            table.faults.warn(table.place("GroupName", mixed[0]), f"{problem}; they will share a mean and a variogram")


def read_observations(control: ControlFile, names: Names) -> Observations:
    """Read observation_data and observation_groups."""
    table = control.table("observation_data")
    values = table.column("ObsValue")
    weights = table.column("Weight")
    _refuse_extremes(table, "ObsValue", np.where(weights != 0, values, 0))
    _refuse_extremes(table, "Weight", weights, 1 / _LARGEST)
    if (weights < 0).any():
        row = int(np.argmax(weights < 0))
        control.faults.warn(
            table.place("Weight", row), f"the Weight '{weights[row]:g}' is negative; only its size counts"
        )
    if not weights.any():
        control.faults.error(table.place("Weight"), "every Weight is 0, so there is nothing to fit; raise at least one")
    forecasts = np.flatnonzero(table.column("Forecast"))
    places = None
    if table.has("x1"):
        places = np.column_stack([table.column("x1"), table.column("x2")])
    sites = None
    if table.has("Site"):
        sites = Names(table.column("Site"))
    times = None
    if table.has("Site") or table.has("Time"):
        times = table.column("Time")
    sides = _read_sides(table, weights)
    groups = _groups(control, table, "observation_groups")
    choices = read_error_choices(control)
    levels = None
    if table.has("DryLevel"):
        levels = table.column("DryLevel")
    weights = np.abs(weights)
    return Observations(names, values, weights, *groups, forecasts, places, sites, times, sides, choices, levels)


def _read_sides(table: BlockTable, weights: Array) -> Array | None:
    """Read the column Inequality as -1 for less and +1 for greater. Give None if no row that counts is one."""
    if not table.has("Inequality"):
        return None
    words = table.column("Inequality")
    sides = (words == b"greater").astype(float) - (words == b"less")
    if not sides[weights != 0].any():
        return None
    return sides
