"""What the report shows of an imported simulation's flow. It takes one run of the estimate, which is then kept."""

import re

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure
from bgapest.core.events import Listener
from bgapest.jobs.finished import Finished
from bgapest.jobs.forecast.members import estimate_member
from bgapest.jobs.forecast.of_modflow import ModflowScenario
from bgapest.jobs.forecast.scenario import Setting
from bgapest.jobs.forecast.simulations import Simulations
from bgapest.jobs.run_options import RunOptions
from bgapest.modflow.input_files import readable
from bgapest.modflow.layout import Layout
from bgapest.modflow.probes import OF_THE_FIELD
from bgapest.modflow.scenario.reading import RecordedRun
from bgapest.modflow.table.units import unit_name
from bgapest.report.calendar import Calendar
from bgapest.report.contents import CellGrid, Flow, WaterBudget
from bgapest.storage.locks import locked

_MOST_SITES = 120
_MOST_TIMES = 2000
_TERM = re.compile(r"\s*(.*?)\((.*)\)_(IN|OUT)\s*")


def cell_grids(layout: Layout) -> list[CellGrid]:
    """Give each model's cells."""
    return [
        CellGrid(readable(model["name"]), *(layout[f"{part} {number}"] for part in ("centres", "outlines", "layers")))
        for number, model in enumerate(layout.models)
    ]


def flow_of(finished: Finished, layout: Layout, may_run: bool, listen: Listener) -> Flow | None:
    """Give the flow at the estimate, or None if that takes a run which is not allowed."""
    case = finished.case
    setting = Setting(finished, RunOptions(retries=0), False, listen, case.output("forecast.runs.csv"))
    estimate = estimate_member(finished)
    with locked(case, listen):
        scenario = Simulations(setting, layout).calibrated()
        if may_run:
            with scenario.opened():
                scenario.run([estimate])
        run = scenario.recorded(estimate)
        if may_run and isinstance(failure := scenario.answers(estimate), ModelFailure):
            raise failure
    if not run:
        return None
    prepared = scenario.prepared
    given = prepared.survey.given
    end = float(given.period_ends[-1])
    return Flow(
        when=prepared.survey.clock.date_at(end).removesuffix(" 00:00:00") or f"the time {end:g}",
        calendar=Calendar.of(given.time_unit, scenario.questions),
        length_unit=unit_name("head", given.metres_per_unit, given.time_unit),
        flow_unit=unit_name("flow", given.metres_per_unit, given.time_unit),
        heads=[run.heads(model, prepared.period, grid) for model, grid in enumerate(prepared.survey.own_grids)],
        budgets=[
            _budget(run.archive[f"terms {n}"].tolist(), run.archive[f"budget {n}"]) for n in range(len(given.models))
        ],
        series=_series(scenario, run),
        questions={one.name: one for one in scenario.questions},
    )


def _series(scenario: ModflowScenario, run: RecordedRun) -> dict[str, tuple[Array, Array]]:
    """Give the times and the values of each whole series that has several rows, by its first observation's name."""
    rows: dict[tuple[object, ...], list[int]] = {}
    for row, asked in enumerate(scenario.prepared.asked):
        if asked.measurement and asked.measurement.kind not in OF_THE_FIELD:
            rows.setdefault(asked.measurement.series, []).append(row)
    sites = [own for own in rows.values() if len(own) > 1][: 2 * _MOST_SITES]
    ends = run.archive["ends"]
    times = ends[::-1][:: len(ends) // _MOST_TIMES + 1][::-1]
    if not sites:
        return {}
    table = run.series(np.array([own[0] for own in sites]), times)
    return {scenario.questions[row].name: (times, values) for own, values in zip(sites, table) for row in own}


def _budget(headings: list[str], table: Array) -> WaterBudget:
    """Read MODFLOW's budget, whose headings are such as WEL(TOWN)_IN."""
    columns: dict[str, dict[str, Array]] = {}
    for heading, column in zip(headings, table.T):
        if match := _TERM.fullmatch(heading):
            columns.setdefault(f"{match[1].strip()} ({match[2].strip().lower()})", {})[match[3]] = column
    inflows, outflows = (
        np.array([own[side] for own in columns.values()]).reshape(-1, len(table)).T for side in ("IN", "OUT")
    )
    return WaterBudget(list(columns), table[:, 0], inflows, outflows, table[:, -1])
