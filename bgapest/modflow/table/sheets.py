"""Turns the user's files into rows of one measurement each.

A file, or a workbook's sheet, is one of four kinds of table:

- readings: a row for each measurement, with a name and a value;
- sites: a row for each name, with no values. It fills in what the rows of that name leave out;
- one site's series: times and values, for the site that the file or the sheet is named after;
- several sites' series: times, and a column for each site.
"""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

from bgapest.core.errors import InputError, nearest, quoted
from bgapest.modflow.remarks import Remarks
from bgapest.modflow.table.headings import TYPES, Heading, heading_of, is_heading, split_unit
from bgapest.modflow.table.rows import FEATURES, NO_VALUE, PLACE, Cell, Column, Row
from bgapest.modflow.table.units import is_unit
from bgapest.text.dates import day_comes_first
from bgapest.text.spreadsheets import Spreadsheet, read_spreadsheet, spreadsheet_of
from bgapest.text.workbooks import is_workbook, read_workbook

_NUMBERED = re.compile(r'\s*"?#(\d|n/a|name\?|ref!|value!)', re.IGNORECASE)  # a well's number, or a formula's error
_HAS_DIGIT = re.compile(r"\s*[<>]?[+\u2212-]?[.,]?\d")
_WITH_UNIT = re.compile(r"([<>]?[-+.,\d]+(?:[eE][-+]?\d+)?) ?([^\d\W].*)")
_MEASURES = ("value", "sd", "x", "y", "elevation", "screen_top", "screen_bottom")
_NAMES_A_UNIT = re.compile(r"\b(units?|ft|feet|cm|mm|kpa|psi|m?bgl|btoc|depths?|l/s|cfs|gpm|hours)\b", re.IGNORECASE)
_NAMES_A_ZONE = re.compile(r"\b(time ?zone|utc|gmt)", re.IGNORECASE)
_GAPS = (*NO_VALUE, "-", "--", "---")  # in a site's column
_WHEN = ("date", "time")
_NEEDS = "name, value and sd, with x, y, layer and time where they matter"


