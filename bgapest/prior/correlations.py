"""Correlation matrices C among an association's points, which are known by their products and never stored.

Two correlations that compare equal are the same matrix, so a product with one can be kept and used again.
`rows` always has one vector in each row, and one column for each point.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.deferred import Generator
from bgapest.prior.fields import FieldSource, stationary_fields, white
from bgapest.prior.geometry import Anisotropy
from bgapest.prior.points import PointSet
from bgapest.prior.solving import Operator, approximate_inverse, solve_correlations
from bgapest.prior.variograms import Kernel

_AT_ONCE = 2**22  # numbers in a temporary array
_FEW_TOUCHED = 4  # entries of C that cost as much as a product with it does for each point


def touches_few(touched: int, rows: int, size: int) -> bool:
    """Whether some sparse rows touch so few of `size` points that the correlations among those are the cheaper way."""
    return touched**2 <= _FEW_TOUCHED * rows * size


@dataclass(frozen=True)
class Correlation(ABC):
    """The interface of a correlation matrix C. The derivative of one by a log length has the same interface."""

    points: PointSet

    @abstractmethod
    def multiply(self, rows: Array, out: Array) -> None:
        """Put rows C into `out`."""

    @abstractmethod
    def between(self, first: Indices, second: Indices) -> Array:
        """Give some rows and columns of C."""

    @abstractmethod
    def at_distances(self, distances: Array) -> Array:
        """Give the correlation of points at these distances. It may overwrite them."""

    @abstractmethod
    def field_source(self, with_level: bool) -> FieldSource:
        """Prepare to draw from N(0, C). Without `with_level`, each field may be off by a constant."""

    @property
    def lengths(self) -> tuple[float, ...]:
        """The correlation lengths that C depends on."""
        return ()

    @property
    def stretched(self) -> Array:
        """Coordinates in which C depends on the distance alone, or nearly so."""
        return self.points.stretched

    def diagonal(self) -> Array | float:
        """Give the diagonal of C."""
        return 1.0

    def times(self, rows: Array) -> Array:
        """Give rows C as a new array, for one vector or several."""
        out = np.empty(rows.shape)
        self.multiply(np.atleast_2d(rows), np.atleast_2d(out))
        return out

    def gram(self, rows: Array) -> Array:
        """Give rows C rows'."""
        result = self.times(rows) @ rows.T
        return (result + result.T) / 2

    def sparse_gram(self, rows: Any) -> Array:
        """Give rows C rows' for a sparse array in compressed rows, of which only a few are dense at a time."""
        count = rows.shape[0]
        touched = np.unique(rows.indices).astype(np.int64)
        result = np.zeros((count, count))
        if touches_few(len(touched), count, self.points.size):
            compact = rows[:, touched]
            by_columns = compact.tocsc()
            step = max(_AT_ONCE // max(len(touched), count), 1)
            for start in range(0, len(touched), step):
                spread = compact @ self.between(touched, touched[start : start + step])
                result += by_columns[:, start : start + step] @ spread.T
        else:
            step = max(_AT_ONCE // self.points.size, 1)
            for start in range(0, count, step):
                result[:, start : start + step] = rows @ self.times(rows[start : start + step].toarray()).T
        return (result + result.T) / 2

    def solve(self, vector: Array, tolerance: float) -> Array:
        """Give inv(C) vector, to a relative `tolerance`."""
        return solve_correlations(self.times, self.stretched, self.at_distances, vector, tolerance)

    def preconditioner(self, chosen: Indices) -> Operator:
        """Give an approximate inverse of C among the chosen points."""
        return approximate_inverse(self.stretched[chosen], self.at_distances)


@dataclass(frozen=True)
class Stationary(Correlation):
    """The correlation that a variogram gives, which depends on the distance alone.

    An `anisotropy` takes the place of the points' own.
    """

    kernel: Kernel
    anisotropy: Anisotropy | None = None

    def multiply(self, rows: Array, out: Array) -> None:
        self._view.product.multiply(self.kernel, rows, out)

    def gram(self, rows: Array) -> Array:
        return self._view.product.gram(self.kernel, rows)

    def between(self, first: Indices, second: Indices) -> Array:
        return self._view.product.between(self.kernel, first, second)

    def at_distances(self, distances: Array) -> Array:
        return self.kernel(distances)

    def field_source(self, with_level: bool) -> FieldSource:
        return stationary_fields(self._view, self.kernel, with_level)

    @property
    def lengths(self) -> tuple[float, ...]:
        return (self.kernel.length,)

    @property
    def stretched(self) -> Array:
        return self._view.stretched

    @property
    def _view(self) -> PointSet:
        return self.points.under(self.anisotropy)


@dataclass(frozen=True)
class Uncorrelated(Correlation):
    """The identity matrix, which is the correlation of a nugget."""

    def multiply(self, rows: Array, out: Array) -> None:
        out[:] = rows

    def sparse_gram(self, rows: Any) -> Array:
        return (rows @ rows.T).toarray()

    def between(self, first: Indices, second: Indices) -> Array:
        return (first[:, None] == second).astype(float)

    def at_distances(self, distances: Array) -> Array:
        return (distances == 0).astype(float)

    def field_source(self, with_level: bool) -> FieldSource:
        return partial(white, size=self.points.size)

    def solve(self, vector: Array, tolerance: float) -> Array:
        return vector

    def preconditioner(self, chosen: Indices) -> Operator:
        return np.copy


@dataclass(frozen=True)
class Sum(Correlation):
    """A nested structure: several correlations, each with its share of the variance. A derivative's may be negative."""

    shares: tuple[float, ...]
    parts: tuple[Correlation, ...]

    def multiply(self, rows: Array, out: Array) -> None:
        out[:] = 0
        for share, part in zip(self.shares, self.parts):
            out += share * part.times(rows)

    def sparse_gram(self, rows: Any) -> Array:
        return self._blend([part.sparse_gram(rows) for part in self.parts])

    def between(self, first: Indices, second: Indices) -> Array:
        return self._blend([part.between(first, second) for part in self.parts])

    def at_distances(self, distances: Array) -> Array:
        return self._blend([part.at_distances(distances.copy()) for part in self.parts])

    def field_source(self, with_level: bool) -> FieldSource:
        sources = [part.field_source(with_level) for part in self.parts]

        def draw(randoms: Sequence[Generator]) -> Array:
            fields = [source(randoms) for source in sources]
            return np.tensordot(np.sqrt(self.shares), fields, axes=1)

        return draw

    @property
    def lengths(self) -> tuple[float, ...]:
        return tuple(length for part in self.parts for length in part.lengths)

    @property
    def stretched(self) -> Array:
        return self.parts[0].stretched

    def _blend(self, arrays: list[Array]) -> Array:
        return np.tensordot(self.shares, arrays, axes=1)


@dataclass(frozen=True)
class Covariance:
    """A covariance among an association's points, as a variance times a correlation."""

    variance: float
    correlation: Correlation


def added(covariances: Sequence[Covariance]) -> Covariance:
    """Give the sum of some covariances among the same points."""
    if len(covariances) == 1:
        return covariances[0]
    total = sum(one.variance for one in covariances)
    shares = tuple(one.variance / total for one in covariances)
    parts = tuple(one.correlation for one in covariances)
    return Covariance(total, Sum(parts[0].points, shares, parts))
