"""The one path from an estimate to a forecast, for the command line and for Python."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import ModelFailure, RunError, listed, plural
from bgapest.core.events import Notice
from bgapest.forecasting.attribution import sources_of_spread
from bgapest.forecasting.result import Outlook
from bgapest.jobs.finished import Finished
from bgapest.jobs.forecast import of_any_model
from bgapest.jobs.forecast.allowance import check_search, find_allowance
from bgapest.jobs.forecast.choices import Choices
from bgapest.jobs.forecast.members import USUAL_COUNT, Ensemble, Member, draw_samples, estimate_member, stored_samples
from bgapest.jobs.forecast.of_modflow import ModflowScenario
from bgapest.jobs.forecast.pictures import Pictures
from bgapest.jobs.forecast.scenario import Scenario, Setting, answer_table
from bgapest.jobs.forecast.simulations import Simulations
from bgapest.jobs.modflow_case import layout_of
from bgapest.jobs.runs import require_cluster
from bgapest.output.forecasts import summary_lines
from bgapest.storage.locks import locked


def scenarios_of(setting: Setting, choices: Choices) -> tuple[list[Scenario], Scenario | None]:
    """Read and check the scenarios, and the one that is taken from them. The case must be locked."""
    require_cluster(setting.options)
    layout = None if setting.options.functions else layout_of(setting.finished.case)
    if layout:
        scenarios, minus = Simulations(setting, layout).scenarios(choices)
    else:
        scenarios, minus = of_any_model.scenarios_of(setting, choices)
    seen: dict[str, int] = {}
    for scenario in filter(None, [*scenarios, minus]):
        seen[scenario.label] = seen.get(scenario.label, 0) + 1
        if seen[scenario.label] > 1:
            scenario.label += f" ({seen[scenario.label]})"
        for note in scenario.notes:
            setting.listen(Notice(f"{scenario.label}: {note}"))
        for warning in scenario.warnings:
            setting.listen(Notice(f"{scenario.label}: {warning}", warning=True))
    return scenarios, minus


def case_held(setting: Setting) -> AbstractContextManager[None]:
    """Lock the case, if it has files."""
    if setting.log:
        return locked(setting.finished.case, setting.listen)
    return nullcontext()


class ForecastJob:
    """One forecast. `ensemble` is the samples to use; without it they are read, or else drawn."""

    def __init__(self, setting: Setting, choices: Choices, ensemble: Ensemble | None = None) -> None:
        self._setting = setting
        self._choices = choices
        self._ensemble = ensemble or stored_samples(setting.finished, choices)
        self._estimate = estimate_member(setting.finished)
        self._warnings: dict[str, None] = {}  # that are yet to be told
        self._parts_taken: dict[str, Array] = {}  # of the scenario that is taken from the others

    def run(self) -> tuple[list[Outlook], list[str]]:
        """Give each scenario's outlook, and the samples' labels. All input is checked before any run."""
        setting = self._setting
        choices = self._choices
        with case_held(setting):
            scenarios, minus = scenarios_of(setting, choices)
            every = [*filter(None, [minus]), *scenarios]
            if choices.largest:
                count = len(self._ensemble.members) if self._ensemble else choices.count or USUAL_COUNT
                check_search(scenarios[0], choices.reliability, count)
            for scenario in every if not self._ensemble else ():  # before the samples cost their runs
                with scenario.opened():
                    self._run_estimate(scenario, scenario is minus)
        ensemble = self._ensemble or draw_samples(
            setting.finished, choices, setting.options, setting.resume, setting.listen
        )
        with case_held(setting):
            if minus:
                with minus.opened():
                    self._run_estimate(minus, is_minus=True)
                    minus.run(ensemble.members)
                    self._parts_taken = minus.linear_parts(self._estimate, ensemble.members)
            outlooks = [self._outlook(scenario, minus, ensemble) for scenario in scenarios]
        self._tell(outlooks, ensemble, sum(scenario.runs_made for scenario in every))
        return outlooks, [member.label.removeprefix("sample ") for member in ensemble.members]

    def _run_estimate(self, scenario: Scenario, is_minus: bool) -> None:
        scenario.run([self._estimate])
        answers = scenario.answers(self._estimate)
        if isinstance(answers, ModelFailure) and (is_minus or not self._choices.largest):  # lower rates may run
            raise RunError(f"the scenario {scenario.label} does not run with the estimate: {answers}")

    def _outlook(self, scenario: Scenario, minus: Scenario | None, ensemble: Ensemble) -> Outlook:
        choices = self._choices
        members = [self._estimate, *ensemble.members]
        allowance = None
        factor = 1.0
        with scenario.opened():
            if choices.largest and isinstance(scenario, ModflowScenario):
                allowance = find_allowance(scenario, minus, self._estimate, ensemble.members, choices.reliability)
                factor = allowance.found.factor
            else:
                self._run_estimate(scenario, is_minus=False)
            scenario.run(members, factor)
            parts = scenario.linear_parts(self._estimate, ensemble.members, factor)
        table, failures = answer_table(scenario, members, factor)
        questions = scenario.questions
        doubts = list(scenario.doubts(table))
        if minus:
            others, other_failures = answer_table(minus, members)
            is_lost = np.isnan(others[1:]) & ~np.array(list(map(bool, other_failures[1:])))[:, None]
            questions = [
                replace(one, lost_side=0) if lost else one for one, lost in zip(questions, is_lost.any(axis=0))
            ]
            table -= others
            parts = _less(parts, self._parts_taken)
            failures = [one or other for one, other in zip(failures, other_failures)]
        failed = np.array(list(map(bool, failures[1:])))
        if failed.all():
            raise RunError(f"no sample runs in the scenario {scenario.label}: {failures[1]}")
        outlook = Outlook(
            scenario=scenario.label,
            minus=minus.label if minus else "",
            questions=questions,
            estimate=table[0],
            values=table[1:],
            failed=failed,
            known=list(dict.fromkeys(scenario.known + (minus.known if minus else []))),
            sources=sources_of_spread(self._unknowns(scenario, ensemble.members), table[1:], parts),
            time_unit=scenario.time_unit,
            notes=[f"It rests on {plural(len(failed), 'sample')} of {ensemble.origin}.", *scenario.notes],
            allowance=allowance,
        )
        losses = [*ensemble.warnings, *doubts, *_losses(outlook, failures), *_wrong_signs(outlook)]
        self._warnings |= dict.fromkeys(losses)
        outlook.warnings = [*scenario.warnings, *losses]
        if isinstance(scenario, ModflowScenario):
            pictures = Pictures(scenario, minus if isinstance(minus, ModflowScenario) else None, members, factor)
            outlook.courses = pictures.courses()
            outlook.maps = [
                *pictures.drawdown_maps(choices.drawdown or _least_fall(outlook)),
                *pictures.capture_map(choices.within),
            ]
            if minus and not any(one.kind == "drawdown" for one in outlook.maps):
                outlook.notes.append(_NO_MAP[bool(choices.drawdown)])
        return outlook

    def _unknowns(self, scenario: Scenario, samples: Sequence[Member]) -> dict[str, Array]:
        """Give the samples' values of each kind of parameter, in estimation space."""
        finished = self._setting.finished
        forward = finished.case.transform.forward
        table = np.array([forward(member.values) for member in samples])
        kinds = {name: table[:, columns] for name, columns in _kinds_of(finished, scenario).items()}
        futures = [scenario.future_values(member) for member in samples]
        for name in futures[0]:
            kinds[name] = np.hstack([kinds.get(name, table[:, :0]), [future[name] for future in futures]])
        return kinds

    def _tell(self, outlooks: list[Outlook], ensemble: Ensemble, runs: int) -> None:
        listen = self._setting.listen
        for outlook in outlooks:
            listen(Notice("\n".join(summary_lines(outlook))))
        for warning in self._warnings:
            listen(Notice(warning, warning=True))
        listen(Notice(f"The samples are those of {ensemble.origin}. This forecast made {plural(runs, 'model run')}."))


