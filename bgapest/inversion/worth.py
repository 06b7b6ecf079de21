"""Data worth: how much each observation, group or new measurement narrows a target, with no model run.

Linearised, every simulated value is a row of A times r independent unknowns z: the parts of the field that the Jacobian
sees, the drift's coefficients, and what a budget or a rank leaves out. The data and the prior then form a least-squares
problem with the matrix [W A; I], where W whitens the errors. That is factored once, as orthogonal columns times a
triangle T. A target with the row t has the variance |t inv(T)|^2, and leaving data out or adding some is a change of
low rank. That costs O(n r^2 + r^2 m), and r is at most the smaller of n and m.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.deferred import linalg
from bgapest.inversion.errors.term import independent
from bgapest.inversion.independent_parts import IndependentParts, independent_parts
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.problem import Problem
from bgapest.inversion.state import State, linearised

OUTLIER = 3.5  # leave-one-out sds: by chance, one datum in 2,000 lies further out
_ALONE = 1e-13  # of a datum's own precision: with less to spare, nothing else fixes an unknown mean
_ROUND_OFF = 1e-14


@dataclass(frozen=True)
class Pick:
    """One step of a greedy design: the candidate's position, and the target's variance once it is measured too."""

    candidate: int
    variance: float


@dataclass(frozen=True)
class OutsideTargets:
    """Targets that are not among the case's observations, such as a scenario's forecasts.

    `rows` are their (k, m) derivatives in estimation space. `variances` are of what no parameter of the case moves.
    """

    rows: Array
    variances: Array


@dataclass(frozen=True)
class _Design:
    """The matrix A. Its r unknowns are the added errors' patterns, the field's parts, and the means, in that order."""

    matrix: Array  # (n, r)
    own_variances: Array  # (n,) of what the Jacobian leaves out, that no two observations share
    patterns: int  # of the added errors
    of_readings: int  # how many of those, the first, belong to the readings and not to the modelled values
    field: IndependentParts
    outside: Array  # (k, r) the rows of any outside targets
    means: Array  # takes the last unknowns to the drift's coefficients; those with no prior come last


class Worth:
    """The variances of some targets, with and without each datum.

    The targets are those `outside`, or the observations `forecasts`, or else the one mean variance of the field,
    in estimation space. Results have a row for each target. `candidates` are observations of weight 0.
    """

    def __init__(
        self,
        problem: Problem,
        state: State,
        forecasts: Indices,
        candidates: Indices,
        outside: OutsideTargets | None = None,
    ) -> None:
        linear = linearised(problem, state)
        used = problem.observed.used
        self._sig = linear.errors.sig
        self._targets_the_field = not (len(forecasts) or outside)
        design = _design(linear, np.unique(np.concatenate([used, forecasts, candidates])), outside)

        # Factor [W A; I]. The patterns of the added errors are among the unknowns, so W is without them.
        self._whitening = linear.errors.whitening.local()
        unknowns = design.matrix.shape[1]
        data_rows = self._whitening.whiten(design.matrix) / self._sig**0.5
        prior_rows = np.eye(unknowns - problem.drift.unknown.sum(), unknowns)  # an unknown mean has none
        orthogonal, triangle = linalg.qr(np.vstack([data_rows, prior_rows]), mode="economic", overwrite_a=True)
        orthogonal = self._orthogonal = orthogonal[: len(used)]

        # A row t becomes t inv(T), whose squares add up to its variance. No datum lowers what is `irreducible`.
        if self._targets_the_field:
            targets, self._irreducible = _field_target(linear, design)
        elif outside:
            targets = design.outside
            self._irreducible = outside.variances
        else:
            targets = design.matrix[forecasts]
            targets[:, : design.of_readings] = 0  # a forecast is of the modelled value, without a reading's error
            self._irreducible = design.own_variances[forecasts]
        self._targets = linalg.solve_triangular(triangle, targets.T, trans="T").T
        self._candidates = linalg.solve_triangular(triangle, design.matrix[candidates].T, trans="T").T
        self._candidates_irreducible = design.own_variances[candidates]
        self.now: Array = self._total(np.square(self._targets).sum(axis=1)) + self._irreducible  # with all the data

        self._prepare_leaving_out(linear, state.offset)

    def _prepare_leaving_out(self, linear: Linearisation, offset: Array) -> None:
        """Work out how much of each datum's precision and residual the other data leave to it."""
        problem = linear.problem
        used = problem.observed.used
        orthogonal = self._orthogonal
        self._precision = self._whitening.precision_diagonal()
        self._leverage = self._whitening.transposed(orthogonal)[used]
        self._slack = self._precision - np.square(self._leverage).sum(axis=1)  # the precision that the others leave
        at_prior_mean = linear.jacobian.apply(problem.drift.apply(problem.drift.centre))
        data = self._whitening.whiten(linear.errors.targets + offset - at_prior_mean)
        self._residuals = self._whitening.transposed(data - orthogonal @ (orthogonal.T @ data))[used]
        self._errors = linear.errors

    def without_each(self) -> Array:
        """Give the variances without each counted observation, as (targets, observations)."""
        shared = self._targets @ self._leverage.T
        return self.now[:, None] + self._rise(shared, self._slack / self._precision, self._precision)

    def without(self, group: Indices) -> Array:
        """Give the (targets,) variances without a group, which is some positions among the counted observations.

        Where errors are shared along a series, the group must hold all of it.
        """
        rows = self._orthogonal[group]
        correlated = self._whitening.correlated_places
        is_correlated = np.isin(group, correlated)
        if is_correlated.any():
            members = group[is_correlated]
            places = np.searchsorted(correlated, members)
            root = linalg.cholesky(self._whitening.correlated_precision[np.ix_(places, places)], lower=True)
            rows[is_correlated] = linalg.solve_triangular(root, self._leverage[members], lower=True)
        _, sizes, directions = np.linalg.svd(rows, full_matrices=False)
        shared = self._targets @ directions.T * sizes
        return self.now + self._rise(shared, 1 - sizes**2, 1.0).sum(axis=1)

    def with_each(self, sd: float) -> Array:
        """Give the variances if each candidate were measured with this error, as (targets, candidates)."""
        variances = np.square(self._candidates).sum(axis=1) + self._candidates_irreducible + sd**2
        return self.now[:, None] - self._total(np.square(self._targets @ self._candidates.T)) / variances

    def best_next(self, target: int, sd: float, count: int) -> Iterator[Pick]:
        """Pick the candidates that help one target most, each given those before it."""
        rows = self._targets if self._targets_the_field else self._targets[[target]]
        candidates = self._candidates
        errors = self._candidates_irreducible + sd**2
        is_free = np.ones(len(candidates), bool)
        for _ in range(min(count, len(candidates))):
            variances = np.square(candidates).sum(axis=1) + errors
            gains = np.square(rows @ candidates.T).sum(axis=0) / variances
            best = int(np.where(is_free, gains, -1).argmax())
            is_free[best] = False
            # Measuring it updates the root of the covariance.
            measured = candidates[best]
            shrinkage = measured / (variances[best] + (variances[best] * errors[best]) ** 0.5)
            rows = rows - np.outer(rows @ measured, shrinkage)
            candidates = candidates - np.outer(candidates @ measured, shrinkage)
            yield Pick(best, float(np.square(rows).sum() + self._irreducible[target]))

    def leave_one_out(self) -> tuple[Array, Array]:
        """Give each counted observation less its prediction from all the others, and the sd that that should have."""
        slack = np.where(self._slack > _ALONE * self._precision, self._slack, np.nan)
        errors = self._errors
        used = errors.observed.used
        residuals = self._residuals / slack + (errors.observed.values - errors.targets)[used]
        residuals[errors.observed.limit_sides[used] * residuals < 0] = 0  # an inequality that is met
        variances = self._sig / slack
        if errors.parts.inflation:
            variances -= errors.parts.inflation.diagonal[used]
        return residuals, np.sqrt(variances)

    def _total(self, squares: Array) -> Array:
        """Add up the rows, if they all belong to the one target that is the field's mean variance."""
        if self._targets_the_field:
            return squares.sum(axis=0, keepdims=True)
        return squares

    def _rise(self, shared: Array, slack: Array, precision: Array | float) -> Array:
        """Give the rise of each target's variance when data are left out. With no slack, it has no bound."""
        squares = self._total(np.square(shared)) / precision
        unbounded = np.where(squares > _ROUND_OFF * self.now[:, None], np.inf, 0)
        return np.where(slack > _ALONE, squares / np.maximum(slack, _ALONE), unbounded)


