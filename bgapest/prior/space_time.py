"""A prior in space and time: the Kronecker product of the correlations among the times and those among the places.

With T times and S places, a field is a (T, S) array F, and its product with the correlations is C_time F C_space. That
costs O(T S (T + S)) at most, where the whole matrix would cost O(T^2 S^2).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.deferred import Generator, linalg
from bgapest.prior.correlations import Correlation
from bgapest.prior.fields import FieldSource, square_root
from bgapest.prior.points import PointSet
from bgapest.prior.solving import JITTER
from bgapest.prior.toeplitz import Toeplitz

_HELD = 3600  # points up to which a factor is held as a matrix; it then takes 100 MiB
_FFT_PAYS = 2000  # points of a grid from which an FFT beats that matrix
_KEPT = 4  # such matrices: each factor's, and its derivative's
_AT_ONCE = 2**22  # numbers in a temporary array
_DENSE_SPEED = 15  # how many times as fast a dense product is as a sparse one, for each multiplication


@dataclass(frozen=True, eq=False)
class Layout:
    """Where an association's parameters stand in the product of some `times` and some `places`.

    `time_of` and `place_of` index those two, for each parameter.
    """

    times: Array
    places: Array
    time_of: Indices
    place_of: Indices

    @classmethod
    def of(cls, times: Array, coordinates: Array) -> "Layout":
        """Find the distinct times, in rising order, and the distinct places, in the order of their first rows."""
        distinct_times, time_of = np.unique(times, return_inverse=True)
        count = len(times) // len(distinct_times)
        first = coordinates[:count]
        is_repeated = (
            len(times) == count * len(distinct_times) and (coordinates.reshape(-1, *first.shape) == first).all()
        )
        places, place_of = _distinct_rows(first if is_repeated else coordinates)
        if is_repeated:
            place_of = np.tile(place_of, len(distinct_times))
        return cls(distinct_times, places, time_of, place_of)

    @cached_property
    def cells(self) -> Indices:
        """Each parameter's position in the (T, S) array, with the places running fastest."""
        return self.time_of * len(self.places) + self.place_of


