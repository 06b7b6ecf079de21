"""The cokriging system of `cokriging.py`, solved by preconditioned conjugate gradients.

Each iteration costs one product with the prior, and one each way with the Jacobian.
"""

from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import RunError
from bgapest.inversion.cokriging import MEANS_ALIKE, Factor
from bgapest.inversion.implicit_products import batches
from bgapest.inversion.iterative.preconditioners import Preconditioner, preconditioner
from bgapest.inversion.linearisation import Linearisation

TOLERANCE = 1e-6  # of the residual, relative to the right-hand side
MOST_ITERATIONS = 3000  # about a hundred times what a sparse Jacobian takes


class Unconverged(RunError):
    """An iterative solve has not reached its tolerance."""


class IterativeCokriging:
    """The system whose errors are inflated by `inflation`, and whose drift has the prior `precision`."""

    def __init__(self, linear: Linearisation, precision: Array, inflation: float = 1.0) -> None:
        self._linear = linear
        self._sig = inflation * linear.errors.sig
        self.drift = linear.seen_drift
        self.precision = precision

    @cached_property
    def solved_drift(self) -> Array:
        """The matrix inv(C) F."""
        return self._linear.kept(("solved drift", self._sig), lambda: self.solve_data(self.drift))

    @cached_property
    def mean(self) -> Factor:
        """The factorised F' inv(C) F + P: the precision of the drift's coefficients."""
        information = self.drift.T @ self.solved_drift
        return Factor((information + information.T) / 2 + self.precision, MEANS_ALIKE)

    def solve(self, data: Array, pull: Array | float = 0.0) -> tuple[Array, Array]:
        """Give xi and beta for (n,) data, or a column of each for (n, k) data."""
        # The drift goes first, so that a large mean costs the solve no digits.
        beta = self.mean.solve(self.solved_drift.T @ data + pull)
        xi = self.solve_data(data - self.drift @ beta)
        correction = self.mean.solve(self.drift.T @ xi + pull - self.precision @ beta)
        return xi - self.solved_drift @ correction, beta + correction

    def solve_data(self, array: Array, tolerance: float = TOLERANCE) -> Array:
        """Give inv(C) array, for one column or several."""
        columns = array.reshape(len(array), -1)
        result = np.empty(columns.shape)
        for batch in batches(columns.shape[1], self._linear.prior.size):
            result[:, batch] = self._conjugate_gradients(columns[:, batch], tolerance)
        return result.reshape(array.shape)

    @property
    def _precondition(self) -> Preconditioner:
        return self._linear.kept("preconditioner", lambda: preconditioner(self._linear))

    def _conjugate_gradients(self, targets: Array, tolerance: float) -> Array:
        """Solve for all the columns side by side, so that their products are made together."""
        solution = np.zeros(targets.shape)
        residuals = targets.copy()
        directions = np.zeros(targets.shape)
        last_sizes = np.ones(targets.shape[1])
        norms = np.linalg.norm(targets, axis=0)
        for _ in range(MOST_ITERATIONS):
            left = np.flatnonzero(~(np.linalg.norm(residuals, axis=0) <= tolerance * norms))
            if not len(left):
                return solution
            if not np.isfinite(residuals).all():
                break
            guesses = self._precondition(residuals[:, left])
            sizes = np.einsum("ij,ij->j", guesses, residuals[:, left])
            along = guesses + directions[:, left] * (sizes / last_sizes[left])
            responses = self._linear.signal(along) + self._sig * along
            steps = sizes / np.einsum("ij,ij->j", along, responses)
            solution[:, left] += steps * along
            residuals[:, left] -= steps * responses
            directions[:, left] = along
            last_sizes[left] = sizes
        worst = (np.linalg.norm(residuals[:, left], axis=0) / norms[left]).max()
        raise Unconverged(
            f"the iterative solve has not converged: after up to {MOST_ITERATIONS} iterations, its residual is "
            f"{worst:.2g} of the data, where {tolerance:g} is needed. The errors are probably tiny beside the prior's "
            "variance; raise them, give the matrix as a sparse one, or set solver=direct"
        )