class _Table:
    """One sheet, with the positions of its known columns. `title` is its own name, or its file's."""

    def __init__(self, sheet: Spreadsheet, title: str, has_wells: bool, remarks: Remarks) -> None:
        self.sheet = sheet = _with_numbered_rows(sheet, remarks)
        self.title = title
        self.headings: dict[str, Heading] = {}
        self.positions: dict[str, int] = {}
        for position in range(len(sheet.header)):
            if heading := self._heading(position):
                self._add(heading, position)
        if "well" in self.positions and not ("name" in self.positions and has_wells):
            position = self.positions.pop("well")
            self.positions.setdefault("name", position)
            self.headings.setdefault("name", self.headings.pop("well"))
        self._warn_of_what_is_lost(remarks)
        if "sd" in self.positions:
            self.positions.pop("weight", None)

    def has(self, *keys: str) -> bool:
        """Whether any of these columns is there."""
        return any(key in self.positions for key in keys)

    @cached_property
    def lines(self) -> list[tuple[int, list[str]]]:
        """Each row's line number and texts."""
        return list(self.sheet.rows())

    def rows(self) -> Iterator[Row]:
        """Give each line as a row, with the cells of the known columns."""
        columns = {key: self._column(key) for key in self.positions}
        for line, texts in self.lines:
            cells = {key: _cell(key, texts[at], columns[key], line) for key, at in self.positions.items() if texts[at]}
            if "value" in columns and self.headings["value"].name in TYPES[1:]:
                cells.setdefault("type", Cell(self.headings["value"].name, columns["value"], line))
            yield Row(f"{self.sheet.path} line {line}", cells)

    def under(self, position: int) -> str:
        """Give what a second row of headings has under one."""
        under = self.sheet.under
        if position < len(under) and under[position] != self.sheet.header[position]:
            return under[position]
        return ""

    def _warn_of_what_is_lost(self, remarks: Remarks) -> None:
        """Warn of a unit or a time zone above the headings, and of decimal commas between commas."""
        sheet = self.sheet
        has_unit = any(split_unit(text)[1] for text in sheet.header) or sheet.under or self.has("unit")
        for number, line in sheet.preamble:
            if _NAMES_A_ZONE.search(line) or (_NAMES_A_UNIT.search(line) and not has_unit):
                remarks.warn(
                    f"{sheet.path} line {number}: {quoted(line.strip(' ,;'))} is not read, so the table is taken to be "
                    "in the simulation's units and time zone; if it is not, say so in its headings, as in level (ft)"
                )
                break
        after = self.positions.get("value", len(sheet.header)) + 1
        if sheet.separator == "," and after < len(sheet.header) and after not in self.positions.values():
            pairs = [",".join(texts[after - 1 : after + 1]) for _, texts in self.lines if texts[after]]
            if pairs and all(re.fullmatch(r"-?\d+,\d+", pair) for pair in pairs):
                remarks.warn(f"{sheet.path}: if {pairs[0]} is one number, its decimals are lost; write it with a point")

    def _heading(self, position: int) -> Heading | None:
        under = self.under(position)
        if heading := heading_of(self.sheet.header[position]):
            repeated = heading_of(under)
            return replace(heading, unit=heading.unit or (repeated.unit if repeated else under.strip("()[] ")))
        heading = heading_of(under)
        if heading and heading.key == "value" and not any(map(is_heading, self.sheet.under[:position])):
            return None  # the row above names its site
        return heading

    def _add(self, heading: Heading, position: int) -> None:
        other = self.headings.get(heading.key)
        if other and other.name == heading.name:
            if heading.key == "value" and self.under(position):  # each is some site's
                return
            place = f"{self.sheet.path} line {self.sheet.header_line}"
            raise InputError(f"{place}: has two columns {quoted(heading.name)}; keep one")
        if not other or heading.rank < other.rank:
            self.headings[heading.key] = heading
            self.positions[heading.key] = position

    def _column(self, key: str) -> Column:
        position = self.positions[key]
        column = Column(self.sheet, self.sheet.header[position], self.headings[key].unit)
        if key in (*_WHEN, "minus_time"):
            dated = [self.positions[one] for one in (*_WHEN, "minus_time") if one in self.positions]
            column.day_first = day_comes_first({texts[at] for _, texts in self.lines for at in dated})
            if column.day_first is None and re.match(r"dd?\W+mm?\W|mm?\W+dd?\W", column.unit):
                column.day_first = column.unit.startswith("d")
        return column


_Purpose = tuple[Callable[[_Table], bool], str]  # which tables serve it, and what they need
_QUESTIONS: _Purpose = (lambda table: table.has("name"), "name and time, with x, y, layer and limit where they matter")


def _cell(key: str, text: str, column: Column, line: int) -> Cell:
    """Make a cell. A unit after its number takes the place of the column's."""
    match = _WITH_UNIT.fullmatch(text) if key in (*_MEASURES, "limit") else None
    if match and is_unit(match[2]):
        return Cell(match[1], _in_unit(column, match[2].lower()), line)
    return Cell(text, column, line)


@cache
def _in_unit(column: Column, unit: str) -> Column:
    return replace(column, unit=unit)


def read_rows(
    paths: Sequence[Path], outputs: Collection[str], has_wells: bool, remarks: Remarks
) -> tuple[list[Row], dict[str, Row]]:
    """Read the rows of measurements, and the rows of any table of sites by their names in lower case.

    `outputs` are the names in the simulation's OBS files. If it `has_wells` of MAW, a column `well` can name one.
    """
    tables = [table for path in paths for table in _tables_of(path, has_wells, remarks)]
    for table in tables:
        table.positions.pop("limit", None)
    sites: dict[str, Row] = {}
    rows: list[Row] = []
    for table in (table for table in tables if table.has("name")):
        _note_unused(table, table.positions.values(), remarks)
        if table.has("value"):
            rows += table.rows()
        else:
            _add_sites(table, sites)
    known = {*outputs, *sites, *(row.text("name").lower() for row in rows)}
    for table in (table for table in tables if not table.has("name")):
        if table.has("value") and not any(_site_of(text, known) for text in table.sheet.header):
            rows += _series_of_one(table, known, remarks)
        else:
            rows += _series_of_several(table, known, remarks)
    if not rows:
        raise _wrong_headings(tables[0].sheet)
    _fill_in(rows, sites)
    return rows, sites