def _distinct_rows(points: Array) -> tuple[Array, Indices]:
    """Give the distinct points in the order in which they first stand, and each point's position among them."""
    labels = np.zeros(len(points), np.int64)
    for axis in points.T:
        levels, level_of = np.unique(axis, return_inverse=True)
        _, first, labels = np.unique(labels * len(levels) + level_of, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return points[first[order]], np.argsort(order)[labels]


class SpaceTime:
    """A whole product of `times` and `places`, which keeps the factors' matrices while they serve."""

    def __init__(self, layout: Layout, times: PointSet, places: PointSet) -> None:
        self.layout = layout
        self.times = times
        self.places = places
        self._is_in_order = bool((np.diff(layout.cells) == 1).all())
        self._matrices: dict[Correlation, Array] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_matrices": {}}

    def boxed(self, row: Array) -> Array:
        """Give a field as a (T, S) array."""
        if not self._is_in_order:
            ordered = np.empty(len(row))
            ordered[self.layout.cells] = row
            row = ordered
        return row.reshape(self.times.size, self.places.size)

    def unboxed(self, box: Array) -> Array:
        """Give a (T, S) array as a field, in the parameters' order."""
        if self._is_in_order:
            return box.ravel()
        return box.ravel()[self.layout.cells]

    def matrix(self, factor: Correlation) -> Array:
        """Give one factor's whole matrix."""
        kept = self._matrices
        matrix = kept.get(factor)
        if matrix is None:
            everything = np.arange(factor.points.size)
            strips = np.array_split(everything, len(everything) // 256 + 1)
            matrix = np.vstack([factor.between(strip, everything) for strip in strips])
            self._matrices = dict([*kept.items(), (factor, matrix)][-_KEPT:])
        return matrix

    def times_factor(self, rows: Array, factor: Correlation) -> Array:
        """Give some rows times one factor."""
        size = factor.points.size
        if size > _HELD or (size > _FFT_PAYS and isinstance(factor.points.product, Toeplitz)):
            return factor.times(np.ascontiguousarray(rows))
        return rows @ self.matrix(factor)

    def among(self, factor: Correlation, first: Indices, second: Indices) -> Array:
        """Give some rows and columns of one factor."""
        if factor.points.size > _HELD:
            return factor.between(first, second)
        return self.matrix(factor).take(first, axis=0).take(second, axis=1)


@dataclass(frozen=True)
class Separable(Correlation):
    """The correlation `in_time` x `in_space`, on the product `grid`."""

    grid: SpaceTime
    in_time: Correlation
    in_space: Correlation

    @property
    def lengths(self) -> tuple[float, ...]:
        return *self.in_space.lengths, *self.in_time.lengths

    @property
    def stretched(self) -> Array:
        """The places' coordinates, and the time in units that make its correlation length theirs."""
        layout = self.grid.layout
        places = self.in_space.stretched[layout.place_of]
        if not self.in_time.lengths:  # the times are independent, so set them far apart
            return np.column_stack([places, layout.time_of * (self.grid.places.diameter or 1.0)])
        length = min(self.in_space.lengths or (self.grid.places.diameter / self.grid.places.size or 1.0,))
        return np.column_stack([places, self.in_time.stretched[layout.time_of] * length / self.in_time.lengths[0]])

    def multiply(self, rows: Array, out: Array) -> None:
        grid = self.grid
        step = max(_AT_ONCE // self.points.size, 1)
        for start in range(0, len(rows), step):
            boxes = np.array([grid.boxed(row) for row in rows[start : start + step]])
            spread = grid.times_factor(boxes.reshape(-1, grid.places.size), self.in_space)
            for row, box in enumerate(spread.reshape(boxes.shape), start):
                out[row] = grid.unboxed(self._along_time(box))

    def between(self, first: Indices, second: Indices) -> Array:
        layout = self.grid.layout
        result = self.grid.among(self.in_space, layout.place_of[first], layout.place_of[second])
        result *= self.grid.among(self.in_time, layout.time_of[first], layout.time_of[second])
        return result

    def sparse_gram(self, rows: Any) -> Array:
        """Cut each row into pieces of one time. Two covary as their places do, times the correlation in time."""
        from scipy.sparse import csr_array

        grid = self.grid
        count = rows.shape[0]
        row_of = np.repeat(np.arange(count), np.diff(rows.indptr))
        keys, piece_of = np.unique(row_of * grid.times.size + grid.layout.time_of[rows.indices], return_inverse=True)
        places, place_of = np.unique(grid.layout.place_of[rows.indices], return_inverse=True)
        by_pieces = rows.nnz * (len(places) + len(keys))
        by_products = count * self.points.size * (grid.places.size + grid.times.size) / _DENSE_SPEED
        if by_products < by_pieces or len(places) > 2 * _HELD:
            return super().sparse_gram(rows)
        pieces = csr_array((rows.data, (piece_of, place_of)), shape=(len(keys), len(places)))
        owners, times = np.divmod(keys, grid.times.size)
        summing = csr_array((np.ones(len(keys)), (owners, np.arange(len(keys)))), shape=(count, len(keys)))
        return self._gram_of_pieces(pieces, summing, times, grid.among(self.in_space, places, places))

    def at_distances(self, distances: Array) -> Array:
        return self.in_space.at_distances(distances)

    def field_source(self, with_level: bool) -> FieldSource:
        """Draw independent fields along the longer side, and mix them by a root of the shorter side's factor."""
        grid = self.grid
        is_long_in_space = grid.places.size >= grid.times.size
        longer, shorter = (self.in_space, self.in_time) if is_long_in_space else (self.in_time, self.in_space)
        source = longer.field_source(with_level=True)
        root = square_root(grid.matrix(shorter))

        def draw(randoms: Sequence[Generator]) -> Array:
            result = np.empty((len(randoms), self.points.size))
            for random, out in zip(randoms, result):
                seeds = random.integers(2**63, size=len(root))
                box = root @ source([np.random.default_rng(seed) for seed in seeds])
                out[:] = grid.unboxed(box if is_long_in_space else box.T)
            return result

        return draw

    def solve(self, vector: Array, tolerance: float) -> Array:
        box = self.grid.boxed(vector)
        box = self._solved(self.in_space, box, tolerance)
        return self.grid.unboxed(self._solved(self.in_time, box.T, tolerance).T)

    def _along_time(self, box: Array) -> Array:
        if self.grid.times.size <= _FFT_PAYS:
            return self.grid.matrix(self.in_time) @ box
        return self.grid.times_factor(box.T, self.in_time).T

    def _solved(self, factor: Correlation, rows: Array, tolerance: float) -> Array:
        """Give some rows times the inverse of one factor."""
        if factor.points.size > _HELD:
            return np.array([factor.solve(np.ascontiguousarray(row), tolerance) for row in rows])
        matrix = self.grid.matrix(factor) + JITTER * np.eye(factor.points.size)
        return linalg.lu_solve(linalg.lu_factor(matrix, overwrite_a=True), rows.T).T

    def _gram_of_pieces(self, pieces: Any, summing: Any, times: Indices, in_space: Array) -> Array:
        """Give the Gram matrix of the rows that `summing` makes of the pieces, a strip of its lower half at a time."""
        count = summing.shape[0]
        starts = summing.indptr  # a row's pieces follow each other
        step = max(min(_AT_ONCE // max(len(times), len(in_space), 1), 64) * count // max(len(times), 1), 1)
        result = np.zeros((count, count))
        for first in range(0, count, step):
            last = min(first + step, count)
            own = slice(starts[first], starts[last])
            later = slice(starts[first], None)
            spread = np.ascontiguousarray((pieces[own] @ in_space).T)
            pairs = pieces[later] @ spread
            pairs *= self.grid.among(self.in_time, times[own], times[later]).T
            by_rows = summing[first:, later] @ pairs
            result[first:, first:last] = by_rows @ summing[first:last, own].toarray().T
        return np.tril(result) + np.tril(result, -1).T
