"""The user's table of measurements, checked against the simulation."""

import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import Faults, InputError, nearest, quoted
from bgapest.modflow.grid import Grid
from bgapest.modflow.simulation import NamedOutput, Simulation
from bgapest.text.dates import AmbiguousDate, day_comes_first, parse_date
from bgapest.text.spreadsheets import Spreadsheet, read_spreadsheet, spreadsheet_number

_HEADINGS = {
    "name": ("name", "well", "site", "obsnme", "obsname", "id"),
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "row": ("row",),
    "column": ("column", "col"),
    "cell": ("cell", "node", "icell2d"),
    "layer": ("layer", "lay"),
    "elevation": ("elevation", "screen", "screen elevation", "screen_elevation", "z"),
    "model": ("model",),
    "time": ("time", "date", "datetime", "totim"),
    "value": ("value", "head", "observed", "measured", "obsval"),
    "sd": ("sd", "error", "stdev", "std"),
    "weight": ("weight",),
    "group": ("group", "obgnme"),
    "inequality": ("inequality",),
}
_NO_VALUE = ("", "na", "nan", "n/a", "#n/a")
_SERIAL = re.compile(r"[2-4]\d{4}([.,]\d+)?")
_NOWHERE = (math.inf, math.inf)
_FOOT = 0.3048
_FLAGS = (-999, -9999, -999.99, -888, 1e30, -1e30)


@dataclass(frozen=True)
class Measurement:
    """One row of the table: a head in the cell `node`, or else the simulation's own `output`.

    A forecast has a weight of 0.
    """

    name: str
    site: str
    group: str
    place: str
    model: int
    node: int
    output: NamedOutput | None
    point: tuple[float, float]
    time: float
    value: float
    weight: float
    inequality: str = "none"  # or less or greater, if the value is only a limit


class _Row(dict[str, str]):
    """One row's cells, by the keys of `_HEADINGS`."""

    def __init__(self, sheet: Spreadsheet, line: int, cells: dict[str, str]) -> None:
        super().__init__(cells)
        self.place = f"{sheet.path} line {line}"
        self._sheet = sheet
        self._line = line

    @property
    def has_cell(self) -> bool:
        """Whether the row gives a cell by its numbers."""
        return any(self.get(key) for key in ("row", "column", "cell"))

    @property
    def inequality(self) -> str:
        """The row's side of its limit: less, greater or none."""
        word = self.get("inequality", "").lower() or "none"
        if word not in ("none", "less", "greater"):
            raise InputError(f"inequality is {quoted(word)}; write less or greater, or leave it empty")
        return word

    def number(self, key: str) -> float:
        """Read a cell that must hold a number."""
        return self._sheet.number(self.get(key, ""), self._line, key)

    def index(self, key: str, most: int) -> int:
        """Read a cell that counts from 1 to `most`, and give its position from 0."""
        value = self.number(key)
        if value != int(value) or not 1 <= value <= most:
            raise InputError(f"{key} {quoted(self[key])} does not exist; it must be a whole number, 1 to {most}")
        return int(value) - 1


