"""A scenario's forecasts as the targets of data worth."""

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import InputError, listed
from bgapest.core.events import Notice
from bgapest.inversion.worth import OutsideTargets
from bgapest.jobs.forecast.choices import Choices
from bgapest.jobs.forecast.job import case_held, scenarios_of
from bgapest.jobs.forecast.members import estimate_member
from bgapest.jobs.forecast.scenario import Scenario, Sensitivities, Setting

_MOST_TARGETS = 500


def scenario_targets(setting: Setting, choices: Choices) -> tuple[list[str], OutsideTargets]:
    """Give the names of the scenarios' forecasts, and their linear forms. Each scenario takes one Jacobian."""
    names = []
    rows = []
    variances = []
    with case_held(setting):
        scenarios, minus = scenarios_of(setting, choices)
        if len(scenarios[0].questions) > _MOST_TARGETS:
            raise InputError(f"data worth takes at most {_MOST_TARGETS} forecasts of a scenario; choose some with --at")
        taken = _derivatives(minus, setting) if minus else None
        for scenario in scenarios:
            own = _derivatives(scenario, setting)
            prefix = f"{scenario.label}: " if len(scenarios) > 1 else ""
            names += [prefix + question.title for question in scenario.questions]
            rows.append(own.matrix - (taken.matrix if taken else 0))
            variances.append(_future_variances(own, taken))
    finished = setting.finished
    matrix = np.vstack(rows) * finished.case.transform.slope(finished.state.values)
    is_known = ~np.isnan(matrix.sum(axis=1))
    lacking = [name for name, known in zip(names, is_known) if not known]
    if not is_known.any():
        raise InputError(f"{listed(lacking)} is dry at the estimate or is a travel time; choose other forecasts")
    if lacking:
        text = f"{listed(lacking)} is dry at the estimate or is a travel time, so it has no derivatives and is left out"
        setting.listen(Notice(text, warning=True))
    kept = [name for name, known in zip(names, is_known) if known]
    return kept, OutsideTargets(matrix[is_known], np.concatenate(variances)[is_known])


def _derivatives(scenario: Scenario, setting: Setting) -> Sensitivities:
    with scenario.opened():
        return scenario.sensitivities(estimate_member(setting.finished))


def _future_variances(own: Sensitivities, taken: Sensitivities | None) -> Array:
    """Give the variance that the new periods add, which no measurement of today can lower."""
    others = taken.future if taken else {}
    total = np.zeros(len(own.matrix))
    for key in sorted(own.future.keys() | others.keys()):
        total += np.square(own.future.get(key, 0.0) - others.get(key, 0.0))
    return total
