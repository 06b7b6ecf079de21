"""Prepares all of a forecast's MODFLOW 6 simulations together, so that they answer the same questions."""

from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Indices
from bgapest.core.errors import InputError
from bgapest.core.extras import require
from bgapest.jobs.forecast.choices import BASE, Choices, Source, is_file
from bgapest.jobs.forecast.of_modflow import ModflowScenario, name_file_of, refuse_other_times
from bgapest.jobs.forecast.scenario import Scenario, Setting, label_of
from bgapest.jobs.modflow_case import LayoutOrder
from bgapest.modflow.layout import SIMULATION, Layout
from bgapest.modflow.programs import find_program
from bgapest.modflow.rendering import write_values
from bgapest.modflow.scenario.carrying import Calibrated
from bgapest.modflow.scenario.preparing import Preparation
from bgapest.modflow.scenario.sites import CaseSites, borrow_names
from bgapest.modflow.scenario.survey import Survey

_SAME_TIME = 1e-9


class Simulations:
    """The case's own simulation, and the maker of scenarios for it."""

    def __init__(self, setting: Setting, layout: Layout) -> None:
        require("modflow", "a forecast by MODFLOW 6", "flopy")
        find_program()
        case = setting.finished.case
        self._setting = setting
        self._layout = layout
        self.order = LayoutOrder(case, layout)
        estimate = self.order.values(setting.finished.state.values)
        name_file = case.path.parent / SIMULATION / "mfsim.nam"
        survey = Survey(name_file, setting.folder_for(None), layout, lambda copy: write_values(layout, estimate, copy))
        self.base = Calibrated(survey, layout, self.order.starts(), estimate)
        self._rows = case.observations.names.find(layout["observations"].tolist())  # in the case, of the layout's

    def scenarios(self, choices: Choices) -> tuple[list[Scenario], Scenario | None]:
        """Prepare the scenarios, and the one that is taken from them."""
        sources = [*choices.scenario, *filter(None, [choices.minus])]
        surveys = [self._survey(source) for source in sources]
        if len({survey.folder for survey in surveys}) < len(surveys):
            raise InputError("a simulation is named twice, among --scenario and --minus; name each once")
        prepared = []
        for survey in surveys:
            borrow_names(survey, [*surveys, self.base.survey])
            try:
                prepared.append(self._asked(survey, choices))
            except InputError as error:
                if prepared and survey is self.base.survey and "outside the simulation" in str(error):
                    problem = "--minus base: the case's own simulation does not cover all the times that are asked for"
                    raise InputError(f"{problem}; give --minus the scenario without its change") from None
                raise
        moment = _map_moment(prepared)
        for own in prepared[: len(choices.scenario)]:
            own.finish(_period_at(own, moment), choices.largest, choices.capture)
        for own in prepared[len(choices.scenario) :]:
            own.finish(_period_at(own, moment))
        scenarios = [self._scenario(own, may_recall=not (choices.drawdown or own.capturing)) for own in prepared]
        minus = scenarios.pop() if choices.minus else None
        for scenario in scenarios if minus else ():
            refuse_other_times(scenario, minus)  # type: ignore[arg-type]
        return list(scenarios), minus

    def calibrated(self) -> ModflowScenario:
        """Prepare the case's own simulation, with each of its observations as a question."""
        prepared = Preparation(self.base.survey, self.base, self._sites)
        prepared.ask_own(self._by_name(np.arange(len(self._setting.finished.case.observations.names))))
        prepared.finish(len(self._layout["period ends"]) - 1)
        return self._scenario(prepared, may_recall=False)

    @cached_property
    def _sites(self) -> CaseSites:
        observations = self._setting.finished.case.observations
        names = (observations.sites or observations.names).tolist()
        sites = [names[row].lower() if row >= 0 else "" for row in self._rows.tolist()]
        return CaseSites(self.base.survey.given, self._layout, sites)

    def _survey(self, source: Source) -> Survey:
        if isinstance(source, str) and not is_file(source):
            return self.base.survey
        path = name_file_of(source)
        return Survey(path, self._setting.folder_for(path), self._layout)

    def _asked(self, survey: Survey, choices: Choices) -> Preparation:
        case = self._setting.finished.case
        prepared = Preparation(survey, self.base, self._sites)
        if choices.at:
            prepared.ask_table(choices.at, choices.interpolate)
        elif len(case.observations.forecasts) or choices.capture:
            prepared.ask_own(self._by_name(case.observations.forecasts))
        else:
            raise InputError(f"{case.path}: has no forecast of its own; give a table of names and times with --at")
        return prepared

    def _by_name(self, observations: Indices) -> dict[str, int]:
        """Give the layout's row of each of these observations of the case."""
        names = self._setting.finished.case.observations.names
        in_layout = {row: number for number, row in enumerate(self._rows.tolist())}
        return {names[row]: in_layout[row] for row in observations.tolist() if row in in_layout}

    def _scenario(self, prepared: Preparation, may_recall: bool) -> ModflowScenario:
        rows = prepared.rows_in_the_case() if may_recall else None
        case_rows = None
        if rows is not None and (self._rows[rows] >= 0).all():
            case_rows = self._rows[rows]
        label = BASE if prepared.is_base else label_of(Path(prepared.survey.name_file))
        return ModflowScenario(label, prepared, self.order, self._setting, case_rows)


def _map_moment(prepared: Sequence[Preparation]) -> float:
    """Give the case's time for the maps: the first end of a period in all simulations after the last question."""
    ends = [own.survey.simulation.period_ends + own.shift for own in prepared]
    common = [end for end in ends[0] if all(np.isclose(other, end, _SAME_TIME, 0).any() for other in ends)]
    times = np.array([one.question.time + prepared[0].shift for one in prepared[0].asked])
    latest = times[~np.isnan(times)].max() if not np.isnan(times).all() else np.inf
    return next((end for end in common if end >= latest * (1 - _SAME_TIME)), common[-1] if common else np.inf)


def _period_at(prepared: Preparation, moment: float) -> int:
    ends = prepared.survey.simulation.period_ends + prepared.shift
    return min(int(np.searchsorted(ends, moment * (1 - _SAME_TIME))), len(ends) - 1)
