"""Holds a scenario against the case's own simulation, and refuses one that the estimate cannot serve."""

import numpy as np

from bgapest.core.arrays import Array, Mask, first_true
from bgapest.core.errors import InputError, plural
from bgapest.modflow.grid import Grid
from bgapest.modflow.layout import Layout
from bgapest.modflow.remarks import Remarks
from bgapest.modflow.scenario.survey import Survey

_SAME = 1e-5  # relative: an array may have been written again with fewer digits
_SAME_PLACE = 1e-3  # of the smallest cell
_REMEDY = "make the scenario from a copy of the simulation that was imported"
_PROPERTIES = ("k33", "ss", "sy")


def differs(first: Array, second: Array) -> Mask:
    """Say which numbers are not the same, but for rounding."""
    return ~np.isclose(first, second, rtol=_SAME, atol=0, equal_nan=True)


def layer_mostly(grid: Grid, marked: Mask, among: Mask) -> int | None:
    """Give the first node that is marked in a layer in which most of the cells `among` are, if there is one."""
    counts = np.bincount(grid.layer, marked & among)
    is_mostly = counts > np.bincount(grid.layer, among) / 2
    return first_true(marked & among & is_mostly[grid.layer])


def check_grids(scenario: Survey, base: Survey, layout: Layout, remarks: Remarks) -> None:
    """Refuse other units or another grid. A change to some of a layer's cells, as by a quarry, is only named."""
    try:
        _check_whole(scenario, base)
        for number, (grid, own) in enumerate(zip(scenario.own_grids, base.own_grids)):
            name = scenario.given.models[number].name
            _check_plan(name, grid, own, layout[f"outlines {number}"])
            _check_cells(name, grid, own, remarks)
            _check_properties(name, grid, own, layout, number, remarks)
    except InputError as difference:
        raise InputError(f"{scenario.name_file}: {difference}; {_REMEDY}") from None


def clock_shift(scenario: Survey, base: Survey) -> float:
    """Give the case's time at the scenario's time 0. It is 0 unless both have a calendar."""
    if not (scenario.clock.start and base.clock.start):
        return 0.0
    return (scenario.clock.start - base.clock.start).total_seconds() / (base.given.seconds_per_unit or 1)


def _check_whole(scenario: Survey, base: Survey) -> None:
    names, own_names = ([model.name.lower() for model in one.given.models] for one in (scenario, base))
    if len(names) != len(own_names) or (len(names) > 1 and names != own_names):
        raise InputError(f"it has the flow models {', '.join(names)}, but the case has {', '.join(own_names)}")
    units = {
        "TIME_UNITS": (scenario.given.seconds_per_unit, base.given.seconds_per_unit),
        "LENGTH_UNITS": (scenario.given.metres_per_unit, base.given.metres_per_unit),
    }
    for keyword, (unit, own) in units.items():
        if unit and own and unit != own:
            raise InputError(f"its {keyword} are {unit / own:.6g} times the case's")


def _check_plan(name: str, grid: Grid, own: Grid, on_the_map: Array) -> None:
    other = f"the model {name} is on another grid"
    if grid.shape != own.shape:
        shapes = [" x ".join(map(str, one.shape)) for one in (grid, own)]
        raise InputError(f"{other}: it has {shapes[0]} cells, and the case {shapes[1]}")
    if grid.outlines.shape != own.outlines.shape:
        raise InputError(f"{other}: its cells have other numbers of corners")
    allowed = _SAME_PLACE * np.ptp(own.outlines, axis=1).max(axis=1).min()
    gaps = [np.abs(grid.outlines - outlines).max(axis=(1, 2)) for outlines in (own.outlines, on_the_map)]
    if min(gap.max() for gap in gaps) > allowed:
        place = int(gaps[0].argmax())
        centres = [", ".join(f"{value:.10g}" for value in one.centres[place]) for one in (grid, own)]
        raise InputError(
            f"{other}: its cell {grid.cell_id(place)} lies at {centres[0]}, and the case's at {centres[1]}"
        )


def _check_cells(name: str, grid: Grid, own: Grid, remarks: Remarks) -> None:
    either = grid.active | own.active
    both = grid.active & own.active
    thickness = np.abs(own.top - own.bottom)
    changes = {
        "IDOMAIN": (grid.active != own.active, either, grid.active.astype(int), own.active.astype(int)),
        "top": (differs(grid.top, own.top) & (abs(grid.top - own.top) > _SAME * thickness), both, grid.top, own.top),
        "bottom": (
            abs(grid.bottom - own.bottom) > _SAME * (thickness + abs(own.bottom)),
            both,
            grid.bottom,
            own.bottom,
        ),
    }
    for what, (is_changed, among, values, own_values) in changes.items():
        node = layer_mostly(grid, is_changed, among)
        if node is not None:
            raise InputError(
                f"the model {name} is on another grid: the {what} differs in most of layer {grid.layer[node] + 1}. "
                f"In the cell {grid.cell_id(node)} it is {values[node]:.8g}, and the case's {own_values[node]:.8g}"
            )
        if count := int((is_changed & among).sum()):
            remarks.say(f"It changes the {what} of {plural(count, 'cell')} of {name}, which is kept.")


def _check_properties(name: str, grid: Grid, own: Grid, layout: Layout, model: int, remarks: Remarks) -> None:
    """Warn of a whole layer with another value of a property that the calibration took as known."""
    estimated = {field.kind for field in layout.fields if field.model == model}
    for what in _PROPERTIES:
        if what in estimated or what not in grid.properties or what not in own.properties:
            continue
        values = grid.properties[what]
        own_values = own.properties[what]
        node = layer_mostly(grid, differs(values, own_values), grid.active & own.active)
        if node is not None:
            remarks.warn(
                f"the {what.upper()} of {name} differs in most of layer {grid.layer[node] + 1}, and is kept. "
                f"In the cell {grid.cell_id(node)} it is {values[node]:.6g}, but the case has {own_values[node]:.6g}"
            )
