"""Cokriging: the linear system that every method solves on each linearisation (Kitanidis 1995).

    [ C    F ] [ xi   ]   [ data  ]
    [ F'  -P ] [ beta ] = [ -pull ]        with C = H Q H' + R and F = H X.

P is the prior precision of the drift's coefficients beta, and 0 where they are unknown. The estimate is then
X beta + Q H' xi. Everything is whitened, so R = sig I. Factorising costs O(n^3), and each solve O(n^2).
"""

import math

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.deferred import linalg
from bgapest.core.errors import RunError
from bgapest.inversion.linearisation import Linearisation

MEANS_ALIKE = "the cokriging system is singular: the observations cannot tell the means apart. Set prior_betas=1"
_ROUND_OFF = 16 * float(np.finfo(float).eps)  # a pivot this far below the largest has no digit left


class Singular(RunError):
    """A system has no unique solution."""


class Factor:
    """A factorised symmetric matrix M, with inv(M) = half' diag(signs) half.

    1.0's treatment of uneven grids can make M indefinite, which its general solver let pass. If M is singular, `cause`
    is the message.
    """

    def __init__(self, matrix: Array, cause: str) -> None:
        diagonal = np.abs(np.diag(matrix))
        if not (np.isfinite(matrix).all() and diagonal.all()):
            raise Singular(cause)
        self._scale = 1 / np.sqrt(diagonal)
        scaled = matrix * self._scale * self._scale[:, None]
        self._lower: Array | None = None
        try:
            self._lower = linalg.cholesky(scaled, lower=True, check_finite=False)
            pivots = np.diag(self._lower) ** 2
        except linalg.LinAlgError:
            pivots, eigenvectors = linalg.eigh(scaled, check_finite=False)
        sizes = np.abs(pivots)
        if sizes.min(initial=1) <= _ROUND_OFF * sizes.max(initial=1):
            raise Singular(cause)
        if self._lower is None:
            self._root = eigenvectors / np.sqrt(sizes)
        self.signs = np.sign(pivots)
        self.log_determinant = float(np.log(sizes).sum() + np.log(diagonal).sum())

    def half(self, array: Array) -> Array:
        """Give half array."""
        array = (array.T * self._scale).T
        if not len(array):
            return array
        if self._lower is None:
            return self._root.T @ array
        return linalg.solve_triangular(self._lower, array, lower=True, check_finite=False, overwrite_b=True)

    def other_half(self, array: Array) -> Array:
        """Give half' diag(signs) array."""
        if self._lower is None:
            array = (self._root * self.signs) @ array
        elif len(array):
            array = linalg.solve_triangular(self._lower, array, lower=True, trans="T", check_finite=False)
        return (array.T * self._scale).T

    def solve(self, array: Array) -> Array:
        """Give inv(M) array."""
        return self.other_half(self.half(array))


def standard_errors(precision: Factor) -> Array:
    """Give the standard errors that a factorised precision matrix stands for."""
    return np.sqrt(np.abs(np.diag(precision.solve(np.eye(len(precision.signs))))))


class Cokriging:
    """The factorised system. C is `covariance`, F is `drift` and P is `precision`. F may have no columns."""

    def __init__(self, covariance: Array, drift: Array, precision: Array) -> None:
        self.drift = drift
        self.precision = precision
        self.data = Factor(
            covariance,
            "the cokriging system is singular: some observations repeat each other, and their error variance is "
            "negligible beside the prior's. Raise sig_0, lower their weights, or lower theta_0_1",
        )
        self.half_drift = self.data.half(drift)
        self.mean = Factor(self.half_drift.T * self.data.signs @ self.half_drift + precision, MEANS_ALIKE)

    def solve(self, data: Array, pull: Array | float = 0.0) -> tuple[Array, Array]:
        """Give xi and beta for (n,) data, or a column of each for (n, k) data."""
        half = self.data.half(data)
        beta = self.mean.solve(self.half_drift.T * self.data.signs @ half + pull)
        return self.data.other_half(half - self.half_drift @ beta), beta

    def projector(self) -> Array:
        """Give the matrix that takes data to xi."""
        return self.solve(np.eye(len(self.drift)))[0]

    def deviance(self, data: Array, centre: Array) -> float:
        """Give minus the log likelihood of the data with beta integrated out, up to a constant.

        With P = 0 that is the restricted likelihood.
        """
        change = data - self.drift @ centre
        xi, _ = self.solve(change)
        return (self.data.log_determinant + self.mean.log_determinant + float(change @ xi)) / 2


def cokriging(linear: Linearisation, with_drift: bool = True) -> Cokriging:
    """Factorise the undamped system. Without the drift, the means count as known to be 0."""
    covariance = linear.gram()
    covariance[np.diag_indices_from(covariance)] += linear.errors.sig
    if not with_drift:
        return Cokriging(covariance, linear.seen_drift[:, :0], np.zeros((0, 0)))
    return Cokriging(covariance, linear.seen_drift, linear.problem.drift.precision)


class ReducedData:
    """The whitened data of the linear problem, split into what the k rows see and a rest that is pure error."""

    def __init__(self, linear: Linearisation, whitened: Array) -> None:
        self.seen = linear.rows.reduce(whitened)
        self.rest = linear.rows.unexplained(whitened)
        self.rest_count = len(whitened) - len(self.seen)
        self.rest_squares = float(np.square(self.rest).sum())

    def deviance(self, system: Cokriging, centre: Array, sig: float) -> float:
        """Give the deviance of all the data: that of `Cokriging.deviance`, and that of the rest."""
        of_rest = float(self.rest_count * math.log(sig) + self.rest_squares / sig) / 2
        return system.deviance(self.seen, centre) + of_rest
