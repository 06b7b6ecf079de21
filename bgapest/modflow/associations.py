"""Divides the parameters of an import into associations, and chooses the prior of each."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.core.errors import plural
from bgapest.modflow.geology import Range
from bgapest.modflow.grid import Grid
from bgapest.modflow.kinds import FIELD_KINDS
from bgapest.modflow.kinds.kind import Extent, FieldKind
from bgapest.modflow.layout import Field
from bgapest.modflow.parameters import Parameters
from bgapest.prior.lattice import find_lattice

_MEAN = 0.5  # of the variance within a field, for the variance of its mean
_MEAN_BY_PERIOD = 0.01  # the same: an error that lasts through all periods is not what such a field is for
_REACH = 8  # prior sds
_ALIKE = 3.0  # a factor in K
_LENGTH = 0.2  # of the model's longer side
_MEMORY = 3  # periods
_SNAPPED_FROM = 10_000  # cells in a layer
_MANY_CELLS = 50_000  # in a layer: from here on, products with the prior are slow unless they go by FFT


@dataclass(frozen=True)
class Unit:
    """One association: one quantity in a zone, a layer, or a stack of like layers."""

    rows: Indices
    group: str
    kind: FieldKind
    zone: str
    variance: float
    mean_variance: float
    length: float
    limits: Range | None
    description: str
    times: Array | None = None  # the middle of each row's period, for a field in space and time
    time_length: float = np.inf


def units_of(parameters: Parameters, grids: list[Grid]) -> tuple[list[Unit], Array]:
    """Choose the associations, and give them with every parameter's three coordinates."""
    layout = parameters.layout
    units = []
    points = np.zeros((len(layout["nodes"]), 3))
    for field, stem, start in zip(layout.fields, parameters.stems, parameters.starts):
        kind = FIELD_KINDS[field.kind]
        grid = grids[field.model]
        own = slice(field.start, field.stop)
        points[own] = _points(kind, grid, layout["nodes"][own], layout["periods"][own])
        zones = np.full(len(start), "")
        if kind.is_property:
            zones = parameters.geology.zones[field.model][layout["nodes"][own]]
        width = np.ptp(grid.outlines[grid.place(np.flatnonzero(grid.active))], axis=(0, 1)).max()
        for is_in, zone, part in _parts(kind, zones, points[own, 2].astype(int), start):
            rows = field.start + np.flatnonzero(is_in)
            points[rows] = _on_a_lattice(points[rows], grid.angle)
            limits = parameters.geology.range_of(kind.name, zone)
            variance, mean_variance = _variances(kind, limits, parameters.simulation.metres_per_unit)
            units.append(
                Unit(
                    rows=rows,
                    group=_group_name(stem, zone or part.replace(" to ", "-").replace(" ", "")),
                    kind=kind,
                    zone=zone,
                    variance=variance,
                    mean_variance=mean_variance,
                    length=float(f"{_LENGTH * width:.3g}"),
                    limits=limits,
                    description=_description(parameters, field, part, len(rows)),
                )
            )
            if kind.is_in_time:
                units[-1] = _with_times(units[-1], layout["period ends"], layout["periods"][rows])
    return units, points


def _with_times(unit: Unit, ends: Array, periods: Indices) -> Unit:
    lengths = np.diff(ends, prepend=0)
    own = np.unique(periods)
    memory = float(f"{_MEMORY * np.median(lengths[own]):.3g}") or 1.0
    # A period of no length would share its time with the next.
    lengths = np.maximum(lengths, 1e-6 * memory)
    middles = np.cumsum(lengths) - lengths / 2
    text = f"{unit.description}, in {plural(len(own), 'period')}, with a correlation length of {memory:g} in time"
    return replace(unit, times=middles[periods], time_length=memory, description=text)


def lower_bounds(units: list[Unit], floors: Array) -> Array:
    """Give those of the additions' floors that the prior can reach, and NaN for all else."""
    bounds = np.full(len(floors), np.nan)
    for unit in units:
        own = floors[unit.rows]
        reach = _REACH * (unit.variance + unit.mean_variance) ** 0.5
        bounds[unit.rows] = np.where(own > -reach, own, np.nan)
    return bounds


def awkward_units(units: list[Unit], points: Array) -> list[str]:
    """Name the associations whose cells are many and uneven, so that their products are slow."""
    large = (unit for unit in units if len(unit.rows) > _MANY_CELLS and not unit.kind.is_by_period)
    return [unit.group for unit in large if not find_lattice(points[unit.rows])]


