"""The questions for any model: its observations, chosen by name in a table, with their limits."""

import math
from pathlib import Path

import numpy as np

from bgapest.case.description import Case
from bgapest.core.errors import Faults, InputError, nearest, quoted
from bgapest.forecasting.question import Question, split_limit
from bgapest.modflow.table.headings import HEADINGS
from bgapest.modflow.table.rows import NO_VALUE
from bgapest.text.spreadsheets import Spreadsheet, read_spreadsheet

_SAME_TIME = 1e-6


def questions_of(case: Case, path: Path | None) -> tuple[list[Question], list[str]]:
    """Give the table's questions, or else the case's forecasts, with notes on what is not used.

    Each question's `where` is the name of its observation.
    """
    if not path:
        rows = case.observations.forecasts.tolist()
        if not rows:
            raise InputError(f"{case.path}: has no forecast; give an observation the Weight 0, or name some with --at")
        return [_question(case, row) for row in rows], []
    sheet = read_spreadsheet(path, is_heading=lambda text: text in (*HEADINGS["name"], "limit"))
    columns = [sheet.column(*HEADINGS["name"]), sheet.column("time"), sheet.column("limit")]
    if columns[0] < 0:
        raise InputError(f"{path} line {sheet.header_line}: needs the column name, and may have time and limit")
    questions = []
    faults = Faults()
    for line, cells in sheet.rows():
        with faults.collecting():
            questions.append(_asked(case, sheet, line, *(cells[at] if at >= 0 else "" for at in columns)))
    faults.raise_errors()
    return questions, [f"Not used: {note}." for note in sheet.unused(columns)]


def _question(case: Case, row: int) -> Question:
    observations = case.observations
    time = math.nan
    if observations.times is not None and np.isfinite(observations.times[row]):
        time = float(observations.times[row])
    return Question(observations.names[row], time, where=observations.names[row])


def _asked(case: Case, sheet: Spreadsheet, line: int, name: str, time_text: str, limit_text: str) -> Question:
    time = sheet.number(time_text, line, "time") if time_text else math.nan
    own = _question(case, _row_of(case, f"{sheet.path} line {line}", name, time))
    side = 0
    limit = math.nan
    if limit_text.lower() not in NO_VALUE:
        side, text = split_limit(limit_text)
        limit = sheet.number(text, line, "limit")
    return Question(name, time if math.isnan(own.time) else own.time, limit, side, where=own.where)


def _row_of(case: Case, place: str, name: str, time: float) -> int:
    """Find an observation by its name, or by its Site and Time."""
    observations = case.observations
    row = int(observations.names.find([name.lower().encode()])[0])
    times = observations.times
    if row >= 0 and (times is None or np.isinf(times[row]) or not abs(times[row] - time) > _SAME_TIME * abs(time)):
        return row
    if row >= 0 and times is not None:
        raise InputError(f"{place}: {quoted(name)} has the Time {times[row]:g} in {case.path}; leave the time empty")
    if observations.sites and times is not None:
        is_site = np.char.lower(observations.sites.tolist()) == name.lower()
        rows = np.flatnonzero(is_site & (np.isclose(times, time, _SAME_TIME, 0) | math.isnan(time)))
        if len(rows) == 1:
            return int(rows[0])
        if is_site.any():
            raise InputError(f"{place}: give one of the times that the site {quoted(name)} has in {case.path}")
    hint = nearest(name, observations.names.tolist()[:10_000]) or "; add it there with the Weight 0"
    raise InputError(f"{place}: {case.path} has no observation {quoted(name)}{hint}")
