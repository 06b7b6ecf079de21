"""The times of a table, by the simulation's clock."""

import math
import re
from datetime import datetime, timedelta

from bgapest.core.errors import InputError, quoted
from bgapest.modflow.remarks import Remarks
from bgapest.modflow.simulation import Simulation
from bgapest.modflow.table.rows import Cell, Row
from bgapest.modflow.table.units import TIME, ModelUnits
from bgapest.text.dates import AmbiguousDate, parse_date, split_zone, zone_offset
from bgapest.text.spreadsheets import spreadsheet_number

_SERIAL = re.compile(r"[2-4]\d{4}([.,]\d+)?")
_COMPACT_DATE = re.compile(r"(19|20)\d{6}")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d")
_ISO = re.compile(r"\d{4}-\d\d?-\d\d?(t\S*| \d\d?:\S*)?( (z|utc|[+-]\d\S*))?", re.IGNORECASE)
_DATE_FORM = re.compile(r"[ymdhs:/.tT -]*|local.*|date.*|iso.*")  # in a heading, where a time zone could stand
_MIDNIGHT = re.compile(r"[t ]0?0:00(:00)?$", re.IGNORECASE)
_LONGEST = 1e11  # seconds, which keeps a date within the calendar


class Clock:
    """The simulation's clock. `start` is its date at the time 0, if it has one, and a unit of time."""

    def __init__(self, simulation: Simulation, units: ModelUnits, remarks: Remarks) -> None:
        self._units = units
        self._remarks = remarks
        self._has_one_step = simulation.has_one_step
        self._end = float(simulation.period_ends[-1])
        self._seconds = simulation.seconds_per_unit or 0
        self._start_text = simulation.start_text
        self._known: dict[tuple[object, ...], float] = {}
        self.start: datetime | None = None
        self._zone: timedelta | None = None
        written = _ISO.match(simulation.start_text)  # MODFLOW asks for ISO 8601, but does not check
        if written and self._seconds:
            text = re.sub(r"(?i)(t\d\d)(?![:\d])", r"\1:00", written[0])
            self.start = parse_date(text, None, datetime.min)
            self._zone = zone_offset(split_zone(text)[1])

    def time_of(self, row: Row) -> float:
        """Give a row's time, from a number, a date, or a date and a time of day."""
        cells = [row[key] for key in ("date", "time") if key in row]
        key = tuple(part for cell in cells for part in (cell.text, cell.column))
        if key not in self._known:
            self._known[key] = self._time_of(cells)
        return self._known[key]

    def time_in(self, cell: Cell) -> float:
        """Give the time that one cell holds."""
        number = _number(cell)
        is_compact_date = self.start and number > self._end and _COMPACT_DATE.fullmatch(cell.text)
        if math.isnan(number) or is_compact_date:
            return self._within(self._of_date(cell.text, cell), cell.text, True)
        return self._within(self._of_number(cell), cell.text, False)

    def date_at(self, time: float) -> str:
        """Give the date at a time, or nothing if the simulation has no calendar."""
        if not self.start:
            return ""
        return f"{self.start + timedelta(seconds=round(min(time * self._seconds, _LONGEST))):%Y-%m-%d %H:%M:%S}"

    def _time_of(self, cells: list[Cell]) -> float:
        if len(cells) == 2:
            return self._joined(*cells)
        if cells:
            return self.time_in(cells[0])
        if not self._has_one_step:
            raise InputError("give the time, since the simulation has several time steps")
        return self._end

    def _joined(self, date: Cell, time: Cell) -> float:
        """Read a date with a time of day, or with the simulation's own time of that date."""
        day = _MIDNIGHT.sub("", date.text)
        number = _number(time)
        if _TIME_OF_DAY.match(time.text):
            if ":" in day:
                raise InputError(f"the columns date and time both have a time of day, as in {quoted(day)}; keep one")
            text = f"{day} {time.text}"
            return self._within(self._of_date(text, date, time), text, True)
        if not self.start:
            self._remarks.unused(f"the dates of {date.column.sheet.path}, since the simulation has no calendar")
            return self.time_in(time)
        midnight = self._of_date(day, date)
        day_length = 86_400 / self._seconds
        own = self._of_date(time.text, time) if math.isnan(number) else self._of_number(time)
        if -1e-6 <= (own - midnight) / day_length <= 1 + 1e-6:
            return self._within(own, time.text, False)
        if 0 <= number < 1 and ":" not in day and _DATE_FORM.fullmatch(time.column.unit):  # a spreadsheet's clock
            return self._within(midnight + number * day_length, day, True)
        problem = (
            f"the columns date and time disagree: {quoted(time.text)} is not the simulation's time on {quoted(day)}"
        )
        raise InputError(f"{problem}; write a time of day as 13:30, or drop one of the two columns")

    def _of_number(self, cell: Cell) -> float:
        unit = cell.column.unit
        if re.search(r"[:/-]", unit) or zone_offset(unit) is not None:  # it is for the dates in this column
            unit = ""
        return _number(cell) * self._units.factor(unit, TIME, "the time")

    def _of_date(self, text: str, *cells: Cell) -> float:
        if _TIME_OF_DAY.match(text):
            raise InputError(f"the time {quoted(text)} is a time of day with no date; give that in a column date")
        try:
            date = parse_date(text, cells[0].column.day_first, self.start or datetime(2000, 1, 1))
        except AmbiguousDate:
            raise InputError(f"in {quoted(text)}, either number may be the month; write dates as 2020-01-31") from None
        if date is None:
            raise InputError(f"the time {quoted(text)} is neither a number nor a date; write dates as 2020-01-31")
        if not self.start:
            needs = "START_DATE_TIME (as 2020-01-31) and TIME_UNITS in the TDIS file"
            if self._start_text and self._seconds:
                needs = f"START_DATE_TIME in the TDIS file written as 2020-01-31, and not as {quoted(self._start_text)}"
            raise InputError(f"the time {quoted(text)} is no number, and a date needs {needs}")
        in_headings = (cell.column.unit for cell in cells if not _DATE_FORM.fullmatch(cell.column.unit))
        zone = split_zone(text)[1] or next(in_headings, "")
        return (date - self.start + self._shift(zone, text)).total_seconds() / self._seconds

    def _shift(self, zone: str, text: str) -> timedelta:
        """Give what takes a reading from its time zone to the simulation's."""
        if not zone:
            return timedelta()
        offset = zone_offset(zone)
        if offset is None:
            problem = f"the time {quoted(text)} has the time zone or unit {quoted(zone)}, which is not known"
            raise InputError(f"{problem}; write a zone as +10:00, or give the time by the simulation's own clock")
        if self._zone is not None:
            return self._zone - offset
        if offset:
            problem = f"the time {quoted(text)} has a time zone, but START_DATE_TIME has none"
            raise InputError(f"{problem}; add one there, as in 2020-01-31T00:00+10:00, or take it out of the table")
        self._remarks.warn("the table's times are in UTC, and START_DATE_TIME has no time zone, so it is taken as UTC")
        return timedelta()

    def _within(self, time: float, text: str, is_date: bool) -> float:
        if 0 <= time <= self._end * (1 + 1e-6):
            return min(time, self._end)
        span = f"0 to {self._end:.10g}"
        if is_date:
            span = f"{self.date_at(0).removesuffix(' 00:00:00')} to {self.date_at(self._end).removesuffix(':00')}"
        problem = f"the time {quoted(text)} is outside the simulation, which runs from {span}"
        if _SERIAL.fullmatch(text):
            raise InputError(f"{problem}; if it is a spreadsheet's day number, format it as a date")
        raise InputError(f"{problem}; mend it, or drop the row")


def _number(cell: Cell) -> float:
    sheet = cell.column.sheet
    return spreadsheet_number(cell.text, sheet.decimal_mark, sheet.separator)
