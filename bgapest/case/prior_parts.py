"""Reads what an association's prior may have beyond bgaPEST 1.0's: time, nested structures, sds and great circles."""

from dataclasses import replace

import numpy as np

from bgapest.case.associations import AssociationRows
from bgapest.case.block_tables import BlockTable, ControlFile
from bgapest.case.description import Association, Nested, Parameters, TimePrior
from bgapest.core.arrays import Array, Indices, first_true
from bgapest.core.errors import InputError, listed
from bgapest.prior.geometry import Anisotropy
from bgapest.prior.space_time import Layout
from bgapest.prior.variograms import EXPONENTIAL, LINEAR, NUGGET, SMOOTH_VARIOGRAMS, VARIOGRAMS, Variogram

_EXTREME_SD = 1e150  # squares must not overflow


def read_prior_parts(
    control: ControlFile, associations: tuple[Association, ...], parameters: Parameters
) -> tuple[Association, ...]:
    """Give the associations with all these parts."""
    labels = np.array([one.label for one in associations])
    choices = AssociationRows(control, "structural_parameter_cv", labels)
    thetas = AssociationRows(control, "structural_parameters_data", labels)
    table = control.table("parameter_data")
    in_time = _time_priors(table, choices, thetas, associations, parameters)
    nested = _nested(control, associations, parameters.coordinates.shape[1])
    sds = _sds(table, associations)
    is_on_sphere = choices.column("distance") == b"great_circle"
    result = []
    for index, one in enumerate(associations):
        one = replace(one, in_time=in_time[index], nested=nested[index], sds=sds[index])
        if is_on_sphere[index]:
            _check_sphere(table, choices.place("distance", index), one, parameters.coordinates)
            one = replace(one, is_on_sphere=True)
        result.append(one)
    return tuple(result)


def _given_to_all(table: BlockTable, name: str, column: Array, members: Indices) -> Array | None:
    """Give an association's part of a column that may be blank, or None if it is. A mixture is refused."""
    own = column[members]
    is_blank = np.isinf(own)
    if is_blank.all():
        return None
    place = first_true(is_blank)
    if place is not None:
        problem = f"{name} is none, but others of its association have one; give it to all or to none"
        raise InputError(f"{table.place(name, members[place])}: {problem}")
    return own


def _sds(table: BlockTable, associations: tuple[Association, ...]) -> list[Array | None]:
    if not table.has("PriorSD"):
        return [None] * len(associations)
    column = table.column("PriorSD")
    table.require("PriorSD")
    row = first_true(np.isfinite(column) & ~((column > 1 / _EXTREME_SD) & (column < _EXTREME_SD)))
    if row is not None:
        remedy = "it must be above 0. For a value that is known, give a tiny one"
        raise InputError(f"{table.place('PriorSD', row)}: PriorSD is '{column[row]:g}'; {remedy}")
    return [_given_to_all(table, "PriorSD", column, one.members) for one in associations]


def _time_priors(
    table: BlockTable,
    choices: AssociationRows,
    thetas: AssociationRows,
    associations: tuple[Association, ...],
    parameters: Parameters,
) -> list[TimePrior | None]:
    lengths = thetas.column("time_length")
    codes = choices.column("time_var_type")
    is_fitted = (choices.column("struct_par_opt") == 1) & (choices.column("hold_time") == 0)
    column = table.column("Time") if table.has("Time") else np.full(len(table), np.inf)
    table.require("Time")
    choices.table.require("time_var_type")
    result: list[TimePrior | None] = []
    for index, one in enumerate(associations):
        variogram = VARIOGRAMS[codes[index]]
        length = float(lengths[index])
        place = thetas.place("time_length", index)
        times = _given_to_all(table, "Time", column, one.members)
        if not length > 0:
            raise InputError(f"{place}: time_length is '{length:g}'; it must be above 0, or none")
        if times is None:
            if np.isfinite(length):
                raise InputError(f"{place}: time_length is given, but the parameters have no Time; give each its time")
            if variogram is not EXPONENTIAL:
                table.faults.warn(
                    choices.place("time_var_type", index), "the variogram in time has no effect without a Time"
                )
            result.append(None)
            continue
        if np.isinf(length) and variogram is not NUGGET:
            problem = f"the parameters of beta association {one.label} have a Time, but there is no time_length"
            raise InputError(f"{place}: {problem}; give their correlation length in time, or leave the times out")
        layout = Layout.of(times, parameters.coordinates[one.members])
        _check_product(table, layout, one, parameters)
        is_free = bool(is_fitted[index]) and len(layout.times) > 1
        result.append(TimePrior(layout, variogram, length, is_free))
    return result