def _points(kind: FieldKind, grid: Grid, nodes: Indices, periods: Indices) -> Array:
    """Give x, y and the layer. A field in time has the period, and the number of its well."""
    if kind.is_independent:
        _, wells = np.unique(nodes, return_inverse=True)
        return np.column_stack([periods + 1, wells + 1, np.ones(len(nodes))])
    layers = np.ones(len(nodes))
    if kind.extent is Extent.CELL:
        layers += grid.layer[nodes]
    return np.column_stack([grid.centres[grid.place(nodes)], layers])


def _parts(kind: FieldKind, zones: np.ndarray, layers: Indices, starts: Array) -> Iterator[tuple[Mask, str, str]]:
    """Give each association of a field: its parameters, its zone, and its part of the model in words."""
    if kind.is_by_period or kind.extent is not Extent.CELL:
        yield np.ones(len(starts), bool), "", ""
        return
    for zone in np.unique(zones[zones != ""]).tolist():
        yield zones == zone, zone, f"zone {zone}"
    rest = zones == ""
    stacks = [[layer] for layer in np.unique(layers[rest]).tolist()]
    if kind.name == "k":
        stacks = _stacks(layers[rest], starts[rest])
    for stack in stacks:
        part = f"layer {stack[0]}" if len(stack) == 1 else f"layers {stack[0]} to {stack[-1]}"
        yield rest & np.isin(layers, stack), "", part


def _variances(kind: FieldKind, limits: Range | None, metres_per_unit: float | None) -> tuple[float, float]:
    """Give the variance within a field, and that of its mean."""
    share = _MEAN_BY_PERIOD if kind.is_independent else _MEAN
    variance = kind.variance
    if not kind.is_logged:
        variance /= (metres_per_unit or 1) ** 2
    if limits:
        variance = limits.variance / (1 + share)
    return float(f"{variance:.3g}"), float(f"{share * variance:.3g}")


def _group_name(stem: str, part: str) -> str:
    return re.sub(r"[^\w.-]+", "_", f"{stem} {part}".strip())


def _description(parameters: Parameters, field: Field, part: str, count: int) -> str:
    kind = FIELD_KINDS[field.kind]
    models = parameters.layout.models
    text = kind.title.replace("{package}", field.package)
    if part:
        text += f", {part}"
    if len(models) > 1:
        text += f" of {models[field.model]['name']}"
    if kind.is_in_time:
        count = len(np.unique(parameters.layout["nodes"][field.start : field.stop]))
    if kind.is_independent:
        return f"{text}: {count} independent values over the periods"
    text += f": {plural(count, 'cell')}"
    if part.startswith("layers"):
        text += ". They are alike, so neighbouring layers are correlated"
    return text


def _stacks(levels: Indices, values: Array) -> list[list[int]]:
    """Find the runs of neighbouring layers of a like K, as in one aquifer.

    Heads see only the sum of their transmissivities. If they were independent, the best fit would put all the flow and
    all the variation into one of them, and would end farther from the truth than it began.
    """
    stacks: list[list[int]] = []
    typical = {level: np.log(values[levels == level]).mean() for level in np.unique(levels).tolist()}
    for level, own in typical.items():
        joins = stacks and stacks[-1][-1] == level - 1 and abs(own - typical[stacks[-1][0]]) <= np.log(_ALIKE)
        if joins:
            stacks[-1].append(level)
        else:
            stacks.append([level])
    return stacks


def _on_a_lattice(points: Array, angle: float) -> Array:
    """Move the centres of many uneven cells, by under half the smallest cell, so that products can go by FFT."""
    if len(points) < _SNAPPED_FROM or find_lattice(points):
        return points
    cos = np.cos(np.radians(angle))
    sin = np.sin(np.radians(angle))
    turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    local = (points - points[0]) @ turn
    for axis in local.T[:2]:
        gaps = np.diff(np.unique(axis))
        spacing = gaps[gaps > 1e-7 * np.ptp(axis)].min(initial=np.inf) * (1 - 1e-6)
        if np.isfinite(spacing):
            axis[:] = np.floor(axis / spacing + 0.5) * spacing
    moved = local @ turn.T + points[0]
    if find_lattice(moved):
        return moved
    return points
