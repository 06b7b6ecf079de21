"""Finds the cells that a row's place stands for."""

from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import InputError, quoted
from bgapest.modflow.grid import Grid
from bgapest.modflow.remarks import Remarks
from bgapest.modflow.table.rows import Row
from bgapest.modflow.table.units import FOOT, LENGTH, ModelUnits, parse_unit

Point = tuple[float, float]
BY_NUMBERS = ("row", "column", "cell")
VERTICAL = ("layer", "elevation", "screen_top", "screen_bottom")


@dataclass(frozen=True)
class Place:
    """Active cells of one flow model, from the top down, and the heights between which a screen is open to them."""

    model: int
    nodes: tuple[int, ...]
    low: float = -np.inf
    high: float = np.inf
    elevation: float | None = None  # of a point, which stands for its whole cell


class Places:
    """The finder of cells in the flow models' grids."""

    def __init__(self, grids: list[Grid], units: ModelUnits, remarks: Remarks) -> None:
        self._grids = grids
        self._units = units
        self._remarks = remarks
        self._found: dict[Point, list[tuple[int, Indices]]] = {}

    def point_of(self, row: Row) -> Point | None:
        """Give a row's x and y, if it has them."""
        if not row.has("x", "y"):
            return None
        return self._length(row, "x"), self._length(row, "y")

    def place_of(self, row: Row, model: int | None) -> Place:
        """Find a row's cells. If it says nothing of the depth, they are all that are active there."""
        point = self.point_of(row)
        if row.has(*BY_NUMBERS):
            model = model or 0
            stack = _stack_by_id(row, self._grids[model])
        elif point:
            model, stack = self._stack_at(point, row, model)
        else:
            raise InputError(f"{quoted(row.text('name'))} has a depth but no place; give its x and y, or its cell")
        grid = self._grids[model]
        if row.has(*BY_NUMBERS) and point and not grid.holds(int(stack[0]), np.array(point)):
            problem = f"x and y do not lie in the cell {grid.cell_id(int(self._in_layer(row, stack, grid)[0]))}"
            raise InputError(f"{problem}; mend whichever is wrong, or give only one of the two")

        low, high = self._heights(row)
        nodes = self._in_layer(row, stack, grid)
        if np.isfinite(low):
            screened = _screened(stack, grid, low, high)
            if row.has("layer") and nodes[0] not in screened:
                problem = f"the layer reaches from {grid.bottom[nodes[0]]:g} to {grid.top[nodes[0]]:g} there"
                raise InputError(f"{problem}, so the screen is not in it; mend whichever is wrong, or give only one")
            if low < high or not row.has("layer"):
                nodes = screened
        active = nodes[grid.active[nodes]]
        if not len(active):
            problem = f"{quoted(row.text('name'))} lies in the inactive cell {grid.cell_id(int(nodes[0]))}"
            raise InputError(f"{problem}; move it, or drop it")
        if low == high:
            return Place(model, (int(active[0]),), elevation=low)
        if np.isfinite(low) and (low < grid.bottom[active[-1]] or high > grid.top[active[0]]):
            self._remarks.say("Where a screen reaches beyond the model's active cells, only its part in them counts.")
        return Place(model, tuple(active.tolist()), low, high)

    def refuse_degrees(self, place: str) -> None:
        """Refuse degrees. They may fall inside a grid whose origin is 0, but then they all crowd into its corner."""
        points = np.array(list(self._found))
        lower, upper = self._grids[0].boxes
        if len(points) > 2 and (np.abs(points) <= [180, 90]).all():
            extent = (upper.max(axis=0) - lower.min(axis=0)).min()
            if extent > 1000 and np.ptp(points, axis=0).max() < min(2, 0.002 * extent):
                raise InputError(f"{place}: x and y look like degrees; give them in the grid's own system")

    def _length(self, row: Row, key: str) -> float:
        cell = row.needed(key)
        unit = cell.column.unit
        if key in ("x", "y") and not parse_unit(unit):  # such as the name of a projection
            unit = ""
        return cell.number() * self._units.factor(unit, LENGTH, f"{key} in {cell.column.sheet.path}")

    def _heights(self, row: Row) -> tuple[float, float]:
        if row.has("screen_top", "screen_bottom"):
            low = self._length(row, "screen_bottom")
            high = self._length(row, "screen_top")
            if low > high:
                raise InputError("screen_top is below screen_bottom; give both as heights, and not as depths")
            if row.has("elevation"):
                self._remarks.unused("the elevation of a row that has a screen")
            return low, high
        if row.has("elevation"):
            elevation = self._length(row, "elevation")
            return elevation, elevation
        return -np.inf, np.inf

    def _in_layer(self, row: Row, stack: Indices, grid: Grid) -> Indices:
        if not row.has("layer"):
            return stack
        if not grid.has_layers and row.has(*BY_NUMBERS):
            self._remarks.unused("the layer of a row that has a cell, since the DISU grid has no regular layers")
            return stack
        if not grid.has_layers:
            self._remarks.warn(
                "the DISU grid has no regular layers, so a row's layer counts the cells from the top at its place; "
                "check the cells that are chosen, or give elevations"
            )
        nodes = stack[grid.layer[stack] == row.index("layer", grid.layer.max() + 1)]
        if not len(nodes):
            layers = ", ".join(map(str, grid.layer[stack] + 1))
            raise InputError(f"that layer has no cell there; give one of those that have, which are {layers}")
        return nodes

    def _stack_at(self, point: Point, row: Row, model: int | None) -> tuple[int, Indices]:
        """Find the cells at a point, and their model. Of several models, the first that is active there has it."""
        if point not in self._found:
            stacks = [(index, grid.nodes_at(np.array(point))) for index, grid in enumerate(self._grids)]
            inside = [(index, stack) for index, stack in stacks if len(stack)]
            self._found[point] = sorted(inside, key=lambda one: not self._grids[one[0]].active[one[1]].any())
        for index, stack in self._found[point]:
            if model in (None, index):
                return index, stack
        raise InputError(f"{quoted(row.text('name'))} at {_outside(np.array(point), self._grids[model or 0])}")


