"""Damped steps from a point s = X beta + d, whose prior term is carried along so that inv(Q) is never needed."""

from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array
from bgapest.inversion.cokriging import Cokriging
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.multipliers import Multipliers
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.problem import Problem


@dataclass(frozen=True)
class Point:
    """`energies` holds d' inv(C) d for each association's correlations C. `sides` is +1 or -1 at an active bound."""

    estimate: Array
    beta: Array
    energies: Array
    sides: Array

    def regularisation(self, problem: Problem, structure: Array) -> float:
        variances = [term.variance for term in problem.prior.terms(structure)]
        departure = self.beta - problem.drift.centre
        return float((self.energies / variances).sum() + departure @ problem.drift.precision @ departure) / 2


class Stepper:
    """`data` is the whitened y - h + H s. With `low_rank`, the prior is one."""

    def __init__(self, linear: Linearisation, structure: Array, data: Array, point: Point, low_rank: bool) -> None:
        self.linear, self.structure, self.data, self.point = linear, structure, data, point
        self.problem, self._low_rank = linear.problem, low_rank
        linear.cross(structure)
        self._gram = linear.gram(structure)
        self._deviation = point.estimate - self.problem.drift.apply(point.beta)

    def predicted(self, point: Point) -> float:
        """The objective there, if the model were linear."""
        residuals = self.data - self._seen(point.estimate)
        return float(residuals @ residuals / self.structure[-1] / 2) + point.regularisation(
            self.problem, self.structure
        )

    def levenberg_marquardt(self, damping: float) -> Point:
        """Damped in the prior's own metric. With no damping, this is the Gauss-Newton step."""
        problem, drift, kept = self.problem, self.problem.drift, damping / (1 + damping)
        sizes = np.bincount(drift.association)[drift.association]
        metric = drift.gram(1 / (sizes * problem.prior.diagonal(self.structure))) + drift.precision
        posterior = self._posterior(1 + damping, (1 - kept) * drift.precision + kept * metric)
        data = self.data - self.linear.seen_drift @ drift.centre - kept * self._seen(self._deviation)
        pull = kept * metric @ (self.point.beta - drift.centre)
        departure, weights, field = posterior.respond(data, pull)
        point = self._point(drift.centre + departure, kept, weights, field)
        bounds = problem.estimation_bounds
        if bounds is None or not bounds.outside(point.estimate).any():
            return point
        precondition = problem.prior.approximate_inverse_among(self.structure)
        sides = self.point.sides if len(self.point.sides) else None
        forces = Multipliers(posterior, bounds, precondition, self._low_rank).solve(point.estimate, sides)
        departure, weights, field = posterior.respond(data, pull, forces)
        point = self._point(drift.centre + departure, kept, weights, field)
        estimate = np.where(forces > 0, bounds.lower, np.where(forces < 0, bounds.upper, bounds.clip(point.estimate)))
        return Point(estimate, point.beta, point.energies, np.sign(forces))

    def nowak_cirpka(self, damping: float, alpha: float, gamma: float) -> Point:
        """The innovation and the projection of the old estimate, each damped in its own way. For unknown means."""
        precision, seen = self.problem.drift.precision, self._seen(self.point.estimate)
        pull = np.zeros(len(precision))
        innovation = self._posterior(1 + damping, precision).respond((1 + damping) ** -alpha * (self.data - seen), pull)
        projection = self._posterior((1 + damping) ** -gamma, precision).respond(seen, pull)
        beta, weights, field = (first + second for first, second in zip(innovation, projection))
        return self._point(beta, 0.0, weights, field)

    def _seen(self, field: Array) -> Array:
        return self.problem.observed.whiten(self.linear.jacobian @ field)

    def _posterior(self, inflation: float, precision: Array) -> Posterior:
        covariance = self._gram + inflation * self.structure[-1] * np.eye(len(self._gram))
        return Posterior(self.linear, self.structure, Cokriging(covariance, self.linear.seen_drift, precision))

    def _point(self, beta: Array, kept: float, weights: Array, field: Array) -> Point:
        """The new d is `kept` times the old one plus `field`, which is Q `weights`."""
        drift, old = self.problem.drift, kept * self._deviation
        variances = [term.variance for term in self.problem.prior.terms(self.structure)]
        energies = (
            kept**2 * self.point.energies + np.bincount(drift.association, weights * (2 * old + field)) * variances
        )
        return Point(drift.apply(beta) + old + field, beta, energies, np.zeros(0))
