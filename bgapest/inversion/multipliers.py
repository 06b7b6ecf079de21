"""Lagrange multipliers for bounds (Miller, Michalak and Levi 2014).

The point between the bounds that is nearest to `mean` in the metric of a covariance V is mean + V nu. The multipliers
nu, called forces here, are 0 except at the bounds that are active. Block principal pivoting finds those in a few
rounds. A round costs one product with V, and a solve among the active bounds. All is in estimation space.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.bounds import Bounds
from bgapest.core.deferred import linalg
from bgapest.core.errors import RunError
from bgapest.prior.solving import Operator, conjugate_gradients

_TOLERANCE = 1e-10
_DENSE = 3000  # active bounds up to which their covariance is formed
_PATIENCE = 3
_ROUNDS = 100
_JOINING = 300  # bounds that enter a working set in one round


class Covariance(Protocol):
    def among(self, chosen: Indices) -> Array: ...

    def multiply(self, vector: Array) -> Array: ...


class Multipliers:
    """`precondition` approximates the inverse of V among some cells, for active sets too large to form."""

    def __init__(
        self,
        covariance: Covariance,
        bounds: Bounds,
        precondition: Callable[[Indices], Operator] | None = None,
        low_rank: bool = False,
    ) -> None:
        self.covariance, self.bounds, self._precondition = covariance, bounds, precondition
        self._low_rank = low_rank

    def solve(self, mean: Array, signs: Array | None = None) -> Array:
        """nu is above 0 at an active lower bound, and below 0 at an upper one. `signs` guesses its signs."""
        if not self.bounds.outside(mean).any():
            return np.zeros(len(mean))
        slack = _TOLERANCE * np.maximum(np.abs(mean), np.abs(mean - self.bounds.clip(mean)).max())
        if not self._low_rank:
            try:
                forces = self._by_pivoting(mean, slack, np.zeros(len(mean)) if signs is None else np.sign(signs))
                if forces is not None:
                    return forces
            except linalg.LinAlgError:
                pass
        return self._by_working_set(mean, slack)

    def project(self, field: Array) -> Array:
        """The (m,) point between the bounds that is nearest to `field`, in the metric of V."""
        forces, bounds = self.solve(field), self.bounds
        if not forces.any():
            return bounds.clip(field)
        moved = bounds.clip(field + self.covariance.multiply(forces))
        return np.where(forces > 0, bounds.lower, np.where(forces < 0, bounds.upper, moved))

    def _violations(self, field: Array, slack: Array) -> Array:
        """+1 below a lower bound, and -1 above an upper one."""
        return (field < self.bounds.lower - slack).astype(float) - (field > self.bounds.upper + slack)

    def _gaps(self, mean: Array, chosen: Indices, signs: Array) -> Array:
        return np.where(signs > 0, self.bounds.lower[chosen], self.bounds.upper[chosen]) - mean[chosen]

    def _by_pivoting(self, mean: Array, slack: Array, signs: Array) -> Array | None:
        """Switch all wrong cells at once; only the last of them while their count makes no new low."""
        fewest, stale, forces = len(mean) + 1, 0, np.zeros(len(mean))
        for _ in range(_ROUNDS):
            active = np.flatnonzero(signs)
            guess, forces = forces[active], np.zeros(len(mean))
            forces[active] = self._hold(active, self._gaps(mean, active, signs[active]), guess, len(mean))
            crossed = self._violations(mean + self.covariance.multiply(forces), slack) * (signs == 0)
            wrong = np.flatnonzero((crossed != 0) | (forces * signs < -_TOLERANCE * np.abs(forces).max()))
            if not len(wrong):
                return forces
            fewest, stale = min(fewest, len(wrong)), 0 if len(wrong) < fewest else stale + 1
            wrong = wrong[-1:] if stale >= _PATIENCE and len(active) <= _DENSE else wrong
            signs[wrong] = crossed[wrong]
        return None

    def _hold(self, active: Indices, gaps: Array, guess: Array, size: int) -> Array:
        if not len(active):
            return gaps
        if len(active) <= _DENSE or self._precondition is None:
            return linalg.cho_solve(linalg.cho_factor(self.covariance.among(active)), gaps)

        def multiply(values: Array) -> Array:
            return self.covariance.multiply(np.bincount(active, values, size).astype(float))[active]

        return conjugate_gradients(multiply, self._precondition(active), gaps, 1e-9, guess)

    def _by_working_set(self, mean: Array, slack: Array) -> Array:
        """For a V so nearly singular that pivoting fails: non-negative least squares on the bounds that matter."""
        from scipy.optimize import nnls

        forces, field = np.zeros(len(mean)), mean
        for _ in range(10 * _ROUNDS):
            crossed = self._violations(field, 1000 * slack) * (forces == 0)
            joining = np.flatnonzero(crossed)
            if not len(joining):
                return forces
            if len(joining) > _JOINING:  # the worst, and an even spread of the others
                worst = joining[np.argsort(-np.abs(field - self.bounds.clip(field))[joining])]
                joining = np.union1d(worst[: _JOINING // 3], joining[:: len(joining) // _JOINING + 1])
            chosen = np.union1d(np.flatnonzero(forces), joining)
            if len(chosen) > _DENSE:
                break
            signs = np.sign(forces + crossed)[chosen]
            matrix = self.covariance.among(chosen)
            scale = signs / np.sqrt(np.maximum(np.diag(matrix), 1e-300))
            strengths, vectors = linalg.eigh(matrix * scale * scale[:, None])
            roots = np.sqrt(np.maximum(strengths, 1e-13 * strengths[-1]))
            target = vectors.T @ (self._gaps(mean, chosen, signs) * scale) / roots
            previous, forces = forces, np.zeros(len(mean))
            forces[chosen] = scale * nnls(roots[:, None] * vectors.T, target, maxiter=100 * len(chosen))[0]
            if np.array_equal(np.sign(forces), np.sign(previous)):  # what is left is round-off
                return forces
            field = mean + self.covariance.multiply(forces)
        raise RunError(
            "the active bounds cannot be settled; use a rougher variogram, or a log transform for positivity"
        )