class MeasurementTable:
    """The user's table of measurements. What is not used is added to `notes`."""

    def __init__(self, path: Path, simulation: Simulation, grids: list[Grid], notes: list[str]) -> None:
        self._simulation = simulation
        self._grids = grids
        self._outputs = simulation.named_outputs
        sheet = read_spreadsheet(path)
        self._sheet = sheet
        positions = {key: sheet.column(*names) for key, names in _HEADINGS.items()}
        self._columns = {key: at for key, at in positions.items() if at >= 0}
        if "sd" in self._columns:
            self._columns.pop("weight", None)
        if not (self._columns.keys() >= {"name", "value"} and self._columns.keys() & {"sd", "weight"}):
            needs = "name, value and sd, with x, y, layer and time where they matter"
            raise InputError(
                f"{path} line {sheet.header_line}: has {quoted(', '.join(sheet.header))}, but needs {needs}"
            )
        self._notes = notes
        notes += sheet.unused(self._columns.values())
        self._rows = [
            _Row(sheet, line, {key: cells[at] for key, at in self._columns.items()}) for line, cells in sheet.rows()
        ]
        self._day_first = day_comes_first(row.get("time", "") for row in self._rows)
        self._found: dict[tuple[float, float], list[tuple[int, np.ndarray]]] = {}

    def measurements(self) -> list[Measurement]:
        """Check every row, and report all faults together."""
        found = []
        problems = []
        repeats = Counter(_plain(row["name"]) for row in self._rows)
        seen = Counter[str]()
        for row in self._rows:
            site = _plain(row["name"])
            seen[site] += 1
            name = f"{site}_{seen[site]}" if repeats[site] > 1 else site
            try:
                found.append(replace(self._measurement(row, name), inequality=row.inequality))
            except InputError as error:
                problems.append((row.place, str(error).removeprefix(f"{row.place}: ")))
        faults = Faults()
        faults.each(problems + _clashes(found), lambda problem: problem)
        faults.raise_errors()
        if not any(one.weight for one in found):
            raise InputError(f"{self._sheet.path}: no row has a value, so there is nothing to fit")
        self._refuse_degrees(found)
        return found

    def _measurement(self, row: _Row, name: str) -> Measurement:
        if not row["name"]:
            raise InputError("the name is empty; give each row one")
        model = self._model(row)
        point = _NOWHERE
        if row.get("x") or row.get("y"):
            point = row.number("x"), row.number("y")
        named = self._outputs.get(row["name"].lower(), [])
        output = None
        if named and (named[0].package or not (row.has_cell or row.get("x"))):
            if len(named) > 1:
                raise InputError(f"the simulation's OBS files have {quoted(row['name'])} twice; rename one there")
            output = named[0]
            model = self._simulation.models.index(output.model)
            node = _node_of(output, self._grids[model])
        elif row.has_cell or point != _NOWHERE:
            model, node = self._cell(row, point, model)
            if named and _node_of(named[0], self._grids[model]) != node:
                self._note(
                    f"the cell that the simulation's OBS file gives {quoted(row['name'])}, since the table has another"
                )
        else:
            raise self._placeless(row["name"])

        if node >= 0 and point == _NOWHERE:
            grid = self._grids[model]
            x, y = grid.centres[grid.place(np.array(node))].tolist()
            point = x, y
        value, weight = _value_and_weight(row, is_head=node >= 0)
        kind = output.words[0].lower() if output else "head"
        usual_group = "heads" if kind == "head" else _plain(kind)
        return Measurement(
            name=name,
            site=_plain(row["name"]),
            group=_plain(row.get("group", "")) or usual_group,
            place=row.place,
            model=model,
            node=node,
            output=output,
            point=point,
            time=self._time(row),
            value=value,
            weight=weight,
        )

    def _cell(self, row: _Row, point: tuple[float, float], model: int) -> tuple[int, int]:
        """Find the model and the node of a head, from its cell or its x and y, and its layer or its elevation."""
        if row.has_cell:
            stack = _stack_by_id(row, self._grids[model])
        else:
            model, stack = self._stack_at(point, row, model)
        grid = self._grids[model]
        is_one_disu_cell = len(grid.shape) == 1 and len(stack) == 1
        if row.get("layer") and not is_one_disu_cell:
            stack = stack[grid.layer[stack] == row.index("layer", grid.layer.max() + 1)]
        elif row.get("elevation"):
            stack = _screened(stack, grid, row.number("elevation"))
        if not len(stack):
            raise InputError("that layer has no cell there")
        if len(stack) > 1:
            raise InputError("give the layer, or the screen's elevation")
        node = int(stack[0])
        if not grid.active[node]:
            raise InputError(
                f"{quoted(row['name'])} lies in the inactive cell {grid.cell_id(node)}; move it, or drop it"
            )
        if row.has_cell and point != _NOWHERE and not grid.holds(node, np.array(point)):
            problem = f"x and y do not lie in the cell {grid.cell_id(node)}"
            raise InputError(f"{problem}; mend whichever is wrong, or give only one of the two")
        return model, node

    def _placeless(self, name: str) -> InputError:
        """Make the error for a row that has no place, and is no output of the simulation's."""
        hint = nearest(name, self._outputs) or "; give its x and y, or its cell"
        if self._simulation.transport:
            hint += " if it is a head. A concentration or a temperature cannot be fitted"
        return InputError(f"{quoted(name)} has no place, and is not named in a flow model's OBS files{hint}")

    def _note(self, text: str) -> None:
        if text not in self._notes:
            self._notes.append(text)

    def _model(self, row: _Row) -> int:
        names = [model.name.lower() for model in self._simulation.models]
        if row.get("model", "").lower() not in ("", *names):
            raise InputError(f"there is no flow model {quoted(row['model'])}{nearest(row['model'], names)}")
        if row.get("model"):
            return names.index(row["model"].lower())
        return 0

    def _stack_at(self, point: tuple[float, float], row: _Row, model: int) -> tuple[int, np.ndarray]:
        """Find the cells at a point, and their model. Of several models, the first that is active there has it."""
        if point not in self._found:
            stacks = [(index, grid.nodes_at(np.array(point))) for index, grid in enumerate(self._grids)]
            inside = [(index, stack) for index, stack in stacks if len(stack)]
            self._found[point] = sorted(inside, key=lambda one: not self._grids[one[0]].active[one[1]].any())
        for index, stack in self._found[point]:
            if index == model or not row.get("model"):
                return index, stack
        raise InputError(f"{quoted(row['name'])} at {_outside(np.array(point), self._grids[model])}")

    def _time(self, row: _Row) -> float:
        """Give a row's time by the simulation's clock, from a number or a date."""
        simulation = self._simulation
        text = row.get("time", "")
        end = float(simulation.period_ends[-1])
        if not text:
            if simulation.steps > 1:
                raise InputError(f"give the time, since the simulation has {simulation.steps} time steps")
            return end
        time = spreadsheet_number(text, self._sheet.decimal_mark, self._sheet.separator)
        span = f"0 to {end:.10g}"
        has_calendar = simulation.start and simulation.seconds_per_unit
        is_compact_date = has_calendar and time > end and re.fullmatch(r"(19|20)\d{6}", text)
        if math.isnan(time) or is_compact_date:
            time, span = self._time_of_date(text, end)
        if not 0 <= time <= end * (1 + 1e-6):
            problem = f"the time {quoted(text)} is outside the simulation, which runs from {span}"
            if _SERIAL.fullmatch(text):
                problem += "; if it is a spreadsheet's day number, format it as a date"
            raise InputError(problem)
        return min(time, end)

    def _time_of_date(self, text: str, end: float) -> tuple[float, str]:
        """Give a date's time by the simulation's clock, and the simulation's span as dates."""
        start = self._simulation.start
        seconds_per_unit = self._simulation.seconds_per_unit
        if not (start and seconds_per_unit):
            needs = "START_DATE_TIME (as 2020-01-31) and TIME_UNITS in the TDIS file"
            raise InputError(f"the time {quoted(text)} is no number, and a date needs {needs}")
        try:
            date = parse_date(text, self._day_first, start)
        except AmbiguousDate:
            raise InputError(f"in {quoted(text)}, either number may be the month; write dates as 2020-01-31") from None
        if date is None:
            if re.search(r":\d\d ?([+-]\d\d:?\d\d|[A-Z]{3,4})$", text):
                raise InputError(f"the time {quoted(text)} has a time zone; give it by the simulation's own clock")
            raise InputError(f"the time {quoted(text)} is neither a number nor a date; write dates as 2020-01-31")
        last = start + timedelta(seconds=min(end * seconds_per_unit, 1e11))
        return (date - start).total_seconds() / seconds_per_unit, f"{start:%Y-%m-%d} to {last:%Y-%m-%d %H:%M}"

    def _refuse_degrees(self, found: list[Measurement]) -> None:
        """Refuse degrees. They may fall inside a grid whose origin is 0, but then they all crowd into its corner."""
        points = np.array(list(self._found))
        lower, upper = self._grids[0].boxes
        if len(points) > 2 and (np.abs(points) <= [180, 90]).all():
            extent = (upper.max(axis=0) - lower.min(axis=0)).min()
            if extent > 1000 and np.ptp(points, axis=0).max() < min(2, 0.002 * extent):
                raise InputError(f"{found[0].place}: x and y look like degrees; give them in the grid's own system")


