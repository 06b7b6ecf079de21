"""Lagrange multipliers for bounds (Miller, Michalak and Levi 2014).

The point between the bounds that is nearest to `mean` in the metric of a covariance V is mean + V nu. The multipliers
nu, called forces here, are 0 except at the bounds that are active. Block principal pivoting finds those in a few
rounds. A round costs one product with V, and a solve among the active bounds. All is in estimation space.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.bounds import Bounds
from bgapest.core.deferred import linalg
from bgapest.core.errors import RunError
from bgapest.prior.solving import Operator, conjugate_gradients

_TOLERANCE = 1e-10  # relative: a crossing or a multiplier below this is round-off
_DENSE = 3000  # active bounds up to which their covariance is formed; it then takes 72 MB
_PATIENCE = 3  # rounds without progress before one cell is switched at a time: the usual choice for this method
_ROUNDS = 100  # about ten times the usual number
_JOINING = 300  # bounds that enter a working set in one round


class Covariance(Protocol):
    """A covariance matrix V, as the multipliers need it."""

    def among(self, chosen: Indices) -> Array:
        """Give V among some parameters."""

    def multiply(self, vector: Array) -> Array:
        """Give V times an (m,) vector."""


class Multipliers:
    """The solver for the multipliers of one covariance V and one set of bounds.

    `precondition` approximates the inverse of V among some cells, for active sets too large to form. `low_rank` says
    that V is singular.
    """

    def __init__(
        self,
        covariance: Covariance,
        bounds: Bounds,
        precondition: Callable[[Indices], Operator] | None = None,
        low_rank: bool = False,
    ) -> None:
        self.covariance = covariance
        self.bounds = bounds
        self._precondition = precondition
        self._low_rank = low_rank

    def solve(self, mean: Array, signs: Array | None = None) -> Array:
        """Give the forces nu that make mean + V nu the nearest point between the bounds.

        They are above 0 at an active lower bound, and below 0 at an upper one. `signs` may guess their signs.
        """
        if not self.bounds.outside(mean).any():
            return np.zeros(len(mean))
        if signs is None or not len(signs):
            signs = np.zeros(len(mean))
        largest_crossing = np.abs(mean - self.bounds.clip(mean)).max()
        tolerances = _TOLERANCE * np.maximum(np.abs(mean), largest_crossing)
        if not self._low_rank:  # pivoting is quick, but it needs a V that has an inverse, and may not converge
            with suppress(linalg.LinAlgError):
                forces = self._by_pivoting(mean, tolerances, np.sign(signs))
                if forces is not None:
                    return forces
        return self._by_working_set(mean, tolerances)

    def project(self, field: Array) -> Array:
        """Give the (m,) point between the bounds that is nearest to `field`, in the metric of V."""
        forces = self.solve(field)
        if forces.any():
            field = field + self.covariance.multiply(forces)
        return self.on_bounds(field, forces)

    def on_bounds(self, field: Array, forces: Array) -> Array:
        """Give a solution with its round-off taken out: exactly on each active bound, and inside all others."""
        result = self.bounds.clip(field)
        result = np.where(forces > 0, self.bounds.lower, result)
        return np.where(forces < 0, self.bounds.upper, result)

    def _crossings(self, field: Array, tolerances: Array) -> Array:
        """Give +1 below a lower bound, and -1 above an upper one."""
        below = field < self.bounds.lower - tolerances
        above = field > self.bounds.upper + tolerances
        return below.astype(float) - above

    def _gaps(self, mean: Array, chosen: Indices, signs: Array) -> Array:
        """Give the way from the mean to the bound, for some cells."""
        return np.where(signs > 0, self.bounds.lower[chosen], self.bounds.upper[chosen]) - mean[chosen]

    def _by_pivoting(self, mean: Array, tolerances: Array, signs: Array) -> Array | None:
        """Switch all wrong cells at once, or only the last of them while their count makes no new low."""
        fewest = len(mean) + 1
        idle_rounds = 0
        forces = np.zeros(len(mean))
        for _ in range(_ROUNDS):
            active = np.flatnonzero(signs)
            guess = forces[active]
            forces = np.zeros(len(mean))
            forces[active] = self._holding_forces(active, self._gaps(mean, active, signs[active]), guess, len(mean))
            crossed = self._crossings(mean + self.covariance.multiply(forces), tolerances) * (signs == 0)
            pulling = forces * signs < -_TOLERANCE * np.abs(forces).max()
            wrong = np.flatnonzero((crossed != 0) | pulling)
            if not len(wrong):
                return forces
            idle_rounds += 1
            if len(wrong) < fewest:
                fewest = len(wrong)
                idle_rounds = 0
            if idle_rounds >= _PATIENCE and len(active) <= _DENSE:
                wrong = wrong[-1:]
            signs[wrong] = crossed[wrong]
        return None

    def _holding_forces(self, active: Indices, gaps: Array, guess: Array, size: int) -> Array:
        """Give the forces that move the active cells by their gaps."""
        if not len(active):
            return gaps
        if len(active) <= _DENSE or self._precondition is None:
            return linalg.cho_solve(linalg.cho_factor(self.covariance.among(active)), gaps)

        def multiply(values: Array) -> Array:
            whole = np.bincount(active, values, size).astype(float)
            return self.covariance.multiply(whole)[active]

        return conjugate_gradients(multiply, self._precondition(active), gaps, 1e-9, guess)

    def _by_working_set(self, mean: Array, tolerances: Array) -> Array:
        """Solve among a growing set of the bounds that matter. This serves a V too near singular for pivoting."""
        forces = np.zeros(len(mean))
        field = mean
        for _ in range(10 * _ROUNDS):
            crossed = self._crossings(field, 1000 * tolerances) * (forces == 0)
            if not crossed.any():
                return forces
            chosen = np.union1d(np.flatnonzero(forces), self._joining(field, np.flatnonzero(crossed)))
            if len(chosen) > _DENSE:
                break
            previous = forces
            forces = np.zeros(len(mean))
            forces[chosen] = self._by_least_squares(mean, chosen, np.sign(previous + crossed)[chosen])
            if np.array_equal(np.sign(forces), np.sign(previous)):  # what is left is round-off
                return forces
            field = mean + self.covariance.multiply(forces)
        raise RunError(
            "the active bounds cannot be settled; use a rougher variogram, or a log transform for positivity"
        )

    def _joining(self, field: Array, crossed: Indices) -> Indices:
        """Choose the crossed bounds that join the working set: the worst, and an even spread of the others."""
        if len(crossed) <= _JOINING:
            return crossed
        depths = np.abs(field - self.bounds.clip(field))[crossed]
        worst = crossed[np.argsort(-depths)[: _JOINING // 3]]
        return np.union1d(worst, crossed[:: len(crossed) // _JOINING + 1])

    def _by_least_squares(self, mean: Array, chosen: Indices, signs: Array) -> Array:
        """Give the forces among some bounds, by non-negative least squares."""
        from scipy.optimize import nnls

        matrix = self.covariance.among(chosen)
        scale = signs / np.sqrt(np.maximum(np.diag(matrix), 1e-300))
        eigenvalues, eigenvectors = linalg.eigh(matrix * scale * scale[:, None])
        roots = np.sqrt(np.maximum(eigenvalues, 1e-13 * eigenvalues[-1]))
        target = eigenvectors.T @ (self._gaps(mean, chosen, signs) * scale) / roots
        sizes, _ = nnls(roots[:, None] * eigenvectors.T, target, maxiter=100 * len(chosen))
        return scale * sizes
