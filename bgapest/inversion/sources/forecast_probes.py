"""Probes: a few model runs that measure how much the forecasts respond to what a Jacobian leaves out.

The directions suit the data, and `errors/left_out.py` extrapolates from them. A forecast far from the data, or at one
point, can respond to quite other patterns, and would seem far too certain. So the model is run along a few random draws
of the posterior. What the Jacobian fails to predict of a run is its miss. Each forecast's own variance is corrected by
the difference between the real misses and the extrapolated ones. A forecast is any observation of weight 0.
"""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.deferred import Generator
from bgapest.core.errors import ModelFailure, RunError, listed
from bgapest.core.events import Finding
from bgapest.core.forward_model import Model, Run, outcomes_of
from bgapest.core.no_data import change
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.problem import Problem
from bgapest.inversion.search.state import Probes, SearchState
from bgapest.inversion.sources.direction_runs import DirectionRuns
from bgapest.prior.covariance import PriorFields

FEWEST_PROBES = 3  # with fewer, a variance has no finite expected value
ENOUGH_PROBES = 12  # they give an sd to within 20%
MOST_PROBES = 20  # and these to within 16%
FAILED_PROBES = "see the run log for the runs that failed"  # the remedy, if there were runs enough
_RMS_STEP = 0.15  # of the parameters' size: well above a model's noise, and still roughly linear
_DRAWS = 400  # of the extrapolated misses, which give their variance to within 7%
_TRUST = 8  # probes' worth of trust in the extrapolation, where the probes show less than it does


class _Step(NamedTuple):
    """One probe: its run, the share of its draw that it steps by, and the (n,) change that the Jacobian predicts."""

    run: Run
    share: float
    predicted: Array


def forecasts_of(problem: Problem) -> Indices:
    """Give the positions of the observations of weight 0."""
    return np.flatnonzero(problem.observed.weights == 0)


def probe_forecasts(posterior: Posterior, model: Model, state: SearchState, count: int, noise: Array | float) -> None:
    """Make `count` probes, and correct the forecasts' part of `state.left_out`. `noise` is the model's own sd.

    `state.probes` notes how many succeeded, and which forecasts now owe most of their variance to them.
    """
    steps = _steps(posterior, model, state, count)
    misses = []
    for step, outcome in zip(steps, outcomes_of(model, [step.run for step in steps])):
        if not isinstance(outcome, ModelFailure):
            misses.append((change(state.simulated, outcome) - step.predicted) / step.share)
    state.probes = Probes(len(misses))
    if len(misses) < FEWEST_PROBES:
        return

    random = np.random.default_rng(0)
    extrapolated = np.array([state.left_out.draw(random) for _ in range(_DRAWS)])
    noise_in_a_miss = noise / np.mean([step.share for step in steps])
    extrapolated += noise_in_a_miss * random.standard_normal(extrapolated.shape)

    forecasts = forecasts_of(posterior.problem)
    excess = _error_variances(posterior, forecasts, np.array(misses))
    excess -= _error_variances(posterior, forecasts, extrapolated)
    # Few runs may have shown too little. So a rise gets Student's t variance, and a fall is only partly believed.
    t_variance = len(misses) / (len(misses) - 2)
    believed = len(misses) / (len(misses) + _TRUST)
    excess *= np.where(excess > 0, t_variance, believed)

    diagonal = state.left_out.diagonal.copy()
    diagonal[forecasts] = np.maximum(diagonal[forecasts] + excess, 0)
    state.left_out = replace(state.left_out, diagonal=diagonal)
    _, sds = posterior.predictive(forecasts)
    state.probes.dominated = forecasts[excess > np.square(sds)].tolist()


def probe_findings(problem: Problem, probes: Probes, remedy: str) -> list[Finding]:
    """Name the forecasts whose sd is in doubt for want of probes."""
    if probes.count is None or probes.count >= ENOUGH_PROBES:
        return []
    if probes.count < FEWEST_PROBES:
        text = "too few model runs could check the forecasts (observations of weight 0), so their sd may be too small"
    elif probes.dominated:
        names = listed([problem.observed.name(index) for index in probes.dominated])
        text = f"the sd of the forecast(s) {names} is rough, since most of it rests on only {probes.count} model runs"
    else:
        return []
    return [Finding("rough forecasts", f"{text}; {remedy}")]


def _error_variances(posterior: Posterior, forecasts: Indices, misses: Array) -> Array:
    """Give the mean square error that (r, n) misses of the Jacobian would leave in each forecast.

    A miss that the data share is partly made up for, since the estimate fits them.
    """
    errors = misses[:, forecasts].T - posterior.predicted_changes(forecasts, misses.T)
    return np.square(errors).mean(axis=1)


def _steps(posterior: Posterior, model: Model, state: SearchState, count: int) -> list[_Step]:
    """Give up to `count` probes. One is passed over if its field cannot be drawn, or its values cannot be written."""
    stepping = DirectionRuns(posterior.problem, model, state)
    steps = []
    with suppress(RunError):  # the estimate stands without them
        fields = PriorFields(stepping.prior, unknown_means=True)
        for number in range(1, count + 1):
            draw = _posterior_draw(posterior, fields, np.random.default_rng(number))
            share = _share_to_step(stepping, draw)
            step = share * draw
            if room := stepping.room(slice(None)):
                step = np.where(room.outside(step), room.clip(-step), step)
            with suppress(ModelFailure):
                values, made = stepping.written(slice(None), step)
                run = Run(values, f"probe {number} of the forecasts")
                steps.append(_Step(run, share, posterior.linear.jacobian.apply(made)))
    return steps


def _posterior_draw(posterior: Posterior, fields: PriorFields, random: Generator) -> Array:
    """Draw an (m,) error of the estimate: a field of the prior, less what noisy data would have shown of it."""
    linear = posterior.linear
    (field,) = fields.draw([random])
    data = linear.seen(field)
    data += linear.errors.sig**0.5 * random.standard_normal(len(data))
    shown = posterior.solve(data, np.zeros(len(posterior.problem.drift.names)))
    return field - posterior.problem.drift.apply(shown.beta) - shown.deviation


def _share_to_step(stepping: DirectionRuns, draw: Array) -> float:
    """Give the share of a draw that moves no association by more than the RMS step."""
    share = 1.0
    for association, unit in zip(stepping.problem.prior.associations, stepping.units):
        rms = float(np.square(draw[association.points.columns]).mean() ** 0.5)
        share = min(share, _RMS_STEP * unit / max(rms, 1e-300))
    return share
