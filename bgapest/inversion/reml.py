"""REML: fits the structural parameters by restricted maximum likelihood (`likelihood.py`), with no model run.

The fit is in the logs of the free parameters. To the deviance it adds the user's prior, and a weak one
(`weak_prior.py`) for the parameters that have none. A variance of --errors fitted may be 0, so its log is that of the
variance plus its group's white noise. It can then vanish, and come back.

The minimum is found by Newton steps on the average information. A new correlation length costs a set of products with
the prior, and a new variance does not. So the variances are fitted first, and a good start needs no new length at all.
The classic method has bgaPEST 1.0's own fit instead, in `methods/classic.py`.
"""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array, Mask
from bgapest.core.events import Finding
from bgapest.core.structure import SIG, Structure
from bgapest.inversion.cokriging import Singular
from bgapest.inversion.errors.left_out import LeftOut
from bgapest.inversion.likelihood import Slopes
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.problem import Problem
from bgapest.inversion.solvers import AnyLikelihood, likelihood_of
from bgapest.inversion.weak_prior import WeakPrior, prior_centres

_LONGEST_STEP = math.log(5)  # of one Newton step, over which the deviance is still roughly a parabola
_MOST_STEPS = 60  # they reach 10^40, and a fit from a fair start takes under ten
_MOST_HALVINGS = 8
_LEAST_CURVATURE = 1e-6  # makes a flat direction solvable
_VAGUE = 1.0  # a standard error in the log: the 95% range then spans a factor of 50
_UNDETERMINED = 100  # and beyond this, it is round-off
_DIFFERENCE = 1e-4  # in the log, for the curvature
_FAR_FROM_FITTED = 4  # chi2 / n at the linear problem's minimum
_STRONGEST_SIGNAL = 1e11  # over the errors' variance: five digits are then left
_VANISHED = 1e-9  # of its shift: a variance below this is round-off
# In the log of the likelihood: what a term of the fitted errors must gain. Chance gives the first about once in 40.
_TO_STAY = 1.5
_TO_ENTER = 2.5
_FASTEST_FALL = math.log(16)  # of a fitted error's variance in one fit, so that no early overfit has to be undone

# Correlation lengths, over the association's diameter. Beyond these, only variance over length matters.
_LONGEST = 10.0
_SHORTEST = 1e-4
_DIRECTIONS = 4
_TRIAL_STRETCH = math.log(2)  # of a ratio of squared distances
_USUAL_LENGTH = 0.1  # the second start, if the user's is more than a factor 3 from it


@dataclass(frozen=True)
class Reach:
    """How far a fit may go from the structure `origin`. With `of_thetas` at 0, only fitted errors move."""

    origin: Structure
    of_thetas: float  # in their logs


@dataclass(frozen=True)
class Candidate:
    """One set of logs, with its likelihood and the value that the fit minimises."""

    logs: Array
    likelihood: AnyLikelihood
    value: float


