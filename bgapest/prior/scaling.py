"""A prior sd for each parameter: the correlations C become S C S, for a diagonal S."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.deferred import Generator
from bgapest.core.matrices import with_scaled_columns
from bgapest.prior.correlations import Correlation, Covariance
from bgapest.prior.fields import FieldSource
from bgapest.prior.solving import Operator


class Scales:
    """An association's prior sds, as their mean square and the `relative` sds, whose mean square is 1."""

    def __init__(self, sds: Array) -> None:
        self.mean_square = float(np.square(sds).mean())
        self.relative = sds / self.mean_square**0.5

    def applied(self, covariance: Covariance) -> Covariance:
        """Give a covariance times the two sds of each entry."""
        correlation = covariance.correlation
        return Covariance(covariance.variance * self.mean_square, Scaled(correlation.points, correlation, self))


@dataclass(frozen=True)
class Scaled(Correlation):
    """The matrix S C S. Its diagonal is 1 only on average."""

    plain: Correlation
    scales: Scales

    @property
    def lengths(self) -> tuple[float, ...]:
        return self.plain.lengths

    @property
    def stretched(self) -> Array:
        return self.plain.stretched

    def diagonal(self) -> Array:
        return np.square(self.scales.relative)

    def multiply(self, rows: Array, out: Array) -> None:
        self.plain.multiply(rows * self.scales.relative, out)
        out *= self.scales.relative

    def sparse_gram(self, rows: Any) -> Array:
        return self.plain.sparse_gram(with_scaled_columns(rows, self.scales.relative))

    def between(self, first: Indices, second: Indices) -> Array:
        sds = self.scales.relative
        return sds[first, None] * self.plain.between(first, second) * sds[second]

    def at_distances(self, distances: Array) -> Array:
        return self.plain.at_distances(distances)

    def field_source(self, with_level: bool) -> FieldSource:
        source = self.plain.field_source(with_level=True)  # a level would be no constant once it is scaled

        def draw(randoms: Sequence[Generator]) -> Array:
            return source(randoms) * self.scales.relative

        return draw

    def solve(self, vector: Array, tolerance: float) -> Array:
        sds = self.scales.relative
        return self.plain.solve(vector / sds, tolerance) / sds

    def preconditioner(self, chosen: Indices) -> Operator:
        inverse = self.plain.preconditioner(chosen)
        sds = self.scales.relative[chosen]
        return lambda vector: inverse(vector / sds) / sds
