"""The search of `--largest`, with real runs of a scenario."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import InputError, ModelFailure, listed
from bgapest.forecasting.largest import FactorSearch, sides_of
from bgapest.forecasting.odds import fewest_samples, samples_to_hold
from bgapest.forecasting.question import STAY_ABOVE, Question
from bgapest.forecasting.result import Allowance
from bgapest.jobs.forecast.members import Member
from bgapest.jobs.forecast.of_modflow import ModflowScenario
from bgapest.jobs.forecast.scenario import Scenario, answer_table
from bgapest.modflow.input_files import readable
from bgapest.modflow.table.units import unit_name

_FALL = "; a fall is a negative change, as in >-0.5"
_TRIAL_FACTORS = (1.0, 0.5, 0.1, 0.0)  # for the estimate, until two have run


def check_search(scenario: Scenario, reliability: float, count: int) -> None:
    """Refuse a search with no limit, or with too few samples."""
    if not any(one.has_limit for one in scenario.questions):
        raise InputError("--largest needs limits, and the table has none; give them in a column limit")
    needed = fewest_samples(reliability)
    if count < needed:
        raise InputError(
            f"--reliability {reliability:g} needs at least {needed} samples, and there are {count}. "
            f"Draw {5 * needed} or more with `bgapest sample --count`, so that the answer rests on several of them"
        )


def find_allowance(
    scenario: ModflowScenario, minus: Scenario | None, estimate: Member, samples: Sequence[Member], reliability: float
) -> Allowance:
    """Find the largest factor on the scenario's wells. The runs of `minus` must have been made."""

    def values_at(members: Sequence[Member], factor: float) -> Array:
        scenario.run(members, factor)
        table, failures = answer_table(scenario, members, factor)
        if minus:
            others, other_failures = answer_table(minus, members)
            table -= others
            failures = [one or other for one, other in zip(failures, other_failures)]
        table[list(map(bool, failures))] = np.inf
        return table

    def trial(chosen: Indices, factor: float) -> Array:
        return values_at([samples[number] for number in chosen], factor)

    points = []
    for factor in _TRIAL_FACTORS:
        (values,) = values_at([estimate], factor)
        points += [(factor, values)] if not np.isinf(values).any() else []
        if len(points) == 2:
            break
    else:
        raise ModelFailure(answer_table(scenario, [estimate])[1][0] or "the estimate does not run at lower rates")
    (high, at_high), (low, at_low) = points
    slopes = (at_high - at_low) / (high - low)
    sides = sides_of(scenario.questions, slopes, at_low)
    _refuse_unreachable(scenario.questions, sides * slopes, bool(minus))
    needed = samples_to_hold(reliability, len(samples))
    found = FactorSearch(trial, scenario.questions, sides, slopes, len(samples), needed).run(high)
    wells = scenario.prepared.scaled
    assert wells
    package = readable(wells.package.name)
    if found.held < needed:
        side = (
            "above" if sides[[one.title for one in scenario.questions].index(found.binding)] == STAY_ABOVE else "under"
        )
        hint = _FALL if minus else ""
        raise InputError(
            f"--largest {package}: even with no pumping there, all limits hold in only {found.held} of {len(samples)} "
            f"samples, and {needed} are needed. {found.binding} misses most, and must stay {side} its limit{hint}"
        )
    unit = unit_name("flow", scenario.prepared.survey.given.metres_per_unit, scenario.time_unit)
    pairs = zip(scenario.questions, sides.tolist())
    scenario.questions = [replace(one, side=side) if one.has_limit else one for one, side in pairs]
    return Allowance(package, reliability, found, found.factor * wells.peak, unit)


def _refuse_unreachable(questions: Sequence[Question], gains: Array, is_change: bool) -> None:
    """Refuse limits that higher rates only move away from. `gains` are the slopes of their margins."""
    limited = [row for row, one in enumerate(questions) if one.has_limit]
    if (gains[limited] > 0).all():
        names = listed([questions[row].title for row in limited])
        problem = f"--largest: higher rates move {names} away from the limit, so no rate would be too high"
        raise InputError(f"{problem}; check each limit's side and sign{_FALL if is_change else ''}")