def _check_product(table: BlockTable, layout: Layout, association: Association, parameters: Parameters) -> None:
    """Refuse times and places unless each time has each place once."""
    cells = layout.cells
    members = association.members
    count = len(layout.times) * len(layout.places)
    if len(cells) == count and np.bincount(cells).max() == 1:
        return
    start = f"the times of beta association {association.label} do not form a product with its places"
    order = np.argsort(cells, kind="stable")
    repeat = first_true(np.diff(cells[order]) == 0)
    if repeat is not None:
        first, second = members[order[repeat : repeat + 2]]
        problem = f"{parameters.names[first]} and {parameters.names[second]} have the same place and time"
        raise InputError(f"{table.place('Time', second)}: {start}: {problem}; keep one")
    gap = first_true(cells[order] != np.arange(len(cells)))
    time, place = divmod(len(cells) if gap is None else gap, len(layout.places))
    row = members[np.argmax(layout.place_of == place)]
    problem = (
        f"{len(layout.times)} times and {len(layout.places)} places need {count} parameters, but there are "
        f"{len(cells)}, and the place of {parameters.names[row]} lacks the time {layout.times[time]:g}"
    )
    remedy = (
        "Add the missing ones, with no effect on the model, and give a place the very same coordinates each time. "
        "Or make the time one more coordinate"
    )
    raise InputError(f"{table.place('Time', row)}: {start}: {problem}. {remedy}")


def _nested(control: ControlFile, associations: tuple[Association, ...], dimensions: int) -> list[tuple[Nested, ...]]:
    table = control.table("nested_structures", required=False)
    if not len(table):
        return [()] * len(associations)
    labels = table.column("BetaAssoc")
    codes = table.column("var_type")
    table.require("BetaAssoc", "var_type")
    variograms = [VARIOGRAMS[code] for code in codes]
    has_length = np.array([len(variogram.theta_names) > 1 for variogram in variograms])
    thetas = np.column_stack([table.column("theta_0_1"), table.column("theta_0_2", has_length)])
    options = table.column("struct_par_opt", default=1)
    if others := sorted(set(labels.tolist()) - {one.label for one in associations}):
        place = table.place("BetaAssoc", int(np.argmax(labels == others[0])))
        raise InputError(f"{place}: BetaAssoc {listed(others)} has no parameters; correct it, or remove the row")
    anisotropies = _own_anisotropies(table, dimensions)
    result = []
    for one in associations:
        own = []
        for row in np.flatnonzero(labels == one.label):
            is_fitted = bool(options[row]) if table.has("struct_par_opt") else any(one.estimated)
            values = tuple(thetas[row, : len(variograms[row].theta_names)].tolist())
            own.append(Nested(variograms[row], values, is_fitted, anisotropies[row]))
        result.append(tuple(own))
    return result


def _own_anisotropies(table: BlockTable, dimensions: int) -> list[Anisotropy | None]:
    """Read each nested structure's anisotropy, or None for one that takes its association's."""
    names = ("horiz_angle", "horiz_ratio", "vertical_ratio")
    rows = np.column_stack([table.column(name) for name in names])
    table.require(*names)
    result: list[Anisotropy | None] = []
    for number, row in enumerate(rows):
        if (row[1:] < 0).any():
            raise InputError(f"{table.place('horiz_ratio', number)}: a ratio is negative; it must be 0 or more")
        if dimensions == 1 and np.isfinite(row).any():
            table.faults.warn(table.place("horiz_ratio", number), "an anisotropy has no effect with ndim=1")
        given = np.where(np.isinf(row), [0.0, 1.0, 1.0], row)
        result.append(Anisotropy(*given.tolist()) if np.isfinite(row).any() else None)
    return result


def _check_sphere(table: BlockTable, place: str, association: Association, coordinates: Array) -> None:
    """Refuse what great circles cannot go with."""
    if coordinates.shape[1] != 2:
        raise InputError(f"{place}: great circles need two coordinates, the longitude and the latitude; set ndim=2")
    limits = np.array([360, 90])
    row = first_true((np.abs(coordinates[association.members]) - limits).max(axis=1) > 0)
    if row is not None:
        row = association.members[row]
        problem = f"({coordinates[row, 0]:g}, {coordinates[row, 1]:g}) is no longitude and latitude in degrees"
        raise InputError(
            f"{table.place('x2', row)}: {problem}; give x1 and x2 in that order, or leave great circles out"
        )
    variograms: list[Variogram] = [association.variogram, *(one.variogram for one in association.nested)]
    for variogram in variograms:
        if variogram in (LINEAR, *SMOOTH_VARIOGRAMS):
            problem = f"the {variogram.name} variogram does not hold on a sphere"
            raise InputError(f"{place}: {problem}; use the exponential or the spherical one")
    anisotropies = [association.anisotropy, *(one.anisotropy for one in association.nested)]
    if any(one not in (None, Anisotropy()) for one in anisotropies):
        raise InputError(f"{place}: great circles take no anisotropy; leave one out")
