"""Fields of facies by direct sampling from a training image (the method of Mariethoz, Renard and Straubhaar).

Cells are visited in a random order. For each, the image is scanned for a place whose surroundings match the nearest
known cells, and the facies there is copied. The worst cost is cells x neighbours x the scanned part of the image.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Indices
from bgapest.core.compiled import compiled
from bgapest.core.deferred import Generator

EMPTY = 255


@dataclass(frozen=True, eq=False)
class DirectSampling:
    """The simulator of facies from a training image.

    `image` holds facies numbers from 0, as (z, y, x). `cells` has each point's (z, y, x) in the simulated grid.
    """

    image: np.ndarray
    cells: Indices
    neighbours: int = 25
    threshold: float = 0.04
    scan_fraction: float = 0.5
    conditioning_weight: int = 5
    radius: int = 50

    def simulate(self, known: np.ndarray, random: Generator) -> np.ndarray:
        """Simulate one field. `known` has each point's facies, or EMPTY for one to be simulated."""
        grid = np.full(self.cells.max(axis=0) + 1, EMPTY, np.uint8)
        grid[tuple(self.cells.T)] = known
        weights = np.where(grid == EMPTY, 1, self.conditioning_weight).astype(np.uint16)
        path = self.cells[random.permutation(np.flatnonzero(known == EMPTY))]
        chances = random.random((len(path), 2))
        _fill(
            grid, weights, path, chances, self.image, self._offsets, self.neighbours, self.threshold, self.scan_fraction
        )
        return grid[tuple(self.cells.T)]

    @cached_property
    def _offsets(self) -> Indices:
        """The offsets to a cell's neighbours, nearest first."""
        reach = np.minimum(np.minimum(self.cells.max(axis=0), np.array(self.image.shape) - 1), self.radius)
        offsets = np.indices(2 * reach + 1).reshape(3, -1).T - reach
        squares = np.square(offsets).sum(axis=1)
        order = np.argsort(squares, kind="stable")[1:]
        return np.ascontiguousarray(offsets[order[squares[order] <= self.radius**2]])


@compiled
def _fill(
    grid: np.ndarray,
    weights: np.ndarray,
    path: Indices,
    chances: np.ndarray,
    image: np.ndarray,
    offsets: Indices,
    most: int,
    threshold: float,
    fraction: float,
) -> None:
    pattern = np.empty((most, 3), np.int64)
    box = np.empty((2, 3), np.int64)
    flat = image.ravel()
    misses = np.empty(image.shape[2], np.uint16)
    for step in range(len(path)):
        count = _find_pattern(grid, weights, path[step], image.shape, offsets, pattern, box)
        allowed = int(threshold * pattern[:count, 2].sum() + 1e-9)
        layers = image.shape[0] - box[1, 0] - box[0, 0]
        rows = image.shape[1] - box[1, 1] - box[0, 1]
        width = image.shape[2] - box[1, 2] - box[0, 2]
        first = int(chances[step, 0] * layers * rows)
        best = 1 << 30
        best_start = 0
        # A whole row of the image is compared at once, which the processor does in parallel.
        for scanned in range(max(min(int(fraction * image.size / width), layers * rows), 1)):
            layer, row = divmod((first + scanned) % (layers * rows), rows)
            start = ((layer + box[0, 0]) * image.shape[1] + row + box[0, 1]) * image.shape[2] + box[0, 2]
            fewest = _count_misses(flat, start, pattern[:count], misses[:width])
            if fewest < best:
                best = fewest
                best_start = start
                if best <= allowed:
                    break
        if best > allowed:
            _count_misses(flat, best_start, pattern[:count], misses[:width])
        matches = np.flatnonzero(misses[:width] <= max(best, allowed))
        grid[path[step, 0], path[step, 1], path[step, 2]] = flat[
            best_start + matches[int(chances[step, 1] * len(matches))]
        ]


@compiled
def _find_pattern(
    grid: np.ndarray,
    weights: np.ndarray,
    cell: Indices,
    shape: tuple[int, int, int],
    offsets: Indices,
    pattern: Indices,
    box: Indices,
) -> int:
    """Find the nearest informed cells as (offset in the flat image, facies, weight), and their reach back and forth."""
    count = 0
    box[:] = 0
    for i in range(len(offsets)):
        z = cell[0] + offsets[i, 0]
        y = cell[1] + offsets[i, 1]
        x = cell[2] + offsets[i, 2]
        if not (0 <= z < grid.shape[0] and 0 <= y < grid.shape[1] and 0 <= x < grid.shape[2]) or grid[z, y, x] == EMPTY:
            continue
        fits = True
        for axis in range(3):
            fits &= max(box[0, axis], -offsets[i, axis]) + max(box[1, axis], offsets[i, axis]) < shape[axis]
        if fits:
            for axis in range(3):
                box[0, axis] = max(box[0, axis], -offsets[i, axis])
                box[1, axis] = max(box[1, axis], offsets[i, axis])
            pattern[count, 0] = (offsets[i, 0] * shape[1] + offsets[i, 1]) * shape[2] + offsets[i, 2]
            pattern[count, 1] = grid[z, y, x]
            pattern[count, 2] = weights[z, y, x]
            count += 1
            if count == len(pattern):
                break
    return count


@compiled
def _count_misses(flat: np.ndarray, start: int, pattern: Indices, misses: np.ndarray) -> int:
    """Count the weighted differences at each position of one row, and give the least of them."""
    misses[:] = 0
    for k in range(len(pattern)):
        # Unsigned indices spare numba the test for negative ones, which would keep the loop from being vectorised.
        at = np.uint64(start + pattern[k, 0])
        facies = np.uint8(pattern[k, 1])
        weight = np.uint16(pattern[k, 2])
        for i in range(np.uint64(len(misses))):
            misses[i] += weight if flat[at + i] != facies else np.uint16(0)
    fewest = np.uint16(65535)
    for i in range(np.uint64(len(misses))):
        fewest = min(fewest, misses[i])
    return int(fewest)
