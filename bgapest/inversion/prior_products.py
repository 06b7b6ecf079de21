"""The products of a Jacobian's rows B with the prior's correlations C, kept for as long as they can serve.

B C takes one product with C for each of the k rows, and 8 k m bytes. B C B' takes O(k^2 m) more. A new variance only
rescales them, so they are made again only when a correlation length changes.
"""

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.inversion.drift import Drift
from bgapest.prior.correlations import Correlation
from bgapest.prior.covariance import PriorCovariance, multiply_block
from bgapest.prior.points import PointSet

_KEPT = 3  # Gram matrices for each association: that of a length, its derivative, and that of a trial length


class PriorProducts:
    """Some (k, m) `rows`, with their products."""

    def __init__(self, rows: Array) -> None:
        self.rows = rows
        self._drift: tuple[Drift, Array] | None = None
        self._cross: Array | None = None
        self._crossed_with: dict[PointSet, Correlation] = {}
        self._grams: dict[PointSet, dict[Correlation, Array]] = {}

    @property
    def has_cheap_columns(self) -> bool:
        """Whether all of B Q is best had by its columns, and not by its rows."""
        return True

    def prepare(self, prior: PriorCovariance) -> None:
        """Make whatever `spread` and `columns` need. Calling this before `gram` saves a product."""
        self.cross(prior)

    def spread(self, weights: Array, prior: PriorCovariance) -> Array:
        """Give weights B Q, for (k,) or (j, k) weights."""
        result = weights @ self.cross(prior)
        result *= prior.block_variances
        return result

    def columns(self, chosen: slice | Indices, prior: PriorCovariance) -> Array:
        """Give some columns of B Q."""
        return self.cross(prior)[:, chosen] * prior.block_variances[chosen]

    def drift_response(self, drift: Drift) -> Array:
        """Give B X."""
        if self._drift is None or self._drift[0] is not drift:
            self._drift = drift, drift.project(self.rows)
        return self._drift[1]

    def cross(self, prior: PriorCovariance) -> Array:
        """Give B C, for all associations."""
        if self._cross is None:
            self._cross = np.empty_like(self.rows)
        for block in prior.blocks:
            correlation = block.correlation
            if self._crossed_with.get(correlation.points) != correlation:
                multiply_block(correlation, self.rows, self._cross)
                self._crossed_with[correlation.points] = correlation
        return self._cross

    def gram(self, correlation: Correlation) -> Array:
        """Give B C B', over one association."""
        kept = self._grams.setdefault(correlation.points, {})
        gram = kept.pop(correlation, None)
        if gram is None:
            gram = self._new_gram(correlation)
        if len(kept) >= _KEPT:
            del kept[next(iter(kept))]  # the one that was used longest ago
        kept[correlation] = gram
        return gram

    def covariance(self, prior: PriorCovariance) -> Array:
        """Give B Q B', over all associations."""
        return np.sum([block.variance * self.gram(block.correlation) for block in prior.blocks], axis=0)

    def _new_gram(self, correlation: Correlation) -> Array:
        columns = correlation.points.columns
        with np.errstate(over="ignore", invalid="ignore"):
            if self._cross is not None and self._crossed_with.get(correlation.points) == correlation:
                return self._cross[:, columns] @ self.rows[:, columns].T
            return correlation.gram(self.rows[:, columns])