def _stack_by_id(row: _Row, grid: Grid) -> np.ndarray:
    """Give the nodes of all layers at the row and column, or the cell, that a row names."""
    if len(grid.shape) == 1:
        return np.array([row.index("cell", grid.shape[0])])
    keys = ("row", "column") if len(grid.shape) == 3 else ("cell",)
    in_plan = [row.index(key, most) for key, most in zip(keys, grid.shape[1:])]
    return np.ravel_multi_index((np.arange(grid.shape[0]), *in_plan), grid.shape)


def _value_and_weight(row: _Row, is_head: bool) -> tuple[float, float]:
    """Read a row's value and its weight. A row with no value is a forecast, and gets 0 for both."""
    if row["value"].lower() in _NO_VALUE:
        return 0.0, 0.0
    value = row.number("value")
    if "sd" in row:
        sd = row.number("sd")
        weight = 1 / sd if sd > 1e-100 else -1.0
    else:
        weight = row.number("weight")
    if weight < 0:
        raise InputError("the sd must be above 0, and a weight 0 or more; for a forecast, leave the value empty")
    if is_head and value in _FLAGS:
        raise InputError(f"the value {value:g} is a flag for no data; leave it empty, or drop the row")
    return value, weight


def _plain(name: str) -> str:
    """Give a name in a form that any PEST file can hold."""
    return re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", name).lower())