class Reml:
    """The fit of the free structural parameters on one linearisation. `present` is at its own structure.

    `offset` is H s - h(s) where the model was linearised. `left_out` is among its errors, if it has one.
    """

    def __init__(self, linear: Linearisation, offset: Array, left_out: LeftOut | None = None) -> None:
        self._linear = linear
        self._offset = offset
        self._model = linear.problem.structure
        self._start = self._model.free_values(self._model.start)
        self._extents = np.array([parameter.extent for parameter in self._model.free])
        self._is_length = self._extents > 0
        self._is_shape = np.array([parameter.is_shape for parameter in self._model.free])
        self.is_of_group = np.array([bool(parameter.group) for parameter in self._model.free])
        noise_scales = linear.problem.errors.noise_scales(linear.structure)
        self._shifts = np.array([noise_scales.get(parameter.name, 0.0) for parameter in self._model.free])
        self._noise_scales = noise_scales
        self._shortest = max(_SHORTEST, left_out.shortest_length) if left_out else _SHORTEST
        linear.multiply_out()  # the steps that follow need these products too
        likelihood = likelihood_of(linear, offset)
        self._largest_variances = _largest_variances(likelihood)
        growths = left_out.growths if left_out else ()
        self._weak_prior = WeakPrior(self._model, prior_centres(likelihood), growths)
        self.present = self._candidate(self.logs_of(linear.structure), likelihood)

    def logs_of(self, structure: Structure) -> Array:
        """Give the logs that stand for a structure in this fit."""
        return np.log(self._model.free_values(structure) + self._shifts)

    def at(self, logs: Array) -> Candidate:
        """Evaluate the fit's objective at some logs. It may raise `Singular`."""
        values = np.exp(logs) - self._shifts
        is_unmoved = logs == self.present.logs  # round-off there would call for new products with the prior
        values[is_unmoved] = self._model.free_values(self._linear.structure)[is_unmoved]
        values[values < _VANISHED * self._shifts] = 0
        linear = self._linear.at(self._model.with_free(values))
        linear.multiply_out()
        return self._candidate(logs, likelihood_of(linear, self._offset))

    def fit(self, tolerance: float, reach: Reach, second_start: bool) -> Candidate:
        """Find the minimum within `reach`, to within a gain of `tolerance`.

        `second_start` tries the usual correlation length too, since the likelihood is flat for one that is far off.
        """
        moving = self.is_of_group | (reach.of_thetas > 0)
        is_cheap = moving & ~self._is_length & ~self._is_shape
        start = self.present
        origin = self.logs_of(reach.origin)
        box = self._box(origin, reach.of_thetas, start.logs)
        best = self._descend(start, is_cheap, box, tolerance)
        if np.array_equal(is_cheap, moving):
            return best
        usual = start.logs.copy()
        usual[self._is_length] = np.log(max(_USUAL_LENGTH, self._shortest) * self._extents[self._is_length])
        if second_start and np.abs(usual - start.logs).max() > math.log(3):
            with suppress(Singular):
                other_box = self._box(np.where(self._is_length, usual, origin), reach.of_thetas, usual)
                other = self._descend(self.at(usual), is_cheap, other_box, tolerance)
                if other.value < best.value:
                    best = other
                    box = other_box
        if second_start:
            best = self._best_direction(best, is_cheap, box, tolerance)
        return self._descend(best, moving, box, tolerance)

    def _best_direction(
        self, start: Candidate, is_cheap: Mask, box: tuple[Array, Array], tolerance: float
    ) -> Candidate:
        """Try a stretch in four directions for each fitted angle, since at a ratio of 1 the angle has no slope."""
        best = start
        for place, parameter in enumerate(self._model.free):
            if not parameter.is_angle:
                continue
            origin = best.logs
            for turn in range(_DIRECTIONS):
                logs = origin.copy()
                logs[place] += turn * math.pi / _DIRECTIONS
                logs[place + 1] = max(abs(logs[place + 1]), _TRIAL_STRETCH)  # its ratio follows it
                with suppress(Singular):
                    other = self._descend(self.at(np.clip(logs, *box)), is_cheap, box, tolerance)
                    best = min(best, other, key=lambda candidate: candidate.value)
        return best

    def is_still_falling(self, fitted: Candidate, reach: Reach) -> bool:
        """Whether some fitted error has fallen as far as one fit allows, so the others cannot be judged yet."""
        floor = self.logs_of(reach.origin) - _FASTEST_FALL
        return bool((self.is_of_group & (fitted.logs < floor + _DIFFERENCE)).any())

    def pruned(self, fitted: Candidate, is_early: bool) -> Candidate:
        """Set each variance of the fitted errors to 0, if the data show it no better than chance would.

        It takes more to bring a term in than to keep it, so that one near the threshold does not come and go. While the
        search `is_early`, a term may be there only because all start large, so each must earn its place.
        """
        lowest, _ = self._limits()
        can_vanish = np.array([parameter.can_vanish for parameter in self._model.free])
        is_present = can_vanish & (fitted.logs > lowest + _VANISHED)
        if not is_present.any():
            return fitted
        shares = 1 - np.exp(lowest - fitted.logs)  # of the variance plus its shift
        rough_costs = shares**2 * np.diag(self._slopes(fitted, is_present).curvature) / 2
        doubtful = np.flatnonzero(is_present & (rough_costs < _TO_ENTER))
        for place in doubtful[np.argsort(rough_costs[doubtful], kind="stable")]:
            logs = fitted.logs.copy()
            logs[place] = lowest[place]
            was_present = not is_early and self.present.logs[place] > lowest[place] + _VANISHED
            with suppress(Singular):
                without = self.at(logs)
                if without.value - fitted.value < (_TO_STAY if was_present else _TO_ENTER):
                    fitted = without
        return fitted

    def log_errors(self) -> Array:
        """Give the standard errors of the logs, by the data and the user's prior. One with no minimum is infinite."""
        logs = self.present.logs
        lower, upper = self._limits()
        is_inside = (lower < logs - _DIFFERENCE) & (logs + _DIFFERENCE < upper)
        errors = np.full(len(logs), np.inf)
        if not is_inside.any():
            return errors
        # Fitted errors may be many, so their curvature stays the average information. That of the others is measured.
        present = self._without_weak_prior(self.present, is_inside)
        curvature = present.curvature.copy()
        is_measured = is_inside & ~self.is_of_group
        for place in np.flatnonzero(is_measured):
            step = _DIFFERENCE * (np.arange(len(logs)) == place)
            try:
                moved = self._without_weak_prior(self.at(logs + step), is_measured).gradient
            except Singular:
                return errors
            curvature[place, is_measured] = (moved - present.gradient)[is_measured] / _DIFFERENCE
        curvature = curvature[np.ix_(is_inside, is_inside)]
        eigenvalues, eigenvectors = np.linalg.eigh((curvature + curvature.T) / 2)
        errors[is_inside] = np.sqrt(eigenvectors**2 @ (1 / np.maximum(eigenvalues, 1e-12)))
        return np.where(errors < _UNDETERMINED, errors, np.inf)

    def _descend(self, start: Candidate, moving: Mask, box: tuple[Array, Array], tolerance: float) -> Candidate:
        """Take Newton steps in the `moving` logs, until the next one promises less than `tolerance`."""
        if not moving.any():
            return start
        best = start
        slopes = self._slopes(best, moving)
        for _ in range(_MOST_STEPS):
            step = _newton_step(slopes, moving, box[0] - best.logs, box[1] - best.logs)
            promised = -(slopes.gradient @ step + step @ slopes.curvature @ step / 2)
            if not promised >= tolerance:
                break
            better = self._lower_along(best, step)
            if better is None:
                break
            slopes = _with_secant(self._slopes(better, moving), slopes.gradient, better.logs - best.logs)
            best = better
        return best

    def _lower_along(self, start: Candidate, step: Array) -> Candidate | None:
        """Halve a step until it lowers the objective."""
        for halvings in range(_MOST_HALVINGS):
            with suppress(Singular):
                candidate = self.at(start.logs + step / 2**halvings)
                if candidate.value < start.value:
                    return candidate
        return None

    def _candidate(self, logs: Array, likelihood: AnyLikelihood) -> Candidate:
        priors = self._model.penalty(np.exp(logs)) + self._weak_prior.value(logs)
        return Candidate(logs, likelihood, likelihood.deviance + priors)

    def _slopes(self, candidate: Candidate, wanted: Mask) -> Slopes:
        """Give the slopes of the whole objective."""
        slopes = self._without_weak_prior(candidate, wanted)
        weak = self._weak_prior.slopes(candidate.logs)
        return Slopes(slopes.gradient + wanted * weak.gradient, slopes.curvature + weak.curvature)

    def _without_weak_prior(self, candidate: Candidate, wanted: Mask) -> Slopes:
        """Give the slopes of the deviance plus the user's prior."""
        structure = candidate.likelihood.linear.structure
        scales = {name: value + self._noise_scales.get(name, 0.0) for name, value in structure.items()}
        slopes = candidate.likelihood.slopes(wanted, scales)
        values = np.exp(candidate.logs)
        precision = self._model.precision
        gradient = values * (precision @ (values - self._start))
        return Slopes(slopes.gradient + wanted * gradient, slopes.curvature + precision * np.outer(values, values))

    def _box(self, centre: Array, reach: float, start: Array) -> tuple[Array, Array]:
        """Give the least and the most that each log may be: within its reach of the centre, or else at its start."""
        lower, upper = self._limits()
        lower = np.maximum(lower, centre - np.where(self.is_of_group, _FASTEST_FALL, reach))
        upper = np.minimum(upper, centre + np.where(self.is_of_group, np.inf, reach))
        return np.minimum(lower, start), np.maximum(upper, start)

    def _limits(self) -> tuple[Array, Array]:
        """Give the least and the most that each log may be. A length's start lies inside its limits."""
        shortest = np.minimum(self._shortest * self._extents, self._start)
        shortest = np.minimum(shortest, np.exp(self.present.logs))
        longest = np.maximum(_LONGEST * self._extents, self._start)
        least = np.where(self._is_length, shortest, self._shifts)
        most = np.where(self._is_length, longest, self._largest_variances)
        for place, parameter in enumerate(self._model.free):
            if parameter.limits:
                least[place], most[place] = parameter.limits
        with np.errstate(divide="ignore"):
            return np.log(least), np.log(most)


