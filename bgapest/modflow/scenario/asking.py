"""What a forecast asks of a scenario: the rows of the user's table, or else the case's own forecasts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bgapest.core.errors import Faults, InputError, nearest, quoted
from bgapest.forecasting.question import STAY_ABOVE, STAY_UNDER, Question, split_limit
from bgapest.modflow.outputs import Outputs
from bgapest.modflow.probes import OF_THE_FIELD, Screen
from bgapest.modflow.remarks import Remarks
from bgapest.modflow.scenario.particles import TRAVEL_TIME, release_names
from bgapest.modflow.scenario.sites import BorrowedSites
from bgapest.modflow.scenario.survey import Survey
from bgapest.modflow.table.measurement import Measurement, Reading
from bgapest.modflow.table.reading import Tables
from bgapest.modflow.table.rows import FEATURES, NO_VALUE, PLACE, Row
from bgapest.modflow.table.sheets import read_questions
from bgapest.modflow.table.units import TIME, unit_name

MOST_ROWS = 20_000

_TRAVEL_TIMES = (TRAVEL_TIME, "travel_time", "travel-time", "traveltime")
_SIDES = {"": 0, "none": 0, "less": STAY_UNDER, "<": STAY_UNDER, "greater": STAY_ABOVE, ">": STAY_ABOVE}
_WHEN_DRY = {"head": -1, "drawdown": 1}


@dataclass(frozen=True)
class Asked:
    """A question, with the `measurement` that answers it. A travel time has none, and goes by its name."""

    question: Question
    measurement: Measurement | None = None


class QuestionTable(Tables):
    """The table of `--at`, as one scenario reads it."""

    def __init__(
        self, path: Path, survey: Survey, outputs: Outputs, sites: BorrowedSites, remarks: Remarks, interpolate: bool
    ) -> None:
        self._survey = survey
        self._releases = release_names(survey.given)
        super().__init__([path], survey.simulation, survey.grids, outputs, remarks, interpolate, sites)

    def asked(self) -> list[Asked]:
        """Check every row, and give the questions in the table's order."""
        if len(self._rows) > MOST_ROWS:
            raise InputError(f"{self._paths[0]}: has {len(self._rows)} rows, and a forecast takes {MOST_ROWS} at most")
        found = []
        problems = []
        for row in self._rows:
            try:
                found.append(self._asked(row))
            except InputError as error:
                problems.append((row.place, str(error).removeprefix(f"{row.place}: ")))
        faults = Faults()
        faults.each(problems, lambda problem: (problem[0], f"for {self._survey.name_file}, {problem[1]}"))
        faults.raise_errors()
        self._places.refuse_degrees(self._rows[0].place)
        return found

    def _read(self, has_wells: bool) -> tuple[list[Row], dict[str, Row]]:
        return read_questions(self._paths[0], has_wells, self._remarks), {}

    def _asked(self, row: Row) -> Asked:
        if self._is_travel_time(row):
            asked = Asked(self._travel_time(row))
        else:
            asked = described(row.text("name"), self._measurement(row), self._survey)
        return replace(asked, question=self._with_limit(asked.question, row))

    def _is_travel_time(self, row: Row) -> bool:
        if "type" in row:
            return row.text("type").lower() in _TRAVEL_TIMES
        name = row.text("name")
        return name.lower() in self._releases and not (row.has(*PLACE, *FEATURES) or self._quantities.knows(name))

    def _travel_time(self, row: Row) -> Question:
        name = row.needed("name").text
        if not self._releases:
            raise InputError("a travel time needs a PRT model with a PRP package and an exchange; add one to mfsim.nam")
        if name.lower() not in self._releases:
            hint = nearest(name, self._releases) or f"; it has {', '.join(self._releases)}"
            raise InputError(f"PRT has no PRP package or boundname {quoted(name)}{hint}")
        if row.has("time", "date", "minus", "minus_time", *PLACE):
            self._remarks.unused("the place, time or minus of a travel time, whose PRP package sets its release")
        unit = unit_name(TRAVEL_TIME, None, self._simulation.time_unit)
        return Question(name, lost_side=1, kind=TRAVEL_TIME, unit=unit, where="until its first particle ends")

    def _with_limit(self, question: Question, row: Row) -> Question:
        if row.text("limit").lower() in NO_VALUE:
            return question
        cell = row["limit"]
        side, text = split_limit(cell.text)
        word = row.text("inequality").lower()
        if word not in _SIDES or side * _SIDES[word] < 0:
            raise InputError(f"inequality is {quoted(word)}; write less or greater as the limit has it, or nothing")
        unit = cell.column.unit or row.text("unit").lower()
        if question.kind == TRAVEL_TIME:
            factor = self._units.factor(unit, TIME, "the limit")
        else:
            factor = self._units.factor_of(unit, question.kind, "the limit")
        return replace(question, limit=factor * cell._replace(text=text).number(), side=side or _SIDES[word])


def own_forecasts(rows: dict[str, int], survey: Survey, sites: BorrowedSites, shift: float) -> list[Asked]:
    """Give the case's observations with these names and rows as questions. See `BorrowedSites` for the `shift`."""
    found = []
    end = survey.simulation.period_ends[-1] * (1 + 1e-9)
    for name, row in rows.items():
        own, minus = sites.readings(row, shift)
        readings: Sequence[Reading] = list(filter(None, (own, minus)))
        kind = readings[0].probe.kind
        if kind not in OF_THE_FIELD and not all(0 <= one.time <= end for one in readings):
            problem = f"the case's forecast {quoted(name)} lies outside its periods"
            raise InputError(f"{survey.name_file}: {problem}; give a table of forecasts with --at")
        x, y = sites.point(row)
        measurement = Measurement(name, name, "", kind, "", "", (x, y), readings[0].time, own, minus, 0.0, 0.0, "none")
        found.append(described(name, measurement, survey))
    return found


def described(name: str, measurement: Measurement, survey: Survey) -> Asked:
    """Give a measurement with no value as a question."""
    kind = measurement.kind
    simulation = survey.simulation
    x, y = (value if math.isfinite(value) else math.nan for value in measurement.point)
    unit = unit_name(kind, simulation.metres_per_unit, simulation.time_unit)
    question = Question(name, kind=kind, unit=unit, where=measurement.where, x=x, y=y)
    if kind not in OF_THE_FIELD:
        date = survey.clock.date_at(measurement.time).removesuffix(" 00:00:00")
        question = replace(question, time=measurement.time, date=date)
    if not measurement.minus and measurement.own and isinstance(measurement.own.probe, Screen):
        question = replace(question, lost_side=_WHEN_DRY.get(kind, 0))
    return Asked(question, measurement)