_NO_MAP = {
    False: "There is no map of the drawdown, since the base was not run again; --drawdown asks for one.",
    True: "There is no map of the drawdown, since no period ends at the same time in both simulations.",
}


def _kinds_of(finished: Finished, scenario: Scenario) -> dict[str, Indices]:
    """Give the parameters of each kind: by the words of `--estimate`, or else by their groups."""
    parameters = finished.case.parameters
    names = np.array(parameters.group_names.tolist(), object)[parameters.group]
    if isinstance(scenario, ModflowScenario):
        names = scenario.order.kinds_in_the_case(names)
    return {name: np.flatnonzero(names == name) for name in dict.fromkeys(names.tolist())}


def _less(parts: dict[str, Array], taken: dict[str, Array]) -> dict[str, Array]:
    if not (parts and taken):
        return {}
    return {kind: parts.get(kind, np.zeros(1)) - taken.get(kind, np.zeros(1)) for kind in parts | taken}


def _least_fall(outlook: Outlook) -> float | None:
    """Give the smallest fall of a head that is a limit, if there is one."""
    return min((-one.limit for one in outlook.questions if one.kind == "head" and one.limit < 0), default=None)


def _wrong_signs(outlook: Outlook) -> Iterator[str]:
    """Tell of limits above 0 on changes that are mostly falls, since those are mostly meant as drawdowns."""
    pairs = zip(outlook.questions, outlook.statistics["q95"].tolist())
    falling = [one.title for one, high in pairs if one.kind in ("head", "stage") and high < 0 < one.limit]
    if outlook.minus and falling:
        yield (
            f"in {outlook.title}, {listed(falling)} falls, but its limit is a rise. A fall is a negative change: for "
            "a drawdown of at most 0.5, write >-0.5"
        )


def _losses(outlook: Outlook, failures: list[str]) -> Iterator[str]:
    """Tell of the samples that failed or gave no value. `failures` has the estimate's first."""
    count = len(outlook.failed)
    if outlook.failed.any():
        yield (
            f"in {outlook.title}, {outlook.failed.sum()} of the {count} samples failed, and are left out of the "
            "quantiles. They are often the bad outcomes, so p_low and p_high allow for them; --resume tries them "
            f"again. The first: {next(filter(None, failures[1:]))}"
        )
    dry = [f"{one.title} ({lost})" for one, lost in zip(outlook.questions, outlook.statistics["dry"].tolist()) if lost]
    if dry:
        yield (
            f"in {outlook.title}, some of the {count} samples have a dry well or no arrival for {listed(dry)}. "
            "They are left out of the quantiles, and counted in the chance of passing a limit"
        )
    if outlook.allowance and not outlook.allowance.found.is_settled:
        yield f"the search has not settled, so a factor above {outlook.allowance.found.factor:g} may hold too"
