"""Finds the data that no field of the prior comes near, by a few model runs on wide draws of it.

A datum is out of reach if it lies beyond all the runs, by twice as much again as they spread, and by four errors.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure, RunError, listed
from bgapest.core.events import Notice
from bgapest.core.forward_model import Model, Run, outcomes_of
from bgapest.inversion.problem import Problem
from bgapest.prior.covariance import PriorFields

_PAIRS = 8  # of opposite draws. By chance, about one datum in 10,000 then seems out of reach
REACH_RUNS = 2 * _PAIRS + 1
_WIDER = 1.5  # times the prior's sd
_MARGIN = 2  # times the runs' own spread
_ERRORS = 4
_MEAN_STEP = 0.1  # of an association's size
_BENT = 0.5  # of the effect of moving the unknown means, which is only linear: the allowance for a model that is not


def reach_notices(problem: Problem, model: Model) -> Iterator[Notice]:
    """Run the model on draws of the prior, and name the data that lie far beyond them all."""
    drift = problem.drift
    centre = drift.apply(np.where(drift.unknown, drift.fit(problem.transform.forward(problem.start)), drift.centre))
    try:
        draws = _draws(problem)
    except RunError as error:
        yield Notice(f"The prior's reach is not checked, since it cannot be drawn from: {error}")
        return
    fields = [centre, *(centre + draws), *(centre - draws), *(centre + step for step in _mean_steps(problem))]
    simulated = _simulated(problem, model, fields)
    at_centre = simulated[0]
    drawn = simulated[1:REACH_RUNS]
    drawn = drawn[np.isfinite(drawn).all(axis=1)]
    if len(drawn) < _PAIRS or not np.isfinite(at_centre).all() or not np.isfinite(simulated[REACH_RUNS:]).all():
        yield Notice("the prior's reach is not checked, since too many runs on its draws failed", warning=True)
        return

    observed = problem.observed
    used = observed.used
    errors = problem.errors.at(problem.structure.start).stated_sds
    above = (1 + _MARGIN) * np.maximum(drawn.max(axis=0) - at_centre, 0) + _ERRORS * errors
    below = (1 + _MARGIN) * np.maximum(at_centre - drawn.min(axis=0), 0) + _ERRORS * errors
    gaps = observed.values[used] - at_centre
    sides = observed.limit_sides[used]
    shift = _best_shift(simulated[REACH_RUNS:] - at_centre, gaps, (sides == 0) / (above + below))
    gaps -= shift
    is_beyond = (gaps > above + _BENT * np.abs(shift)) | (-gaps > below + _BENT * np.abs(shift))
    far = np.flatnonzero(is_beyond & (sides * gaps >= 0))
    if not len(far):
        yield Notice(f"All the data are within the prior's reach, by {len(drawn)} runs on draws of it.")
        return
    far = far[np.argsort(-np.abs(gaps[far]) / np.where(gaps > 0, above, below)[far], kind="stable")]
    named = [
        f"{observed.name(used[place])} ({observed.values[used[place]]:.4g}, where {len(drawn)} draws gave "
        f"{drawn[:, place].min():.4g} to {drawn[:, place].max():.4g})"
        for place in far
    ]
    text = f"the prior cannot reach {listed(named)}. Check those data and their units, the model, and the prior's mean"
    yield Notice(f"{text} and variance", warning=True)


def _draws(problem: Problem) -> Array:
    """Draw wide fields about the prior's centre, with any means that have a prior."""
    drift = problem.drift
    fields = PriorFields(problem.prior.at(problem.structure.start), bool(drift.unknown.all()))
    randoms = [np.random.default_rng(number) for number in range(_PAIRS)]
    draws = fields.draw(randoms)
    for draw, random in zip(draws, randoms):
        draw += drift.apply(drift.root @ random.standard_normal(drift.root.shape[1]))
    return _WIDER * draws


def _mean_steps(problem: Problem) -> Iterator[Array]:
    """Give a step along each unknown mean and drift coefficient."""
    drift = problem.drift
    sizes = problem.relative_scale(problem.start)
    for beta in np.eye(len(drift.names))[drift.unknown]:
        direction = drift.apply(beta)
        size = sizes[direction != 0].mean() or 1.0
        yield _MEAN_STEP * size * direction / np.abs(direction).max()


def _simulated(problem: Problem, model: Model, fields: list[Array]) -> Array:
    """Give the counted simulated values for each field. They are NaN if it cannot be written, or its run fails."""
    runs = {}
    for number, field in enumerate(fields):
        values = problem.transform.back_clipped(field)
        if problem.bounds:
            values = problem.bounds.clip(values)
        with suppress(ModelFailure):
            if problem.allows(values):
                runs[number] = Run(problem.rounded(values, model), "a draw of the prior")
    used = problem.observed.used
    result = np.full((len(fields), len(used)), np.nan)
    for number, outcome in zip(runs, outcomes_of(model, list(runs.values()))):
        if not isinstance(outcome, ModelFailure):
            result[number] = outcome[used]
    return result


def _best_shift(responses: Array, gaps: Array, weights: Array) -> Array:
    """Give the sum of the unknown means' responses that comes nearest to the gaps, with little heed of the largest."""
    shift = np.zeros(len(gaps))
    if not len(responses):
        return shift
    robust = weights
    for _ in range(20):  # reweighted least squares, which closes in on the least absolute deviations
        shift = responses.T @ np.linalg.lstsq((responses * robust).T, gaps * robust, rcond=None)[0]
        robust = weights / np.sqrt(np.maximum(np.abs(gaps - shift) * weights, 0.1))
    return shift