def _stack_by_id(row: Row, grid: Grid) -> Indices:
    """Give the nodes of all layers at the row and column, or the cell, that a row names."""
    if len(grid.shape) == 1:
        return np.array([row.index("cell", grid.shape[0])])
    keys = ("row", "column") if len(grid.shape) == 3 else ("cell",)
    in_plan = [row.index(key, most) for key, most in zip(keys, grid.shape[1:])]
    return np.ravel_multi_index((np.arange(grid.shape[0]), *in_plan), grid.shape)


def _screened(stack: Indices, grid: Grid, low: float, high: float) -> Indices:
    """Give the cells that a screen is open to. A point on the face between two cells is in both."""
    overlaps = np.minimum(grid.top[stack], high) - np.maximum(grid.bottom[stack], low)
    inside = stack[overlaps > 0] if low < high else stack[overlaps >= 0]
    if not len(inside):
        what = f"the screen from {low:g} to {high:g}" if low < high else f"the elevation {low:g}"
        span = f"{grid.bottom[stack].min():g} to {grid.top[stack].max():g}"
        raise InputError(f"{what} is outside the layers there, which reach from {span}; check its datum and its unit")
    return inside


def _outside(point: Array, grid: Grid) -> str:
    lower = grid.boxes[0].min(axis=0)
    upper = grid.boxes[1].max(axis=0)
    text = (
        f"({point[0]:.10g}, {point[1]:.10g}) is outside the grid, which has x from {lower[0]:.10g} to {upper[0]:.10g} "
    )
    text += f"and y from {lower[1]:.10g} to {upper[1]:.10g}"
    guesses = {
        "x and y may be swapped": point[::-1],
        "they may be in feet, and the grid in metres": point * FOOT,
        "they may be in metres, and the grid in feet": point / FOOT,
        "they may be in kilometres": point * 1000,
        "they may leave out the grid's origin": point + grid.origin,
    }
    found = [guess for guess, other in guesses.items() if ((lower <= other) & (other <= upper)).all()]
    if (np.abs(point) <= [180, 90]).all() and any(grid.origin):
        found.insert(0, "they look like degrees")
    if not any(grid.origin) and np.abs(point).max() > 10 * np.abs(upper).max():
        found.insert(0, "the grid has no XORIGIN and YORIGIN, but these look like map coordinates")
    if found:
        return f"{text}; {found[0]}"
    return f"{text}; give them in the grid's own system"