def _node_of(output: NamedOutput, grid: Grid) -> int:
    """Give the cell of a head that the simulation names, or else -1."""
    ids = output.words[1 : 1 + len(grid.shape)]
    if output.package or output.words[0].lower() not in ("head", "drawdown") or not all(map(str.isdecimal, ids)):
        return -1
    return int(np.ravel_multi_index([int(word) - 1 for word in ids], grid.shape))


def _screened(stack: np.ndarray, grid: Grid, elevation: float) -> np.ndarray:
    inside = stack[(grid.bottom[stack] <= elevation) & (elevation <= grid.top[stack])]
    if not len(inside):
        span = f"{grid.bottom[stack].min():g} to {grid.top[stack].max():g}"
        raise InputError(f"the elevation {elevation:g} is outside the layers there, which reach from {span}")
    return inside[np.argsort(~grid.active[inside], kind="stable")][:1]


def _outside(point: Array, grid: Grid) -> str:
    lower = grid.boxes[0].min(axis=0)
    upper = grid.boxes[1].max(axis=0)
    text = (
        f"({point[0]:.10g}, {point[1]:.10g}) is outside the grid, which has x from {lower[0]:.10g} to {upper[0]:.10g} "
    )
    text += f"and y from {lower[1]:.10g} to {upper[1]:.10g}"
    guesses = {
        "x and y may be swapped": point[::-1],
        "they may be in feet, and the grid in metres": point * _FOOT,
        "they may be in metres, and the grid in feet": point / _FOOT,
        "they may be in kilometres": point * 1000,
        "they may leave out the grid's origin": point + grid.origin,
    }
    found = [guess for guess, other in guesses.items() if ((lower <= other) & (other <= upper)).all()]
    if (np.abs(point) <= [180, 90]).all() and any(grid.origin):
        found.insert(0, "they look like degrees")
    if not any(grid.origin) and np.abs(point).max() > 10 * np.abs(upper).max():
        found.insert(0, "the grid has no XORIGIN and YORIGIN, but these look like map coordinates")
    if found:
        return f"{text}; {found[0]}"
    return f"{text}; give them in the grid's own system"


def _clashes(found: list[Measurement]) -> list[tuple[str, str]]:
    """Find the rows that contradict or repeat an earlier one. Give each one's place and problem."""
    first_of_site: dict[str, Measurement] = {}
    first_at_time: dict[tuple[str, float], Measurement] = {}
    first_of_name: dict[str, Measurement] = {}
    problems = []
    for one in found:
        earlier = first_of_site.setdefault(one.site, one)
        if earlier.model != one.model or earlier.node != one.node:
            problem = f"{quoted(one.site)} is in another cell at {earlier.place}; give each screen a name"
            problems.append((one.place, problem))
            continue
        earlier = first_at_time.setdefault((one.site, one.time), one)
        if earlier is not one:
            problem = f"{quoted(one.site)} has this time at {earlier.place} too; keep one, or take their mean"
            problems.append((one.place, problem))
            continue
        if first_of_name.setdefault(one.name, one) is not one or one.name == "dum":
            problems.append((one.place, f"the name {quoted(one.name)} is taken; choose another"))
    return problems
