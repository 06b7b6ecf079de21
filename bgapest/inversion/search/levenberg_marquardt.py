"""Damped Gauss-Newton (Levenberg-Marquardt) steps for the geostatistical objective.

The estimate is s = X beta + d. With the damping L, the step minimises the linearised objective plus L times the step's
own length in the prior's metric. That is cokriging with the errors inflated to (1 + L) R:

    d_new = L / (1 + L) d + Q H' xi.

Nowak and Cirpka's (2004) way of damping is here too. A step costs one n x n factorisation and no model run.
"""

from dataclasses import replace

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.bounds import Bounds
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.multipliers import Multipliers
from bgapest.inversion.posterior import Posterior, Solution
from bgapest.inversion.search.point import Point
from bgapest.inversion.solvers import step_posterior


class Stepper:
    """The solver for the steps from one `point`, on one linearisation.

    `data` is the whitened y - h(s) + H s. `bounds` are in estimation space.
    """

    def __init__(self, linear: Linearisation, data: Array, point: Point, bounds: Bounds | None) -> None:
        self._linear = linear
        self._drift = linear.problem.drift
        self._data = linear.rows.reduce(data)
        self._point = point
        self._bounds = bounds
        self._deviation = point.deviation(self._drift)

    def predicted_gain(self, target: Point) -> float:
        """Give the fall of the objective on the way to `target`, if the model were linear."""
        return self._linear_objective(self._point) - self._linear_objective(target)

    def levenberg_marquardt(self, damping: float) -> Point:
        """Give the step that is damped in the prior's own metric. With no damping, that is the Gauss-Newton step."""
        linear = self._linear
        drift = self._drift
        kept = damping / (1 + damping)  # the share of the old deviation that stays
        metric = drift.step_metric(linear.prior.diagonal()) + drift.precision
        posterior = self._posterior(1 + damping, (1 - kept) * drift.precision + kept * metric)
        data = self._data - linear.seen_drift @ drift.centre - kept * linear.seen(self._deviation)
        pull = kept * metric @ (self._point.beta - drift.centre)
        free = self._moved(drift.centre, kept, posterior.solve(data, pull))
        bounds = self._bounds
        if bounds is None or not bounds.outside(free.estimate).any():
            return free

        is_low_rank = any(association.projection for association in linear.problem.prior.associations)
        multipliers = Multipliers(posterior, bounds, linear.prior.preconditioner, is_low_rank)
        forces = multipliers.solve(free.estimate, self._point.active_bounds)
        held = self._moved(drift.centre, kept, posterior.solve(data, pull, forces))
        return replace(held, estimate=multipliers.on_bounds(held.estimate, forces), active_bounds=np.sign(forces))

    def nowak_cirpka(self, damping: float, alpha: float, gamma: float) -> Point:
        """Give Nowak and Cirpka's step, for unknown means: the innovation, and the projection of the old estimate."""
        precision = self._drift.precision
        no_pull = np.zeros(len(precision))
        seen = self._linear.seen(self._point.estimate)
        residuals = (1 + damping) ** -alpha * (self._data - seen)
        innovation = self._posterior(1 + damping, precision).solve(residuals, no_pull)
        projection = self._posterior((1 + damping) ** -gamma, precision).solve(seen, no_pull)
        total = Solution(*(first + second for first, second in zip(innovation, projection)))
        return self._moved(np.zeros(len(precision)), 0.0, total)

    def _linear_objective(self, point: Point) -> float:
        linear = self._linear
        residuals = self._data - linear.seen(point.estimate)
        misfit = float(residuals @ residuals / linear.errors.sig / 2)
        return misfit + point.regularisation(linear.prior, self._drift)

    def _posterior(self, inflation: float, precision: Array) -> Posterior:
        """Give the posterior with the errors' covariance inflated, and this precision for the means."""
        return step_posterior(self._linear, precision, inflation)

    def _moved(self, centre: Array, kept: float, solution: Solution) -> Point:
        """Give the point whose d is `kept` times the old one plus the solution's, and whose beta is from `centre`."""
        drift = self._drift
        old = kept * self._deviation
        beta = centre + solution.beta
        # With the change Q w, d' inv(Q) d grows by w' (2 old + Q w).
        growth = np.bincount(drift.association, solution.weights * (2 * old + solution.deviation))
        prior_terms = kept**2 * self._point.prior_terms + growth * self._linear.prior.variances
        return Point(drift.apply(beta) + old + solution.deviation, beta, prior_terms)
