"""The user's table of measurements, checked against the simulation."""

import math
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import Faults, InputError, nearest, quoted
from bgapest.modflow.grid import Grid
from bgapest.modflow.simulation import NamedOutput, Simulation
from bgapest.text.dates import AmbiguousDate, day_comes_first, parse_date
from bgapest.text.spreadsheets import read_spreadsheet, spreadsheet_number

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
}
_NO_VALUE = ("", "na", "nan", "n/a", "#n/a")
_SERIAL = re.compile(r"[2-4]\d{4}([.,]\d+)?")
_FOOT = 0.3048
_FLAGS = (-999, -9999, -999.99, -888, 1e30, -1e30)


@dataclass(frozen=True)
class Measurement:
    """A head in the cell `node`, or else the simulation's own `output`. A forecast has a weight of 0."""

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


class MeasurementTable:
    """`notes` takes what is not used."""

    def __init__(self, path: Path, simulation: Simulation, grids: list[Grid], notes: list[str]) -> None:
        self._simulation, self._grids, self._outputs = simulation, grids, simulation.named_outputs()
        self._sheet = sheet = read_spreadsheet(path)
        self._columns = {key: at for key, names in _HEADINGS.items() if (at := sheet.column(*names)) >= 0}
        if "sd" in self._columns:
            self._columns.pop("weight", None)
        if not (self._columns.keys() >= {"name", "value"} and self._columns.keys() & {"sd", "weight"}):
            needs = "name, value and sd, with x, y, layer and time where they matter"
            raise InputError(
                f"{path} line {sheet.header_line}: has {quoted(', '.join(sheet.header))}, but needs {needs}"
            )
        self._notes = notes
        notes += sheet.unused(self._columns.values())
        self._rows = [(line, {key: cells[at] for key, at in self._columns.items()}) for line, cells in sheet.rows()]
        self._day_first = day_comes_first(row.get("time", "") for _, row in self._rows)
        self._found: dict[tuple[float, float], list[tuple[int, np.ndarray]]] = {}

    def measurements(self) -> list[Measurement]:
        faults, found, problems = Faults(), list[Measurement](), []
        repeats, seen = Counter(_plain(row["name"]) for _, row in self._rows), Counter[str]()
        for line, row in self._rows:
            site = _plain(row["name"])
            seen[site] += 1
            try:
                found.append(self._measurement(line, row, f"{site}_{seen[site]}" if repeats[site] > 1 else site))
            except InputError as error:
                problems.append(
                    (f"{self._sheet.path} line {line}", str(error).removeprefix(f"{self._sheet.path} line {line}: "))
                )
        faults.each(problems + _clashes(found), lambda problem: problem)
        faults.raise_errors()
        if not any(one.weight for one in found):
            raise InputError(f"{self._sheet.path}: no row has a value, so there is nothing to fit")
        self._refuse_degrees(found)
        return found

    def _measurement(self, line: int, row: dict[str, str], name: str) -> Measurement:
        def number(key: str) -> float:
            return self._sheet.number(row.get(key, ""), line, key)

        def whole(key: str, most: int) -> int:
            if not ((value := number(key)) == int(value) and 1 <= value <= most):
                raise InputError(f"{key} {quoted(row[key])} does not exist; it must be a whole number, 1 to {most}")
            return int(value) - 1

        if not row["name"]:
            raise InputError("the name is empty; give each row one")
        output, node, model, point = None, -1, self._model(row), (math.inf, math.inf)
        if row.get("x") or row.get("y"):
            point = number("x"), number("y")
        grid = self._grids[model]
        named = self._outputs.get(row["name"].lower(), [])
        by_cell = any(row.get(key) for key in ("row", "column", "cell"))
        if named and (named[0].package or not (by_cell or row.get("x"))):
            if len(named) > 1:
                raise InputError(f"the simulation's OBS files have {quoted(row['name'])} twice; rename one there")
            output, model = named[0], self._simulation.models.index(named[0].model)
            node = _node_of(output, self._grids[model])
        elif by_cell or row.get("x") or row.get("y"):
            if not by_cell:
                model, stack = self._stack_at(point, row, model)
            elif len(grid.shape) == 1:
                stack = np.array([whole("cell", grid.shape[0])])
            else:
                ids = zip(("row", "column") if len(grid.shape) == 3 else ("cell",), grid.shape[1:])
                stack = np.ravel_multi_index((np.arange(grid.shape[0]), *(whole(*one) for one in ids)), grid.shape)
            grid = self._grids[model]
            if row.get("layer") and len(stack) + len(grid.shape) > 2:
                stack = stack[grid.layer[stack] == whole("layer", grid.layer.max() + 1)]
            elif row.get("elevation"):
                stack = _screened(stack, grid, number("elevation"))
            if len(stack) != 1:
                raise InputError(
                    "give the layer, or the screen's elevation" if len(stack) else "that layer has no cell there"
                )
            if not grid.active[node := int(stack[0])]:
                raise InputError(
                    f"{quoted(row['name'])} lies in the inactive cell {grid.cell_id(node)}; move it, or drop it"
                )
            if by_cell and math.isfinite(point[0]) and not grid.holds(node, np.array(point)):
                problem = f"x and y do not lie in the cell {grid.cell_id(node)}"
                raise InputError(f"{problem}; mend whichever is wrong, or give only one of the two")
            note = f"the cell that the simulation's OBS file gives {quoted(row['name'])}, since the table has another"
            if named and _node_of(named[0], grid) != node and note not in self._notes:
                self._notes.append(note)
        else:
            hint = nearest(row["name"], self._outputs) or "; give its x and y, or its cell"
            hint += " if it is a head. A concentration or a temperature cannot be fitted" * self._simulation.transport
            raise InputError(f"{quoted(row['name'])} has no place, and is not named in a flow model's OBS files{hint}")
        if node >= 0 and math.isinf(point[0]):
            point = tuple(self._grids[model].centres[self._grids[model].place(np.array(node))].tolist())
        value, weight = 0.0, 0.0
        if row["value"].lower() not in _NO_VALUE:
            value, weight = number("value"), number("sd" if "sd" in row else "weight")
            if weight < 0 or ("sd" in row and not weight > 1e-100):
                raise InputError(
                    "the sd must be above 0, and a weight 0 or more; for a forecast, leave the value empty"
                )
            if value in _FLAGS and node >= 0:
                raise InputError(f"the value {value:g} is a flag for no data; leave it empty, or drop the row")
            weight = 1 / weight if "sd" in row else weight
        kind = output.words[0].lower() if output else "head"
        group = _plain(row.get("group", "")) or ("heads" if kind == "head" else _plain(kind))
        place = f"{self._sheet.path} line {line}"
        return Measurement(
            name, _plain(row["name"]), group, place, model, node, output, point, self._time(row), value, weight
        )

    def _model(self, row: dict[str, str]) -> int:
        names = [model.name.lower() for model in self._simulation.models]
        if row.get("model", "").lower() not in ("", *names):
            raise InputError(f"there is no flow model {quoted(row['model'])}{nearest(row['model'], names)}")
        return names.index(row["model"].lower()) if row.get("model") else 0

    def _stack_at(self, point: tuple[float, float], row: dict[str, str], model: int) -> tuple[int, np.ndarray]:
        """Of several models, the first that is active there."""
        if point not in self._found:
            stacks = [(index, grid.nodes_at(np.array(point))) for index, grid in enumerate(self._grids)]
            inside = [(index, stack) for index, stack in stacks if len(stack)]
            self._found[point] = sorted(inside, key=lambda one: not self._grids[one[0]].active[one[1]].any())
        for index, stack in self._found[point]:
            if index == model or not row.get("model"):
                return index, stack
        raise InputError(f"{quoted(row['name'])} at {_outside(np.array(point), self._grids[model])}")

    def _time(self, row: dict[str, str]) -> float:
        simulation, text, end = self._simulation, row.get("time", ""), float(self._simulation.period_ends[-1])
        if not text:
            if simulation.steps > 1:
                raise InputError(f"give the time, since the simulation has {simulation.steps} time steps")
            return end
        time, span = spreadsheet_number(text, self._sheet.decimal_mark, self._sheet.separator), f"0 to {end:.10g}"
        dated = simulation.start and simulation.seconds_per_unit
        if math.isnan(time) or (time > end and dated and re.fullmatch(r"(19|20)\d{6}", text)):
            if not (simulation.start and simulation.seconds_per_unit):
                problem = (
                    "is no number, and a date needs START_DATE_TIME (as 2020-01-31) and TIME_UNITS in the TDIS file"
                )
                raise InputError(f"the time {quoted(text)} {problem}")
            try:
                date = parse_date(text, self._day_first, simulation.start)
            except AmbiguousDate:
                raise InputError(
                    f"in {quoted(text)}, either number may be the month; write dates as 2020-01-31"
                ) from None
            if date is None:
                if re.search(r":\d\d ?([+-]\d\d:?\d\d|[A-Z]{3,4})$", text):
                    raise InputError(f"the time {quoted(text)} has a time zone; give it by the simulation's own clock")
                raise InputError(f"the time {quoted(text)} is neither a number nor a date; write dates as 2020-01-31")
            time = (date - simulation.start).total_seconds() / simulation.seconds_per_unit
            last = simulation.start + timedelta(seconds=min(end * simulation.seconds_per_unit, 1e11))
            span = f"{simulation.start:%Y-%m-%d} to {last:%Y-%m-%d %H:%M}"
        if not 0 <= time <= end * (1 + 1e-6):
            serial = "; if it is a spreadsheet's day number, format it as a date" * bool(_SERIAL.fullmatch(text))
            raise InputError(f"the time {quoted(text)} is outside the simulation, which runs from {span}{serial}")
        return min(time, end)

    def _refuse_degrees(self, found: list[Measurement]) -> None:
        """Degrees may fall inside a grid whose origin is 0, but then they all crowd into its corner."""
        points = np.array(list(self._found))
        lower, upper = self._grids[0].boxes
        if len(points) > 2 and (np.abs(points) <= [180, 90]).all():
            extent = (upper.max(axis=0) - lower.min(axis=0)).min()
            if extent > 1000 and np.ptp(points, axis=0).max() < min(2, 0.002 * extent):
                raise InputError(f"{found[0].place}: x and y look like degrees; give them in the grid's own system")


def _plain(name: str) -> str:
    """As a name that any PEST file can hold."""
    return re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", name).lower())


def _node_of(output: NamedOutput, grid: Grid) -> int:
    """The cell of a head that the simulation names, or else -1."""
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
    lower, upper = grid.boxes[0].min(axis=0), grid.boxes[1].max(axis=0)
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
    return f"{text}; {found[0]}" if found else f"{text}; give them in the grid's own system"


def _clashes(found: list[Measurement]) -> list[tuple[str, str]]:
    first, times, names, problems = dict[str, Measurement](), dict[tuple[str, float], str](), dict[str, str](), []
    for one in found:
        other = first.setdefault(one.site, one)
        if (other.model, other.node) != (one.model, one.node):
            problems.append(
                (one.place, f"{quoted(one.site)} is in another cell at {other.place}; give each screen a name")
            )
        elif (earlier := times.setdefault((one.site, one.time), one.place)) != one.place:
            problems.append(
                (one.place, f"{quoted(one.site)} has this time at {earlier} too; keep one, or take their mean")
            )
        elif (earlier := names.setdefault(one.name, one.place)) != one.place or one.name == "dum":
            problems.append((one.place, f"the name {quoted(one.name)} is taken; choose another"))
    return problems
