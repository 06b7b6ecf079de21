"""The restricted likelihood of the structural parameters, on one linearisation (Kitanidis 1995).

With z = y - h(s) + H s, C = H Q H' + R and F = H X, minus its log is the deviance

    (ln det C + ln det(F' inv(C) F + P) + z' Xi z) / 2,

where P is the prior precision of the means, and Xi takes z to the cokriging weights xi. If D is the derivative of C by
the log of a parameter, the deviance has the slope (trace(Xi D) - xi' D xi) / 2. Its curvature is about
xi' D1 Xi D2 xi / 2: the average information of Gilmour, Thompson and Cullis (1995).

All of it costs O(k^3) for k rows, and k products with the prior for each new correlation.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bgapest.core.arrays import Array, Mask
from bgapest.core.structure import SIG, Structure
from bgapest.inversion.cokriging import ReducedData, cokriging
from bgapest.inversion.errors.term import AddedErrors, Derivative, ProcessChange
from bgapest.inversion.linearisation import Linearisation
from bgapest.prior.correlations import Covariance

_ALONE = 1e-13  # of a datum's own precision: with less to spare, nothing else fixes an unknown mean


@dataclass(frozen=True)
class Slopes:
    """The gradient of a function of the free parameters' logs, and an approximation of its curvature."""

    gradient: Array
    curvature: Array


class _Effect(NamedTuple):
    """What one derivative D of the data's covariance does: the deviance's slope, and the whitened D xi."""

    slope: float
    moved: Array

    def times(self, factor: float) -> "_Effect":
        """Give the effect of a multiple of D."""
        return _Effect(factor * self.slope, factor * self.moved)


