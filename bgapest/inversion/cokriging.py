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
from bgapest.core.errors import RunError, listed
from bgapest.inversion.linearisation import Linearisation

_UNSEEN = 1e-6  # of a row's norm: below this, H X is the round-off of printed sensitivities
_REMEDY = "Give the means a prior (prior_betas=1), drop a drift column, or add an observation that depends on"
_EPSILON = float(np.finfo(float).eps)


class Singular(RunError):
    """A system has no unique solution."""


class Factor:
    """A factorised symmetric matrix M, with inv(M) = half' diag(signs) half.

    1.0's treatment of uneven grids can make M indefinite, which its general solver let pass.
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
            pivots, vectors = linalg.eigh(scaled, check_finite=False)
        if np.abs(pivots).min(initial=1) <= 16 * _EPSILON * np.abs(pivots).max(initial=1):
            raise Singular(cause)
        if self._lower is None:
            self._root = vectors / np.sqrt(np.abs(pivots))
        self.signs = np.sign(pivots)
        self.log_determinant = float(np.log(np.abs(pivots)).sum() + np.log(diagonal).sum())

    def half(self, array: Array) -> Array:
        array = (array.T * self._scale).T
        if self._lower is None or not len(array):
            return self._root.T @ array if len(array) else array
        return linalg.solve_triangular(self._lower, array, lower=True, check_finite=False, overwrite_b=True)

    def other_half(self, array: Array) -> Array:
        """half' diag(signs) array."""
        if self._lower is None:
            array = (self._root * self.signs) @ array
        elif len(array):
            array = linalg.solve_triangular(self._lower, array, lower=True, trans="T", check_finite=False)
        return (array.T * self._scale).T

    def solve(self, array: Array) -> Array:
        return self.other_half(self.half(array))


class Cokriging:
    """The factorised system. C is `covariance`, F is `drift` and P is `precision`. F may have no columns."""

    def __init__(self, covariance: Array, drift: Array, precision: Array) -> None:
        self.drift, self.precision = drift, precision
        self.data = Factor(
            covariance,
            "the cokriging system is singular: some observations repeat each other, and their error variance is "
            "negligible beside the prior's. Raise sig_0, lower their weights, or lower theta_0_1",
        )
        self.half_drift = self.data.half(drift)
        self.mean = Factor(
            self.half_drift.T * self.data.signs @ self.half_drift + precision,
            "the cokriging system is singular: the observations cannot tell the means apart. Set prior_betas=1",
        )

    def solve(self, data: Array, pull: Array | float = 0.0) -> tuple[Array, Array]:
        """xi and beta for (n,) data, or a column of each for (n, k) data."""
        half = self.data.half(data)
        beta = self.mean.solve(self.half_drift.T * self.data.signs @ half + pull)
        return self.data.other_half(half - self.half_drift @ beta), beta

    def projector(self) -> Array:
        """The matrix that takes data to xi."""
        return self.solve(np.eye(len(self.drift)))[0]

    def deviance(self, data: Array, centre: Array) -> float:
        """Minus the log likelihood of the data with beta integrated out, up to a constant.

        With P = 0 that is the restricted likelihood.
        """
        change = data - self.drift @ centre
        xi, _ = self.solve(change)
        return (self.data.log_determinant + self.mean.log_determinant + float(change @ xi)) / 2


def cokriging(linear: Linearisation, structure: Array, with_drift: bool = True) -> Cokriging:
    """The undamped system. Without the drift, the means count as known to be 0."""
    covariance = linear.gram(structure)
    covariance[np.diag_indices_from(covariance)] += structure[-1]
    count = None if with_drift else 0
    return Cokriging(covariance, linear.seen_drift[:, :count], linear.problem.drift.precision[:count, :count])


def unseen(means: str) -> Singular:
    return Singular(
        f"the cokriging system is singular: no observation responds to {means} (as with heads alone between "
        f"fixed heads). {_REMEDY} it"
    )


def check_means_are_seen(linear: Linearisation) -> None:
    """An unknown mean that the observations do not respond to makes the system singular."""
    problem = linear.problem
    unknown, used = np.flatnonzero(problem.drift.unknown), problem.observed.used
    if not len(unknown):
        return
    rows = linear.jacobian
    seen, squares = linear.loaded(problem.drift.project(rows))[np.ix_(used, unknown)], problem.drift.project(rows, 2)
    sizes = np.sqrt((squares if linear.loadings is None else linear.loadings**2 @ squares)[np.ix_(used, unknown)])
    blind = unknown[(np.abs(seen) <= _UNSEEN * sizes).all(axis=0)]
    if len(blind):
        raise unseen(listed([problem.drift.names[i] for i in blind]))
    seen = seen / np.abs(seen).max(axis=0)
    seen /= np.maximum(np.abs(seen).max(axis=1, keepdims=True), 1e-3)
    strengths, directions = np.linalg.eigh(seen.T @ seen)
    if strengths[0] <= 1e-14 * strengths[-1]:
        names = listed([problem.drift.names[i] for i in unknown[np.abs(directions[:, 0]) > 1e-3]])
        raise Singular(f"the cokriging system is singular: the observations cannot tell apart {names}. {_REMEDY} one")


class Data:
    """The whitened y - h(s) + H s, as the k rows of a linearisation see it."""

    def __init__(self, linear: Linearisation, whitened: Array) -> None:
        self.reduced = linear.reduce(whitened)
        self._spare, self._squares = linear.unexplained(whitened)

    def deviance(self, system: Cokriging, centre: Array, sig: float) -> float:
        """That of `Cokriging.deviance`, with the data's parts that are pure error."""
        return system.deviance(self.reduced, centre) + float(self._spare * math.log(sig) + self._squares / sig) / 2

    def error_slope(self, sig: float) -> float:
        """The derivative of those parts' deviance by ln sig."""
        return (self._spare - self._squares / sig) / 2
