"""Data worth: how much each observation, group or new measurement narrows a target, with no model run.

Linearised, every simulated value is a row of A times r independent unknowns z: the parts of the field that the Jacobian
sees, the drift's coefficients, and what a budget or a rank leaves out. The data and the prior then form a least-squares
problem [W A; I] = Q R. A target with the row t has the variance |t inv(R)|^2, and leaving data out or adding some is a
change of low rank. That costs O(n r^2 + r^2 m), and r is at most the smaller of n and m.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.deferred import linalg
from bgapest.inversion.left_out import LeftOut
from bgapest.inversion.method import State, linearised
from bgapest.inversion.problem import Problem

OUTLIER = 3.5  # leave-one-out sds
_ALONE = 1e-13  # of a datum's own precision: with less to spare, nothing else fixes an unknown mean
_NEGLIGIBLE = 1e-14


@dataclass(frozen=True)
class Pick:
    """One step of a greedy design: the candidate's position, and the target's variance once it is measured too."""

    candidate: int
    variance: float


class Worth:
    """The targets are the observations `forecasts`, or else the one mean variance of the field, in estimation space.

    Results are variances, with a row for each target. `candidates` are observations of weight 0.
    """

    def __init__(self, problem: Problem, state: State, forecasts: Indices, candidates: Indices) -> None:
        sig, drift, extra = state.structure[-1], problem.drift, state.left_out
        own = extra.diagonal if extra else np.zeros(len(state.simulated))
        self._observed = observed = problem.observed.widened(LeftOut(extra.diagonal), sig)
        self._sig, self._pooled, linear = sig, not len(forecasts), linearised(problem, state)
        needed = np.unique(np.concatenate([observed.used, forecasts, candidates]))
        rows, loadings = linear.factored(needed)
        root, field = _independent_parts(problem, state.structure, rows)
        means = np.hstack([drift.root, np.eye(len(drift.names))[:, drift.unknown]])
        others = extra.factor if extra else np.zeros((len(loadings), 0))
        design = np.hstack([others, loadings @ np.hstack([root, drift.project(rows) @ means])])
        count, prior = len(observed.used), np.eye(design.shape[1] - drift.unknown.sum(), design.shape[1])
        basis, triangle = linalg.qr(
            np.vstack([observed.whiten(design) / sig**0.5, prior]), mode="economic", overwrite_a=True
        )
        targets, self._constant = design[forecasts], own[forecasts]
        if self._pooled:
            loaded = np.hstack([np.zeros((field.shape[1], others.shape[1])), field.T, drift.rows(slice(None)) @ means])
            targets = np.linalg.qr(loaded, "r") / len(loaded) ** 0.5
            self._constant = np.array(
                [max(problem.prior.diagonal(state.structure).mean() - np.square(field).sum() / len(loaded), 0)]
            )
        self._targets, self._candidates = (
            linalg.solve_triangular(triangle, part.T, trans="T").T for part in (targets, design[candidates])
        )
        self._own = own[candidates]
        self.now: Array = self._total(np.square(self._targets).sum(axis=1)) + self._constant
        self._diagonal, self._tied, self._block = observed.precision()
        self._leverage = observed.spread(basis[:count])[observed.used]
        self._slack = self._diagonal - np.square(self._leverage).sum(axis=1)
        data = observed.whiten(observed.values + state.anchor - linear.apply(drift.apply(drift.centre)))
        self._residuals = observed.spread(data - basis[:count] @ (basis[:count].T @ data))[observed.used]

    def without_each(self) -> Array:
        """(targets, counted observations)."""
        return self.now[:, None] + self._rise(
            self._targets @ self._leverage.T, self._slack / self._diagonal, self._diagonal
        )

    def without(self, group: Indices) -> Array:
        """(targets,). `group` holds positions among the counted observations."""
        rows, tied = self._leverage[group] / np.sqrt(self._diagonal[group, None]), np.isin(group, self._tied)
        if tied.any():
            places = np.searchsorted(self._tied, group[tied])
            root = linalg.cholesky(self._block[np.ix_(places, places)], lower=True)
            rows[tied] = linalg.solve_triangular(root, self._leverage[group[tied]], lower=True)
        _, sizes, ways = np.linalg.svd(rows, full_matrices=False)
        return self.now + self._rise(self._targets @ ways.T * sizes, 1 - sizes**2, 1.0).sum(axis=1)

    def with_each(self, sd: float) -> Array:
        """(targets, candidates), if each were measured with this error."""
        spread = np.square(self._candidates).sum(axis=1) + self._own + sd**2
        return self.now[:, None] - self._total(np.square(self._targets @ self._candidates.T)) / spread

    def best_next(self, target: int, sd: float, count: int) -> Iterator[Pick]:
        """The candidates that help one target most, each given those before it."""
        rows, candidates = self._targets if self._pooled else self._targets[[target]], self._candidates
        errors, free = self._own + sd**2, np.ones(len(candidates), bool)
        for _ in range(min(count, len(candidates))):
            spread = np.square(candidates).sum(axis=1) + errors
            best = int(np.where(free, np.square(rows @ candidates.T).sum(axis=0) / spread, -1).argmax())
            way, free[best] = candidates[best], False
            shrink = way / (spread[best] + (spread[best] * errors[best]) ** 0.5)  # updates the covariance's root
            rows, candidates = rows - np.outer(rows @ way, shrink), candidates - np.outer(candidates @ way, shrink)
            yield Pick(best, float(np.square(rows).sum() + self._constant[target]))

    def leave_one_out(self) -> tuple[Array, Array]:
        """Each counted observation less its prediction from all the others, and the sd that that should have."""
        slack = np.where(self._slack > _ALONE * self._diagonal, self._slack, np.nan)
        return self._residuals / slack, np.sqrt(self._sig / slack)

    def _total(self, squares: Array) -> Array:
        return squares.sum(axis=0, keepdims=True) if self._pooled else squares

    def _rise(self, shared: Array, slack: Array, precision: Array | float) -> Array:
        squares = self._total(np.square(shared)) / precision
        unbounded = np.where(squares > _NEGLIGIBLE * self.now[:, None], np.inf, 0)
        return np.where(slack > _ALONE, squares / np.maximum(slack, _ALONE), unbounded)


def _independent_parts(problem: Problem, structure: Array, rows: Array) -> tuple[Array, Array]:
    """For the field d: L with rows d = L z for white z, and the (r, m) covariances of z with d."""
    cross = problem.prior.multiply(structure, rows)
    gram = cross @ rows.T
    scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    strengths, vectors = np.linalg.eigh(gram / scale / scale[:, None])
    kept = strengths > _NEGLIGIBLE * max(strengths[-1], 0)
    roots, vectors = np.sqrt(strengths[kept]), vectors[:, kept]
    return scale[:, None] * vectors * roots, (vectors / roots / scale[:, None]).T @ cross