class Likelihood:
    """The restricted likelihood at the structure of `linear`. Making one may raise `Singular`.

    `offset` is H s - h(s) where the model was linearised.
    """

    def __init__(self, linear: Linearisation, offset: Array) -> None:
        self.linear = linear
        self._offset = offset
        self._sig = linear.errors.sig
        self._data = ReducedData(linear, linear.data(offset))
        self._system = cokriging(linear)
        centre = linear.problem.drift.centre
        of_whitening = linear.errors.whitening.log_determinant / 2
        self.deviance = self._data.deviance(self._system, centre, self._sig) + of_whitening
        self._xi, self._beta = self._system.solve(self._data.seen - self._system.drift @ centre)  # on the k rows
        self._whole_xi = linear.rows.expand(self._xi) + self._data.rest / self._sig  # on all whitened observations

    def slopes(self, wanted: Mask, scales: Structure | None = None) -> Slopes:
        """Give the deviance's slopes by the logs of the free parameters. Those not `wanted` get 0, and cost nothing.

        If `scales` has a parameter's value plus some shift, the slope is by the log of that sum.
        """
        gradient = np.zeros(len(wanted))
        moved = np.zeros((len(self._whole_xi), len(wanted)))
        for place, effect in self._effects(wanted, scales or self.linear.structure):
            gradient[place] += effect.slope
            moved[:, place] += effect.moved
        information = moved.T @ self._projected(moved) / 2
        return Slopes(gradient, (information + information.T) / 2)

    @property
    def logarithm(self) -> float:
        """The log of the likelihood, with all its constants. An unknown coefficient has a flat prior of density 1."""
        problem = self.linear.problem
        known = ~problem.drift.unknown
        freedom = len(problem.observed.used) - np.count_nonzero(~known)
        _, of_prior = np.linalg.slogdet(problem.drift.precision[np.ix_(known, known)])
        return float(of_prior - freedom * np.log(2 * np.pi)) / 2 - self.deviance

    @property
    def mean_square(self) -> float:
        """The chi2 / n of the residuals at the minimum of the linear problem."""
        return self._sig * float(np.square(self._whole_xi).mean())

    def leave_one_out(self) -> tuple[Array, Array]:
        """Give each counted observation less its prediction from all the others, and the variance of that.

        The variance is infinite for one that alone fixes an unknown mean.
        """
        whitening = self.linear.errors.whitening
        slack = self._projector_diagonal
        is_alone = slack * self._sig <= _ALONE * whitening.precision_diagonal()
        slack = np.where(is_alone, 1.0, slack)
        residuals = self.weights[whitening.used] / slack
        return np.where(is_alone, 0.0, residuals), np.where(is_alone, np.inf, 1 / slack)

    def implied_offsets(self, rows: Mask) -> tuple[Array, Array]:
        """Give, for each series, the offset of its `rows` that the other data imply, and the variance of that.

        The variance is infinite for a series that has no such rows, or that alone fixes an unknown mean.
        """
        from scipy.sparse import csr_array

        whitening = self.linear.errors.whitening
        used = whitening.used
        labels = self.linear.problem.observed.series.labels
        summing = csr_array((np.ones(len(used)), (labels[used], np.arange(len(used)))), (labels.max() + 1, len(used)))
        own = summing @ np.square(whitening.local().whiten(rows.astype(float))) / self._sig
        of_rows = summing * rows[used]
        of_patterns = np.square(of_rows @ whitening.low_rank_root()).sum(axis=1) / self._sig
        seen = of_rows @ self._unwhitened_rows
        slack = own - of_patterns - np.einsum("ij,ij->i", seen @ self._explained, seen)
        is_alone = slack <= _ALONE * own
        slack = np.where(is_alone, 1.0, slack)
        offsets = of_rows @ self.weights[used] / slack
        return np.where(is_alone, 0.0, offsets), np.where(is_alone, np.inf, 1 / slack)

    def fitted_values(self) -> Array:
        """Give the (n,) modelled values at the minimum of the linear problem."""
        linear = self.linear
        drift = linear.problem.drift
        estimate = drift.apply(drift.centre + self._beta) + linear.field(self._xi)
        return linear.jacobian.apply(estimate) - self._offset

    @cached_property
    def weights(self) -> Array:
        """The (n,) cokriging weights in the observations' own units: W' xi."""
        return self.linear.errors.whitening.transposed(self._whole_xi)

    @cached_property
    def explained_root(self) -> Array:
        """The C, on the counted rows, with W' Xi W = inv(R without its low rank) - C C'."""
        whitening = self.linear.errors.whitening
        shares, vectors = np.linalg.eigh(self._explained)
        kept = shares > 0
        of_signal = self._unwhitened_rows @ (vectors[:, kept] * np.sqrt(shares[kept]))
        return np.hstack([whitening.low_rank_root() / self._sig**0.5, of_signal])

    def signal_freedom(self, covariance: Covariance) -> float:
        """Give the degrees of freedom for signal of one part of the prior: how many things the data tell of it."""
        gram = self.linear.rows.gram(covariance.correlation)
        return covariance.variance * float(np.vdot(self._projector, gram))

    def signal_variance(self, covariance: Covariance) -> float:
        """Give the variance that one part of the prior gives the whitened data, in sum."""
        return covariance.variance * float(np.trace(self.linear.rows.gram(covariance.correlation)))

    def _effects(self, wanted: Mask, scales: Structure) -> Iterator[tuple[int, _Effect]]:
        """Give the effect of each term's derivative by each wanted parameter, with that parameter's place."""
        linear = self.linear
        problem = linear.problem
        places = {name: problem.structure.place(name) for name in linear.structure}
        chosen = {name: place for name, place in places.items() if place is not None and wanted[place]}
        for association in problem.prior.associations:
            for name, derivative in association.derivatives(linear.structure).items():
                if name in chosen:
                    effect = self._of_gram(linear.rows.gram(derivative.correlation))
                    yield chosen[name], effect.times(derivative.variance)
        for term in problem.errors.terms:
            for by_error in term.derivatives(linear.structure, scales):
                if chosen.keys() & by_error.names:
                    for name, effect in zip(by_error.names, self._of_errors(by_error)):
                        if name in chosen:
                            yield chosen[name], effect.times(scales[name])
        if SIG in chosen:  # it scales all of R but the added errors
            yield chosen[SIG], self._of_all_errors()
            if linear.errors.added:
                (effect,) = self._of_errors(Derivative((SIG,), linear.errors.added, -1.0))
                yield chosen[SIG], effect

    def _of_gram(self, gram: Array) -> _Effect:
        """Give the effect of a D that is known on the k rows."""
        moved = gram @ self._xi
        slope = (float(np.vdot(self._projector, gram)) - self._xi @ moved) / 2
        return _Effect(slope, self.linear.rows.expand(moved))

    def _of_all_errors(self) -> _Effect:
        """Give the effect of D = R, which whitens to sig I."""
        trace = self._sig * np.trace(self._projector) + self._data.rest_count
        slope = (trace - self._sig * self._whole_xi @ self._whole_xi) / 2
        return _Effect(slope, self._sig * self._whole_xi)

    def _of_errors(self, derivative: Derivative) -> Iterator[_Effect]:
        """Give the effect for each name of a derivative, which is in the observations' own units."""
        whitening = self.linear.errors.whitening
        used = whitening.used
        matrix = derivative.matrix
        if isinstance(matrix, ProcessChange):
            traces = self._process_traces(matrix)
        else:
            assert isinstance(matrix, AddedErrors)
            traces = self._added_traces(matrix)
        moved = matrix.multiply(self.weights)
        slopes = (traces - (self.weights * moved)[used]) / 2

        count = len(derivative.names)
        is_own = np.ones((len(moved), 1), bool)
        if derivative.owners is not None:
            is_own = derivative.owners[:, None] == np.arange(count)
        whitened = whitening.whiten(is_own * moved[:, None])
        for slope, column, factor in zip(slopes @ is_own[used], whitened.T, np.broadcast_to(derivative.factors, count)):
            yield _Effect(float(slope), column).times(factor)

    def _added_traces(self, errors: AddedErrors) -> Array:
        """Give each counted row's part of trace(Xi D), for a D that is a diagonal plus a low rank."""
        whitening = self.linear.errors.whitening
        traces = errors.diagonal[whitening.used] * self._projector_diagonal
        if errors.factor.size:
            projected = whitening.transposed(self._projected(whitening.whiten(errors.factor)))
            traces += np.einsum("ij,ij->i", errors.factor, projected)[whitening.used]
        return traces

    def _process_traces(self, change: ProcessChange) -> Array:
        """Give each counted row's part of trace(Xi D), for a small change D of a process along the sites' series."""
        errors = self.linear.errors
        whitening = errors.whitening
        others = [process for process in errors.parts.processes if process.is_steady != change.after.is_steady]
        (whole,) = (process for process in errors.parts.processes if process.is_steady == change.after.is_steady)
        variances = whole.sds**2 + (change.after.sds**2 - change.before.sds**2)
        changed = whitening.with_processes([*others, replace(change.after, sds=np.sqrt(variances))], self._sig)
        of_errors_alone = changed.process_log_determinants() - whitening.process_log_determinants()
        counted = ProcessChange(change.before.among(whitening.used), change.after.among(whitening.used))
        return of_errors_alone - counted.quadratic_shares(self.explained_root)

    @property
    def _explained(self) -> Array:
        """The part of the errors' precision that the field and the means take up, on the k rows."""
        return np.eye(len(self._projector)) / self._sig - self._projector

    @cached_property
    def _unwhitened_rows(self) -> Array:
        """W' U, on the counted rows."""
        whitening = self.linear.errors.whitening
        return whitening.transposed_counted(self.linear.rows.basis)

    def _projected(self, whitened: Array) -> Array:
        """Give Xi times some whitened data. What the k rows do not see is pure error."""
        rows = self.linear.rows
        return rows.expand(self._projector @ rows.reduce(whitened)) + rows.unexplained(whitened) / self._sig

    @cached_property
    def _projector(self) -> Array:
        """Xi on the k rows."""
        return self._system.projector()

    @cached_property
    def _projector_diagonal(self) -> Array:
        """The diagonal of W' Xi W, among the counted observations."""
        unwhitened = self._unwhitened_rows
        if not self._data.rest_count:
            return np.einsum("ij,ij->i", unwhitened @ self._projector, unwhitened)
        explained = np.einsum("ij,ij->i", unwhitened @ self._explained, unwhitened)
        return self.linear.errors.whitening.precision_diagonal() / self._sig - explained
