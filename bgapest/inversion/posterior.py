"""The posterior covariance of the linearised problem, in estimation space (Kitanidis 1995).

    V = Q - Q H' inv(C) H Q + D inv(F' inv(C) F + P) D',    with D = X - Q H' inv(C) F

and C, F and P as in `cokriging.py`. V is never stored. Its diagonal costs O(n^2 m), and a product with it O(n m) plus
one with Q.
"""

from collections.abc import Iterator

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.inversion.cokriging import Cokriging, cokriging
from bgapest.inversion.linearisation import Linearisation

_BLOCK_ENTRIES = 2**20


class Posterior:
    """V = Q - (what the data explain) + (what the uncertain means add back).

    `system` may be a damped one, or one without the drift, as 1.0 has it for unknown means.
    """

    def __init__(self, linear: Linearisation, structure: Array, system: Cokriging | None = None) -> None:
        self.linear, self.structure, self.problem = linear, structure, linear.problem
        linear.cross(structure)
        self.system = system or cokriging(linear, structure)
        self.prior_variances = self.problem.prior.diagonal(structure)
        self._signs = np.concatenate([-self.system.data.signs, self.system.mean.signs])

    def variances(self) -> Array:
        """The (m,) diagonal of V."""
        result = self.prior_variances.copy()
        step = max(_BLOCK_ENTRIES // len(self._signs), 1)
        for start in range(0, len(result), step):
            result[start : start + step] += self._signs @ np.square(self._root(slice(start, start + step)))
        return np.maximum(result, 0)

    def row_blocks(self) -> Iterator[Array]:
        """V from top to bottom, in blocks of a multiple of 8 rows."""
        size, root = self.problem.prior.size, self._root(slice(None))
        step = 8 * max(_BLOCK_ENTRIES // size // 8, 1)
        for start in range(0, size, step):
            chosen = np.arange(start, min(start + step, size))
            block = self.problem.prior.between(self.structure, chosen, np.arange(size))
            block += root[:, chosen].T * self._signs @ root
            block[chosen - start, chosen] = np.maximum(block[chosen - start, chosen], 0)
            yield block

    def among(self, chosen: Indices) -> Array:
        """The covariance matrix of some parameters."""
        root = self._root(chosen)
        return self.problem.prior.between(self.structure, chosen, chosen) + root.T * self._signs @ root

    def predictive(self, observations: Indices) -> tuple[Array, Array]:
        """The prior and posterior sd of some simulated values. The prior's leaves unknown means out."""
        linear, problem = self.linear, self.problem
        prior, posterior = np.empty((2, len(observations)))
        step = max(8 * _BLOCK_ENTRIES // max(problem.prior.size, len(problem.observed.values)), 1)
        for part in (slice(start, start + step) for start in range(0, len(observations), step)):
            rows = linear.take(observations[part])
            spread, means = problem.prior.multiply(self.structure, rows), problem.drift.project(rows)
            own, shared = np.einsum("ij,ij->i", spread, rows), linear.seen(spread.T)
            if extra := problem.observed.left_out:
                columns = extra.columns(observations[part])
                own += np.diagonal(columns[observations[part]])
                shared += linear.reduce(problem.observed.whiten(columns))
            prior[part] = own + np.square(means @ problem.drift.root).sum(axis=1)
            posterior[part] = own + self._signs @ np.square(self._explained(shared, means))
        return np.sqrt(np.maximum(prior, 0)), np.sqrt(np.maximum(posterior, 0))

    def respond(self, data: Array, pull: Array, forces: Array | None = None) -> tuple[Array, Array, Array]:
        """The solution X beta + Q g for data on the k rows, as beta, g and Q g. `forces` add V forces to it."""
        problem, linear = self.problem, self.linear
        if forces is not None:
            pushed = problem.prior.multiply(self.structure, forces)
            data = data - linear.seen(pushed)
            pull = pull + problem.drift.project(forces[None])[0]
        xi, beta = self.system.solve(data, pull)
        weights, field = linear.weights(xi), linear.field(self.structure, xi)
        return (beta, weights, field) if forces is None else (beta, weights + forces, field + pushed)

    def multiply(self, vector: Array) -> Array:
        """V times an (m,) vector."""
        rows, columns = self.system.drift.shape
        beta, _, field = self.respond(np.zeros(rows), np.zeros(columns), vector)
        return self.problem.drift.apply(beta) + field

    def _root(self, chosen: slice | Indices) -> Array:
        """Columns of the G in V = Q + G' diag(signs) G."""
        covariances = self.linear.covariances(self.structure, self.prior_variances, chosen)
        return self._explained(covariances, self.problem.drift.rows(chosen))

    def _explained(self, covariances: Array, means: Array) -> Array:
        system = self.system
        explained, drift = system.data.half(covariances), means[:, : system.drift.shape[1]].T
        return np.vstack([explained, system.mean.half(drift - system.half_drift.T * system.data.signs @ explained)])