def _design(linear: Linearisation, observations: Indices, outside: OutsideTargets | None) -> _Design:
    """Give A, with the right rows for these observations."""
    drift = linear.problem.drift
    count = linear.jacobian.shape[0]
    added = linear.errors.added or independent(np.zeros(count))
    left_out = linear.errors.parts.left_out or independent(np.zeros(count))
    jacobian = linear.jacobian.factored(observations)
    own = len(jacobian.directions)
    more = outside.rows if outside else np.zeros((0, linear.prior.size))
    field = independent_parts(linear.prior, jacobian.products, more)
    means = np.hstack([drift.root, np.eye(len(drift.names))[:, drift.unknown]])
    responses = np.hstack(
        [field.loadings, np.vstack([drift.project(jacobian.directions), drift.project(more)]) @ means]
    )
    matrix = np.hstack([added.factor, jacobian.loadings @ responses[:own]])
    patterns = added.factor.shape[1]
    of_outside = np.pad(responses[own:], ((0, 0), (patterns, 0)))
    return _Design(matrix, left_out.diagonal, patterns, patterns - left_out.factor.shape[1], field, of_outside, means)


def _field_target(linear: Linearisation, design: _Design) -> tuple[Array, Array]:
    """Give rows whose variances add up to the field's mean variance, and the (1,) rest that no datum sees."""
    size = linear.prior.size
    of_means = linear.problem.drift.rows(slice(None)) @ design.means
    rows, explained = design.field.root_with(of_means)
    rows = np.pad(rows, ((0, 0), (design.patterns, 0)))
    unseen = linear.prior.diagonal().mean() - explained / size
    return rows / size**0.5, np.array([max(unseen, 0)])
