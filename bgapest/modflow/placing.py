"""Puts a simulation's grids at their place on the map, for one that does not state it."""

from dataclasses import replace

import numpy as np

from bgapest.core.arrays import Array
from bgapest.modflow.grid import Grid


def placed(grids: list[Grid], origin: tuple[float, float] | None, rotation: float | None) -> list[Grid]:
    """Give the first grid this origin and rotation, where they are given. The others keep their places beside it."""
    if origin is None and rotation is None:
        return grids
    first = grids[0]
    turn = 0.0 if rotation is None else rotation - first.angle

    def moved(points: Array) -> Array:
        return turned(points - np.array(first.origin), turn) + np.array(origin or first.origin)

    result = []
    for grid in grids:
        x, y = moved(np.array(grid.origin)).tolist()
        in_plan = {"centres": moved(grid.centres), "outlines": moved(grid.outlines)}
        result.append(replace(grid, **in_plan, origin=(x, y), angle=grid.angle + turn))  # type: ignore[arg-type]
    return result


def turned(points: Array, degrees: float) -> Array:
    """Turn points about (0, 0), anticlockwise."""
    cos = np.cos(np.radians(degrees))
    sin = np.sin(np.radians(degrees))
    return points @ np.array([[cos, sin], [-sin, cos]])


def placement_line(grid: Grid) -> str:
    """Say where a grid has been put."""
    x, y = grid.origin
    return f"The grid's lower left corner is put at {x:.12g}, {y:.12g}, and it is turned by {grid.angle:g} degrees."
