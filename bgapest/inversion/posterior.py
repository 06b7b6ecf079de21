"""The posterior covariance of the linearised problem, in estimation space (Kitanidis 1995).

    V = Q - Q H' inv(C) H Q + D inv(F' inv(C) F + P) D',    with D = X - Q H' inv(C) F

and C, F and P as in `cokriging.py`. V is never stored. Its diagonal costs O(n^2 m), and a product with it O(n m) plus
one with Q.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.no_data import flagged
from bgapest.inversion.cokriging import Cokriging, cokriging
from bgapest.inversion.implicit_products import batches
from bgapest.inversion.jacobian import FactoredJacobian
from bgapest.inversion.linearisation import Linearisation

_BLOCK_ENTRIES = 2**20  # 8 MiB


class Solution(NamedTuple):
    """A cokriging solution X beta + Q weights. `deviation` is Q weights."""

    beta: Array
    weights: Array
    deviation: Array


class Posterior:
    """The covariance V = Q - (what the data explain) + (what the uncertain means add back).

    `system` may be a damped one, or one without the drift, as 1.0 has it for unknown means.
    """

    sd_error = 0.0  # the relative standard error of each cell's sd, if those come from random draws

    def __init__(self, linear: Linearisation, system: Cokriging | None = None) -> None:
        self.linear = linear
        self.problem = linear.problem
        linear.multiply_out()
        self.system = system or cokriging(linear)
        self._signs = np.concatenate([-self.system.data.signs, self.system.mean.signs])

    @property
    def remark(self) -> str:
        """What the user must be told of the cells' sds, if they are not exact."""
        if not self.sd_error:
            return ""
        return (
            "the sds of single parameters and observations come from random draws, and are off by about "
            f"{self.sd_error:.0%} (one standard error). Those of totals are exact; solver=direct makes all exact, if "
            "time and memory allow"
        )

    def variances(self) -> Array:
        """Give the (m,) diagonal of V."""
        result = self.linear.prior.diagonal()
        if not self.linear.rows.products.has_cheap_columns:
            return np.maximum(result + self._changes_by_rows(), 0)
        step = max(_BLOCK_ENTRIES // len(self._signs), 1)
        for start in range(0, len(result), step):
            batch = slice(start, start + step)
            result[batch] += self._signs @ np.square(self._root(batch))
        return np.maximum(result, 0)

    def row_blocks(self) -> Iterator[Array]:
        """Give V from top to bottom, in blocks of a multiple of 8 rows."""
        size = self.problem.prior.size
        root = self._root(slice(None))
        step = 8 * max(_BLOCK_ENTRIES // size // 8, 1)
        for start in range(0, size, step):
            chosen = np.arange(start, min(start + step, size))
            block = self.linear.prior.between(chosen, np.arange(size))
            block += root[:, chosen].T * self._signs @ root
            diagonal = (chosen - start, chosen)
            block[diagonal] = np.maximum(block[diagonal], 0)
            yield block

    def among(self, chosen: Indices) -> Array:
        """Give the covariance matrix of some parameters."""
        root = self._root(chosen)
        return self.linear.prior.between(chosen, chosen) + root.T * self._signs @ root

    def predictive(self, observations: Indices) -> tuple[Array, Array]:
        """Give the prior and posterior sd of some simulated values. The prior's leaves unknown means out."""
        prior, posterior = np.empty((2, len(observations)))
        for batch in self._batches(len(observations)):
            variances, with_data, means = self._moments(observations[batch])
            prior[batch] = variances + np.square(means @ self.problem.drift.root).sum(axis=1)
            posterior[batch] = variances + self._changes(with_data, means)
        return np.sqrt(np.maximum(prior, 0)), np.sqrt(np.maximum(posterior, 0))

    def sum_variances(self, weights: Array) -> Array:
        """Give the variances of the weighted sums of the parameters that some (j, m) rows make."""
        with_field = self.linear.prior.multiply(weights)
        changes = self._changes(self.linear.seen(with_field.T), self.problem.drift.project(weights))
        return np.maximum(np.einsum("ij,ij->i", with_field, weights) + changes, 0)

    def modelled_sds(self, simulated: Array) -> Array:
        """Give the posterior sd of all n simulated values. It is NaN where the model gave a flag for no data."""
        _, sds = self.predictive(np.arange(len(simulated)))
        return np.where(flagged(simulated, self.problem.observed.values), np.nan, sds)

    def predicted_changes(self, observations: Indices, changes: Array) -> Array:
        """Give how the predictions of some simulated values would move, for each column of (n, r) data `changes`."""
        linear = self.linear
        seen = linear.rows.reduce(linear.errors.whiten(changes))
        xi, beta = self.system.solve(seen)
        result = np.empty((len(observations), changes.shape[1]))
        for batch in self._batches(len(observations)):
            _, with_data, means = self._moments(observations[batch])
            result[batch] = with_data.T @ xi + means @ beta
        return result

    def solve(self, data: Array, pull: Array, forces: Array | None = None) -> Solution:
        """Solve for data on the k rows, and a `pull` on beta. Any (m,) `forces` add V forces to the solution."""
        linear = self.linear
        if forces is None:
            xi, beta = self.system.solve(data, pull)
            return Solution(beta, linear.weights(xi), linear.field(xi))
        pushed = linear.prior.multiply(forces)
        pull = pull + self.problem.drift.project(forces[None])[0]
        xi, beta = self.system.solve(data - linear.seen(pushed), pull)
        return Solution(beta, linear.weights(xi) + forces, linear.field(xi) + pushed)

    def multiply(self, vector: Array) -> Array:
        """Give V times an (m,) vector."""
        rows, columns = self.system.drift.shape
        solution = self.solve(np.zeros(rows), np.zeros(columns), vector)
        return self.problem.drift.apply(solution.beta) + solution.deviation

    def _batches(self, count: int) -> Iterator[slice]:
        """Cut some observations into batches, whose rows of the Jacobian take 64 MiB at most."""
        jacobian = self.linear.jacobian
        width = jacobian.shape[1]
        if isinstance(jacobian, FactoredJacobian):
            width = len(jacobian.directions)
        step = max(8 * _BLOCK_ENTRIES // width, 1)
        return (slice(start, start + step) for start in range(0, count, step))

    def _moments(self, observations: Indices) -> tuple[Array, Array, Array]:
        """Give some simulated values' prior variances, their covariances with the k rows, and their rows of H X."""
        linear = self.linear
        jacobian = linear.jacobian
        if isinstance(jacobian, FactoredJacobian):  # its products with the prior serve any number of observations
            loadings = jacobian.loadings[observations]
            with_rows = loadings @ jacobian.products.covariance(linear.prior)
            variances = np.einsum("ij,ij->i", with_rows, loadings)
            with_data = linear.rows.mix(with_rows.T)
            means = loadings @ self.problem.drift.project(jacobian.directions)
        else:
            rows = jacobian.rows(observations)
            with_field = linear.prior.multiply(rows)
            variances = np.einsum("ij,ij->i", with_field, rows)
            with_data = linear.seen(with_field.T)
            means = self.problem.drift.project(rows)
        if left_out := linear.errors.parts.left_out:
            variances += left_out.variances()[observations]
            with_data += self._left_out_with_data[observations].T
        return variances, with_data, means

    @cached_property
    def _left_out_with_data(self) -> Array:
        """The (n, k) covariances of what the Jacobian leaves out of each simulated value, with the k rows."""
        linear = self.linear
        return linear.errors.parts.left_out.multiply(linear.errors.whitening.transposed(linear.rows.basis))

    def _changes(self, with_data: Array, means: Array) -> Array:
        """Give the posterior less the prior variance, for quantities as `_explained` takes them."""
        return self._signs @ np.square(self._explained(with_data, means))

    def _changes_by_rows(self) -> Array:
        """Give the diagonal of V - Q from a few rows of G at a time, at one product with the prior for each."""
        data = self.system.data
        count = len(data.signs)
        result = np.square(self._root_of_means(data.solve(self.system.drift))).sum(axis=0)
        for batch in batches(count, len(result)):
            units = np.eye(count, batch.stop - batch.start, -batch.start)
            result -= data.signs[batch] @ np.square(self.linear.field(data.other_half(units)))
        return result

    def _root_of_means(self, solved_drift: Array) -> Array:
        """Give the rows of G that the uncertain means add, from inv(C) F."""
        drift = self.problem.drift
        fields = np.array([drift.apply(unit) for unit in np.eye(len(drift.names))])
        return self.system.mean.half(fields - self.linear.field(solved_drift))

    def _root(self, chosen: slice | Indices) -> Array:
        """Give some columns of the G in V = Q + G' diag(signs) G."""
        return self._explained(self.linear.covariances(chosen), self.problem.drift.rows(chosen))

    def _explained(self, covariances: Array, means: Array) -> Array:
        """Give the columns of G for quantities with these covariances with the data, and these rows of X."""
        system = self.system
        by_data = system.data.half(covariances)
        drift = means[:, : system.drift.shape[1]].T
        unexplained_drift = drift - system.half_drift.T * system.data.signs @ by_data
        return np.vstack([by_data, system.mean.half(unexplained_drift)])
