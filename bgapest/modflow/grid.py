"""A flow model's cells and their properties. Nodes are the user's, but count from 0."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Grid:
    """A flow model's cells. `shape` is that of a cell's id: (layers, rows, columns), (layers, cells) or (nodes,).

    `centres` (p, 2) and `outlines` (p, corners, 2) are in world coordinates, for each of the p places in plan. Without
    vertices, the outlines are squares of the cells' areas. The other arrays have an entry for each node.
    """

    shape: tuple[int, ...]
    centres: Array
    outlines: Array
    layer: Indices
    has_layers: bool  # if not, as in some DISU grids, `layer` counts the cells above
    active: Mask
    can_dry: Mask
    top: Array
    bottom: Array
    connections: tuple[Indices, Indices]  # MODFLOW's IA and JA
    properties: dict[str, Array]
    origin: tuple[float, float]
    angle: float  # in degrees

    def place(self, nodes: Indices) -> Indices:
        """Give the nodes' places in plan."""
        return nodes % len(self.centres)

    def cell_id(self, node: int) -> str:
        """Give a node's id as MODFLOW writes it."""
        return " ".join(str(index + 1) for index in np.unravel_index(node, self.shape))

    def node_of(self, words: list[str]) -> int:
        """Give the node whose id these words start with, or -1 if they start with none."""
        ids = words[: len(self.shape)]
        if len(ids) < len(self.shape) or not all(map(str.isdecimal, ids)):
            return -1
        if not all(1 <= int(word) <= most for word, most in zip(ids, self.shape)):
            return -1
        return int(np.ravel_multi_index([int(word) - 1 for word in ids], self.shape))

    def beside(self, node: int) -> Indices:
        """Give the active cells of a node's layer that are joined to it."""
        joined = self._joined(node)
        return joined[self.layer[joined] == self.layer[node]]

    def under(self, node: int) -> list[int]:
        """Give the active cells under a node, from the top down."""
        found = [node]
        while len(lower := self._joined(found[-1])) and self.layer[lower].max() > self.layer[found[-1]]:
            found.append(int(lower[self.layer[lower].argmax()]))
        return found[1:]

    def _joined(self, node: int) -> Indices:
        starts, others = self.connections
        return others[starts[node] + 1 : starts[node + 1]].astype(np.int64)

    @cached_property
    def boxes(self) -> tuple[Array, Array]:
        """The lower and upper corners of the box around each place."""
        return self.outlines.min(axis=1), self.outlines.max(axis=1)

    def holds(self, node: int, point: Array) -> bool:
        """Whether the point is in the box around the cell, or just outside it."""
        lower, upper = (corners[node % len(self.centres)] for corners in self.boxes)
        return bool((np.abs(point - (lower + upper) / 2) <= 0.55 * (upper - lower)).all())

    def nodes_at(self, point: Array) -> Indices:
        """Find the cell of each layer that holds a point, from the top down. On an edge, the nearest centre decides."""
        lower, upper = self.boxes
        near = np.flatnonzero((lower[:, 0] <= point[0]) & (point[0] <= upper[:, 0]))
        near = near[(lower[near, 1] <= point[1]) & (point[1] <= upper[near, 1])]
        ways = self.outlines[near] - point
        following = np.roll(ways, -1, axis=1)
        across = ways[..., 0] * following[..., 1] - ways[..., 1] * following[..., 0]
        along = (ways * following).sum(axis=2)
        on_edge = ((np.abs(across) <= 1e-9 * np.abs(along)) & (along <= 0)).any(axis=1)
        near = near[on_edge | (np.abs(np.arctan2(across, along).sum(axis=1)) > 1)]  # the winding angle
        near = near[np.argsort(np.square(self.centres[near] - point).sum(axis=1), kind="stable")]
        if len(self.shape) > 1:
            return (near[:1, None] + len(self.centres) * np.arange(self.shape[0])).ravel()
        return near[np.unique(self.layer[near], return_index=True)[1]]