def _largest_variances(likelihood: AnyLikelihood) -> Array:
    """Give the most that each free variance may be.

    If the errors are stated far too small, the likelihood rises for ever with a variance that would fit their noise.
    So while the data are far from fitted, a variance stops where the systems can still be solved.
    """
    linear = likelihood.linear
    model = linear.problem.structure
    largest = np.full(len(model.free), np.inf)
    if likelihood.mean_square < _FAR_FROM_FITTED or model.place(SIG) is not None:
        return largest
    for association in linear.problem.prior.associations:
        name, covariance = next(iter(association.derivatives(linear.structure).items()))
        place = model.place(name)
        signal = likelihood.signal_variance(covariance)
        if place is not None and signal > 0:
            room = max(_STRONGEST_SIGNAL * linear.errors.sig / signal, 1)
            largest[place] = min(largest[place], room * linear.structure[name])
    return largest


def _newton_step(slopes: Slopes, moving: Mask, lowest: Array, highest: Array) -> Array:
    """Give the minimum of the parabola that the slopes describe, between the lowest and the highest step."""
    from scipy.optimize import lsq_linear

    eigenvalues, eigenvectors = np.linalg.eigh(slopes.curvature[np.ix_(moving, moving)])
    roots = np.sqrt(np.maximum(eigenvalues, _LEAST_CURVATURE))
    target = -(eigenvectors.T @ slopes.gradient[moving]) / roots
    bounds = (np.clip(lowest[moving], -_LONGEST_STEP, 0), np.clip(highest[moving], 0, _LONGEST_STEP))
    step = np.zeros(len(moving))
    step[moving] = lsq_linear(roots[:, None] * eigenvectors.T, target, bounds, method="bvls").x
    return step


