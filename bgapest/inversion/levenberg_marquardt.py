"""Damped Gauss-Newton (Levenberg-Marquardt) steps for the geostatistical objective.

The estimate is s = X beta + d. With the damping L, the step minimises the linearised objective plus L times the step's
own length in the prior's metric. That is cokriging with the errors inflated to (1 + L) R:

    d_new = L / (1 + L) d + Q H' xi.

The prior term d' inv(Q) d is updated along with d, so inv(Q) is never needed. Nowak and Cirpka's (2004) way of damping
is here too. A step costs one n x n factorisation and no model run.
"""

from dataclasses import dataclass, field

import numpy as np

from bgapest.core.arrays import Array, nothing
from bgapest.core.bounds import Bounds
from bgapest.inversion.cokriging import Cokriging
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.multipliers import Multipliers
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.problem import Problem


@dataclass(frozen=True)
class Point:
    """An estimate, with what is needed to evaluate its prior term."""

    estimate: Array = field(default_factory=nothing)  # (m,) in estimation space, before any rounding
    beta: Array = field(default_factory=nothing)  # the drift's coefficients
    prior_terms: Array = field(default_factory=nothing)  # d' inv(C) d for each association's correlations C
    active_bounds: Array = field(default_factory=nothing)  # (m,) +1 at a lower bound and -1 at an upper one, or empty

    def regularisation(self, problem: Problem, structure: Array) -> float:
        variances = [term.variance for term in problem.prior.terms(structure)]
        departure = self.beta - problem.drift.centre
        return float((self.prior_terms / variances).sum() + departure @ problem.drift.precision @ departure) / 2


class Stepper:
    """The steps from one `point` on one linearisation.

    `data` is the whitened y - h(s) + H s. `low_rank` says that the prior covariance is singular. `bounds`, in
    estimation space, replace the problem's.
    """

    def __init__(
        self,
        linear: Linearisation,
        structure: Array,
        data: Array,
        point: Point,
        low_rank: bool,
        bounds: Bounds | None = None,
    ) -> None:
        self.linear, self.structure, self.data, self.point = linear, structure, linear.reduce(data), point
        self.problem, self._low_rank = linear.problem, low_rank
        self._bounds = bounds or linear.problem.estimation_bounds
        linear.cross(structure)
        self._gram = linear.gram(structure)
        self._deviation = point.estimate - self.problem.drift.apply(point.beta)

    def predicted(self, point: Point) -> float:
        """The objective there, if the model were linear."""
        residuals = self.data - self.linear.seen(point.estimate)
        return float(residuals @ residuals / self.structure[-1] / 2) + point.regularisation(
            self.problem, self.structure
        )

    def levenberg_marquardt(self, damping: float) -> Point:
        """Damped in the prior's own metric. With no damping, this is the Gauss-Newton step."""
        problem, drift, kept = self.problem, self.problem.drift, damping / (1 + damping)
        sizes = np.bincount(drift.association)[drift.association]
        metric = drift.gram(1 / (sizes * problem.prior.diagonal(self.structure))) + drift.precision
        posterior = self._posterior(1 + damping, (1 - kept) * drift.precision + kept * metric)
        data = self.data - self.linear.seen_drift @ drift.centre - kept * self.linear.seen(self._deviation)
        pull = kept * metric @ (self.point.beta - drift.centre)
        departure, weights, change = posterior.respond(data, pull)
        point = self._point(drift.centre + departure, kept, weights, change)
        bounds = self._bounds
        if bounds is None or not bounds.outside(point.estimate).any():
            return point
        precondition = problem.prior.approximate_inverse_among(self.structure)
        signs = self.point.active_bounds if len(self.point.active_bounds) else None
        forces = Multipliers(posterior, bounds, precondition, self._low_rank).solve(point.estimate, signs)
        departure, weights, change = posterior.respond(data, pull, forces)
        point = self._point(drift.centre + departure, kept, weights, change)
        estimate = np.where(forces > 0, bounds.lower, np.where(forces < 0, bounds.upper, bounds.clip(point.estimate)))
        return Point(estimate, point.beta, point.prior_terms, np.sign(forces))

    def nowak_cirpka(self, damping: float, alpha: float, gamma: float) -> Point:
        """The innovation and the projection of the old estimate, each damped in its own way. For unknown means."""
        precision, seen = self.problem.drift.precision, self.linear.seen(self.point.estimate)
        pull = np.zeros(len(precision))
        innovation = self._posterior(1 + damping, precision).respond((1 + damping) ** -alpha * (self.data - seen), pull)
        projection = self._posterior((1 + damping) ** -gamma, precision).respond(seen, pull)
        beta, weights, change = (first + second for first, second in zip(innovation, projection))
        return self._point(beta, 0.0, weights, change)

    def _posterior(self, inflation: float, precision: Array) -> Posterior:
        covariance = self._gram + inflation * self.structure[-1] * np.eye(len(self._gram))
        return Posterior(self.linear, self.structure, Cokriging(covariance, self.linear.seen_drift, precision))

    def _point(self, beta: Array, kept: float, weights: Array, change: Array) -> Point:
        """The new d is `kept` times the old one plus `change`, which is Q `weights`."""
        drift, old = self.problem.drift, kept * self._deviation
        variances = [term.variance for term in self.problem.prior.terms(self.structure)]
        prior_terms = (
            kept**2 * self.point.prior_terms + np.bincount(drift.association, weights * (2 * old + change)) * variances
        )
        return Point(drift.apply(beta) + old + change, beta, prior_terms, nothing())