def read_questions(path: Path, has_wells: bool, remarks: Remarks) -> list[Row]:
    """Read a table of forecasts, in which every row is one. It has no use for values or their errors."""
    rows: list[Row] = []
    for table in _tables_of(path, has_wells, remarks, _QUESTIONS):
        for key in "sd", "weight", "group":
            table.positions.pop(key, None)
        _note_unused(table, [at for key, at in table.positions.items() if key != "value"], remarks)
        rows += table.rows()
    for row in rows:
        row.pop("value", None)
    return rows


def _tables_of(path: Path, has_wells: bool, remarks: Remarks, purpose: _Purpose | None = None) -> list[_Table]:
    is_ours, needs = purpose or (_is_ours, _NEEDS)
    if not is_workbook(path):
        table = _Table(read_spreadsheet(path, may_be_empty=True, is_heading=is_heading), path.stem, has_wells, remarks)
        if not is_ours(table):
            raise _wrong_headings(table.sheet, needs)
        if not table.lines:
            raise InputError(f"{path}: needs a line of headings and at least one row")
        return [table]
    tables = []
    others = []
    for one in (one for one in read_workbook(path) if one.lines):
        label = f"{path} sheet {quoted(one.title)}"
        if one.is_hidden:
            remarks.unused(f"{label}, which is hidden")
            continue
        table = _Table(spreadsheet_of(label, one.lines, "\t", True, is_heading), one.title, has_wells, remarks)
        if is_ours(table) and table.lines:
            tables.append(table)
        else:
            others.append(table.sheet)
            remarks.unused(f"{label}, which has no table of sites or of measurements")
    if others and not tables:
        raise _wrong_headings(others[0], needs)
    if not tables:
        raise InputError(f"{path}: has no sheet that is visible and filled; it needs a table of {needs}")
    return tables


def _is_ours(table: _Table) -> bool:
    if not table.has("name"):
        return table.has(*_WHEN) and not table.has(*PLACE)
    if table.has("value"):
        return True
    names = [texts[table.positions["name"]] for _, texts in table.lines]
    is_timed = table.has(*_WHEN) and len(set(names)) < len(names)  # so it is meant to have values
    return table.has(*PLACE, *FEATURES, "sd", "weight") and not is_timed


def _wrong_headings(sheet: Spreadsheet, needs: str = _NEEDS) -> InputError:
    headings = quoted(", ".join(sheet.header), 200)
    return InputError(f"{sheet.path} line {sheet.header_line}: has {headings}, but needs {needs}")


def _with_numbered_rows(sheet: Spreadsheet, remarks: Remarks) -> Spreadsheet:
    """Take the rows of wells such as #1 back from the comments."""
    numbered = [one for one in sheet.commented_rows() if _NUMBERED.match(one[1])]
    if not numbered:
        return sheet
    remarks.say(f"{sheet.path} has rows that start like #1, as on line {numbered[0][0]}. They are read, not skipped.")
    comments = sorted(set(sheet.comments) - set(numbered))
    return replace(sheet, lines=sorted(sheet.lines + numbered), comments=comments)


def _note_unused(table: _Table, used: Collection[int], remarks: Remarks) -> None:
    for note in table.sheet.unused(used):
        remarks.unused(note)


def _add_sites(table: _Table, sites: dict[str, Row]) -> None:
    for row in table.rows():
        name = row.text("name")
        if not name:
            raise InputError(f"{row.place}: the name is empty; give each row one")
        earlier = sites.setdefault(name.lower(), row)
        for key, cell in row.items():
            if earlier.setdefault(key, cell).text.lower() != cell.text.lower():
                problem = f"{quoted(name)} has another {key} at {earlier.place}"
                raise InputError(f"{row.place}: {problem}; keep one, or give each screen a name")