def _with_secant(slopes: Slopes, last_gradient: Array, last_step: Array) -> Slopes:
    """Correct the curvature along the last step by the change of the gradient, as BFGS does.

    With few data the average information can be off by a factor, and the steps would then close in slowly.
    """
    change = slopes.gradient - last_gradient
    assumed = slopes.curvature @ last_step
    if not (change @ last_step > 0 and assumed @ last_step > 0):
        return slopes
    measured_part = np.outer(change, change) / (change @ last_step)
    assumed_part = np.outer(assumed, assumed) / (assumed @ last_step)
    return Slopes(slopes.gradient, slopes.curvature - assumed_part + measured_part)


def structure_findings(problem: Problem, structure: Structure, log_errors: Array) -> list[Finding]:
    """Name the fitted values that should not be trusted. `log_errors` are those of `Reml.log_errors`."""
    found = []
    free = problem.structure.free
    vague = [one.name for one, error in zip(free, log_errors) if error > _VAGUE and not one.group]
    if vague:
        text = f"the data barely determine the {', the '.join(vague)}"
        text += ". Such a value rests on its start, so check that; then hold it, or give it a prior"
        found.append(Finding("vague structure", text))
    for one in free:
        if one.extent and structure[one.name] >= 0.999 * _LONGEST * one.extent:
            text = (
                f"the {one.name} is at its limit, {_LONGEST:g} times the extent or its start; try var_type 1 (linear)"
            )
            found.append(Finding("length at limit", text))
    return found
