"""The posterior covariance V of `posterior.py`, where the n x n system is not formed.

A product with V is one solve, so the variance of any one sum of the parameters is exact. Those of all the cells would
take a solve each, and come from random draws instead.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.no_data import flagged
from bgapest.inversion.implicit_products import batches
from bgapest.inversion.iterative.system import IterativeCokriging
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.posterior import Posterior
from bgapest.prior.covariance import PriorFields
from bgapest.prior.fields import white

DRAWS = 100
_DRAW_TOLERANCE = 1e-4  # of a draw's solve: far below the scatter of the draws


class _Variances(NamedTuple):
    of_parameters: Array
    of_simulated: Array


class IterativePosterior(Posterior):
    """The posterior on an iterative `system`."""

    sd_error = (2 * DRAWS) ** -0.5

    system: IterativeCokriging  # type: ignore[assignment]

    def __init__(self, linear: Linearisation, system: IterativeCokriging) -> None:
        self.linear = linear
        self.problem = linear.problem
        self.system = system

    def variances(self) -> Array:
        return self._drawn.of_parameters

    def modelled_sds(self, simulated: Array) -> Array:
        sds = np.sqrt(self._drawn.of_simulated)
        return np.where(flagged(simulated, self.problem.observed.values), np.nan, sds)

    def row_blocks(self) -> Iterator[Array]:
        size = self.problem.prior.size
        for start in range(0, size, 8):
            yield self._rows(np.arange(start, min(start + 8, size)))

    def among(self, chosen: Indices) -> Array:
        with_data = self.linear.covariances(chosen)
        by_data, by_means = self._reductions(with_data, self.problem.drift.rows(chosen))
        return self.linear.prior.between(chosen, chosen) - with_data.T @ by_data + by_means.T @ by_means

    def _changes(self, with_data: Array, means: Array) -> Array:
        by_data, by_means = self._reductions(with_data, means)
        return np.square(by_means).sum(axis=0) - np.einsum("ij,ij->j", with_data, by_data)

    def _reductions(self, with_data: Array, means: Array) -> tuple[Array, Array]:
        """Give inv(C) times some quantities' covariances with the data, and the root of what the means add."""
        system = self.system
        by_data = system.solve_data(with_data)
        return by_data, system.mean.half(means.T - system.drift.T @ by_data)

    def _rows(self, chosen: Indices) -> Array:
        size = self.problem.prior.size
        return np.array([self.multiply((np.arange(size) == row).astype(float)) for row in chosen])

    @cached_property
    def _drawn(self) -> _Variances:
        """Krige some draws of the prior from their own noisy data. What is left of a draw has the posterior's variance.

        The kriged part has the rest of the prior's, which gives a second figure. The two are weighed by their scatter.
        """
        linear = self.linear
        fields = PriorFields(linear.prior)
        left = np.zeros(linear.prior.size)
        kriged = np.zeros(linear.prior.size)
        simulated = np.zeros(linear.jacobian.shape[0])
        for batch in batches(DRAWS, linear.prior.size):
            randoms = [np.random.default_rng(number) for number in range(batch.start, batch.stop)]
            draws = fields.draw(randoms)
            data = linear.seen(draws.T) + linear.errors.sig**0.5 * white(randoms, len(self.system.drift)).T
            explained = linear.field(self.system.solve_data(data, _DRAW_TOLERANCE))
            draws -= explained
            kriged += np.square(explained).sum(axis=0) / DRAWS
            left += np.square(draws).sum(axis=0) / DRAWS
            simulated += np.square(linear.jacobian.apply(draws.T)).sum(axis=1) / DRAWS
        weights = kriged**2 / np.maximum(kriged**2 + left**2, 1e-300)
        variances = weights * left + (1 - weights) * np.maximum(linear.prior.diagonal() - kriged, 0)
        of_means = self._root_of_means(self.system.solved_drift)
        simulated += np.square(linear.jacobian.apply(of_means.T)).sum(axis=1)
        return _Variances(variances + np.square(of_means).sum(axis=0), simulated)