def _site_of(heading: str, known: Collection[str]) -> tuple[str, str, str] | None:
    """Give the site that a heading names, any unit after it, and any quantity, as in `mw1 level (m)`."""
    if heading in known and not is_heading(heading):
        return heading, "", ""
    name, unit = split_unit(heading)
    if name in known and not is_heading(name):
        return name, unit, ""
    for gap in re.finditer("[ _]", name):
        quantity = heading_of(name[gap.end() :])
        if name[: gap.start()] in known and quantity and quantity.key == "value":
            return name[: gap.start()], unit or quantity.unit, quantity.name
    return None


def _series_of_one(table: _Table, known: Collection[str], remarks: Remarks) -> Iterator[Row]:
    if table.title.lower() not in known:
        problem = f"has no column name, so its rows are for a site {quoted(table.title)}, but no table places that"
        remedy = nearest(table.title, known) or "; add the column name, or give the site in a table of sites"
        raise InputError(f"{table.sheet.path} line {table.sheet.header_line}: {problem}{remedy}")
    _note_unused(table, table.positions.values(), remarks)
    for row in table.rows():
        if row.text("value").lower() not in _GAPS:
            row["name"] = row["value"]._replace(text=table.title)
            yield row


def _series_of_several(table: _Table, known: Collection[str], remarks: Remarks) -> Iterator[Row]:
    sheet = table.sheet
    shared = {
        key: at for key, at in table.positions.items() if key in (*_WHEN, "sd", "weight", "group", "type", "unit")
    }
    table.positions = shared
    columns = {}
    for position, heading in enumerate(sheet.header):
        if position in shared.values():
            continue
        if site := _site_of(heading, known):
            under = heading_of(table.under(position))
            unit = site[1] or (under.unit if under else table.under(position).strip("()[] "))
            named = under.name if under else site[2]
            kind = named if named in TYPES[1:] else ""
            columns[position] = site[0], kind, Column(sheet, heading, unit)
        elif heading not in ("", "#") and any(_HAS_DIGIT.match(texts[position]) for _, texts in table.lines):
            problem = (
                f"the column {quoted(heading)} is taken for a site, since there is no column name, but has no place"
            )
            remedy = nearest(heading, known) or "; give it in a table of sites (name, x, y, layer, sd), or drop it"
            raise InputError(f"{sheet.path} line {sheet.header_line}: {problem}{remedy}")
    _note_unused(table, [*shared.values(), *columns], remarks)
    rows = list(table.rows())
    for position, (name, kind, column) in columns.items():
        for row, (line, texts) in zip(rows, table.lines):
            if texts[position].lower() in _GAPS:
                continue
            cells = {"name": Cell(name, column, line), "value": _cell("value", texts[position], column, line)}
            if kind:
                cells["type"] = Cell(kind, column, line)
            yield Row(f"{row.place}, column {quoted(column.heading)}", row | cells)


def _agree(first: Cell, second: Cell) -> bool:
    """Whether two cells say the same. Those in different units cannot be compared yet."""
    if first.text.lower() == second.text.lower() or first.column.unit != second.column.unit:
        return True
    return bool(_HAS_DIGIT.match(first.text) and _HAS_DIGIT.match(second.text)) and first.number() == second.number()


def _fill_in(rows: list[Row], sites: dict[str, Row]) -> None:
    """Give each row what it leaves out and its site has. A place may also come from another row of the same name."""
    where = (*PLACE, *FEATURES, "model", "package")
    placed: dict[str, Row] = {}
    for row in rows:
        site: dict[str, Cell] = sites.get(row.text("name").lower(), {})
        for key, cell in site.items():
            if key in where and key in row and not _agree(row[key], cell):
                other_place = f"{cell.column.sheet.path} line {cell.line}"
                raise InputError(
                    f"{row.place}: {quoted(row.text('name'))} has another {key} at {other_place}; keep one"
                )
            is_overruled = key in ("sd", "weight") and row.has("sd", "weight")
            if key not in _WHEN and not is_overruled:
                row.setdefault(key, cell)
        if row.has(*PLACE, *FEATURES):
            placed.setdefault(row.text("name").lower(), row)
    for row in rows:
        if not row.has(*PLACE, *FEATURES) and (other := placed.get(row.text("name").lower())):
            row.update({key: cell for key, cell in other.items() if key in where and key not in row})
