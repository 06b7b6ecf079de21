"""The weights by which a value is interpolated from the cells' centres to a well, within one layer."""

from itertools import combinations

import numpy as np

from bgapest.core.arrays import Array
from bgapest.modflow.grid import Grid

_NOTHING = 1e-9


def shares_at(grid: Grid, node: int, point: Array) -> dict[int, float]:
    """Give the cells around a point in the cell `node`, with their shares. That cell comes first.

    Among four cells of a DIS grid it is bilinear. Elsewhere it is linear, over the smallest triangle of the cell and
    two neighbours that holds the point. Beyond the last centres, it follows the line to the nearest neighbour.
    """
    neighbours = grid.beside(node)
    centre = grid.centres[grid.place(np.array(node))]
    ways = dict(zip(neighbours.tolist(), grid.centres[grid.place(neighbours)] - centre))
    shares = _in_a_triangle(ways, point - centre) or _along_a_line(ways, point - centre)
    if len(grid.shape) == 3 and len(shares) == 2:
        (first, along), (second, across) = shares.items()
        corner = first + second - node
        if grid.active[corner]:
            shares = {first: along * (1 - across), second: across * (1 - along), corner: along * across}
    shares = {other: share for other, share in shares.items() if share > _NOTHING}
    return {node: 1 - sum(shares.values())} | shares


def _in_a_triangle(ways: dict[int, Array], offset: Array) -> dict[int, float]:
    """Give the two neighbours, and how far along the way to each the point lies."""
    best: dict[int, float] = {}
    smallest = np.inf
    for first, second in combinations(ways, 2):
        sides = np.column_stack([ways[first], ways[second]])
        lengths = np.linalg.norm(sides, axis=0)
        if abs(np.linalg.det(sides)) <= 0.1 * lengths.prod():  # too thin to tell the slope across it
            continue
        shares = np.linalg.solve(sides, offset)
        size = shares @ lengths
        if shares.min() >= -_NOTHING and shares.max() < 1 and size < smallest:
            best = {first: float(shares[0]), second: float(shares[1])}
            smallest = size
    return best


def _along_a_line(ways: dict[int, Array], offset: Array) -> dict[int, float]:
    shares = {node: float(way @ offset / (way @ way)) for node, way in ways.items() if way.any()}
    ahead = [node for node, share in shares.items() if 0 < share < 1]
    if not ahead:
        return {}
    nearest = min(ahead, key=lambda node: float(np.linalg.norm(offset - shares[node] * ways[node])))
    return {nearest: shares[nearest]}
