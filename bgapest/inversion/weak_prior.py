"""The weak prior on the logs x of the structural parameters, which keeps their fit finite and its limits honest.

A parameter that the user gave no prior gets one about its start value x0:

    ((x - x0)^4 + c^4)^(1/4) - c,    with c = ln 10.

That is nearly flat within a factor 3 of the start, and its slope is never above 1, which a few data outweigh.

A variance that is too small for the data to notice would stay at its start, and the limits would claim a smoothness
that nothing has shown. So x0 is then raised towards the variance that the data would notice (`prior_centres`).
Likewise a correlation length's x0 is at least the spacing of the parameters, below which all lengths look alike.

A variance of --errors fitted has no start. Its prior falls as a small power of the variance plus the white noise, so a
term that the data do not clearly support vanishes.

A Jacobian that leaves directions out adds a second part. Their variance v goes into the limits undiminished, yet it is
extrapolated from a few measured directions. Its most likely value is then well below its expected one, and the limits
would be too narrow. The term -ln v moves the fit to the expected value. It fades at 10 times the start's v.
"""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from bgapest.core.arrays import Array
from bgapest.inversion.likelihood import Slopes
from bgapest.inversion.problem import Problem
from bgapest.inversion.solvers import AnyLikelihood
from bgapest.inversion.structure import StructuralModel

_WIDTH = math.log(10)  # a guess at a variance or a length is seldom off by more
_NOTICED = 16  # degrees of freedom for signal. The pull is then 1/2 at two of them, and slight from eight
_DOUBT = 0.25  # that power. It is half of what one reading with no error at all would weigh
_UNSEEN = 1e-20  # of one such degree: round-off


class WeakPrior:
    """The prior above, about the logs `centres`. Each of the `growths` has the powers with which one v grows."""

    def __init__(self, model: StructuralModel, centres: Array, growths: Iterable[Mapping[str, float]]) -> None:
        self._centres = centres
        self._start = np.log(_starts(model))
        can_vanish = np.array([parameter.can_vanish for parameter in model.free])
        is_angle = np.array([parameter.is_angle for parameter in model.free])
        self._applies = (np.diag(model.precision) == 0) & ~can_vanish & ~is_angle
        self._doubts = _DOUBT * can_vanish
        # Associations that share their parameters count once.
        distinct = {tuple(growth): growth for growth in growths}
        self._powers = np.zeros((len(distinct), len(self._start)))
        for row, growth in zip(self._powers, distinct.values()):
            row[:] = [growth.get(parameter.name, 0.0) for parameter in model.free]

    def value(self, logs: Array) -> float:
        """Give the negative log of the prior's density, but for a constant."""
        departures = self._departures(logs)
        about_start = (departures**4 + _WIDTH**4) ** 0.25 - _WIDTH
        of_left_out = np.logaddexp(0, self._shortfalls(logs))
        return float(about_start.sum() + of_left_out.sum() + self._doubts @ logs)

    def slopes(self, logs: Array) -> Slopes:
        """Give the gradient and the curvature of `value`."""
        departures = self._departures(logs)
        sums = departures**4 + _WIDTH**4
        gradient = departures**3 / sums**0.75 + self._doubts
        curvature = np.diag(3 * _WIDTH**4 * departures**2 / sums**1.75)

        pulls = (1 + np.tanh(self._shortfalls(logs) / 2)) / 2  # the logistic function
        gradient -= pulls @ self._powers
        curvature += self._powers.T * pulls * (1 - pulls) @ self._powers
        return Slopes(gradient, curvature)

    def _shortfalls(self, logs: Array) -> Array:
        """Give the log of 10 times the start's v, over v."""
        return _WIDTH - self._powers @ (logs - self._start)

    def _departures(self, logs: Array) -> Array:
        return np.where(self._applies, logs - self._centres, 0)


def prior_centres(likelihood: AnyLikelihood) -> Array:
    """Give x0: the logs of the start values, with each variogram's variance raised if the data barely notice it.

    It is never raised so far that the field would differ by more than its own size, over a third of its extent.
    """
    linear = likelihood.linear
    problem = linear.problem
    model = problem.structure
    sizes = problem.relative_scale(problem.start)
    freedoms = np.zeros(len(model.free))
    rooms = np.full(len(model.free), np.inf)  # the factors by which the present variances may rise
    for association in problem.prior.associations:
        name, covariance = next(iter(association.derivatives(linear.structure).items()))
        place = model.place(name)
        if place is None:
            continue
        freedoms[place] += likelihood.signal_freedom(covariance)
        near, far = covariance.correlation.at_distances(np.array([0, association.places.diameter / 3]))
        semivariance = covariance.variance * (near - far if near > far else near)
        rooms[place] = min(rooms[place], sizes[association.points.columns].mean() ** 2 / semivariance)

    noticed = min(_NOTICED, len(problem.observed.used))  # no variance could give more
    factors = np.minimum(noticed / np.maximum(freedoms, _UNSEEN), rooms)
    raised = np.where(freedoms > _UNSEEN, factors * model.free_values(linear.structure), 0)
    return np.log(np.max([raised, _spacings(problem), _starts(model)], axis=0))


def _starts(model: StructuralModel) -> Array:
    """Give the free parameters' start values, and 1 for those that have none."""
    return np.array([1.0 if parameter.can_vanish else parameter.start for parameter in model.free])


def _spacings(problem: Problem) -> Array:
    """Give the usual distance between the parameters for each free correlation length, and 0 for the others."""
    model = problem.structure
    spacings = np.zeros(len(model.free))
    for association in problem.prior.associations:
        lengths = [(parameter, association.places) for term in association.terms for parameter in term.parameters]
        if in_time := association.in_time:
            lengths += [(parameter, in_time.grid.times) for parameter in in_time.parameters]
        for parameter, points in lengths:
            place = model.place(parameter.name)
            if parameter.extent and place is not None:
                spacings[place] = points.diameter / (points.dimensions**0.5 * points.size ** (1 / points.dimensions))
    return spacings
