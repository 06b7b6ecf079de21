"""Reads a file of geological zones: a table of cells, or a plain array of whole numbers."""

import re
from pathlib import Path

import numpy as np

from bgapest.core.errors import InputError, nearest, plural, quoted
from bgapest.modflow.grid import Grid
from bgapest.modflow.remarks import Remarks
from bgapest.text.encoding import decode, read_plain
from bgapest.text.spreadsheets import Spreadsheet, read_spreadsheet

_WHOLE = re.compile(r"(?:(\d{1,8})\*)?\+?(\d+)(?:\.0*)?")
_FORMULA_ERROR = re.compile(r"#(DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!)")
_IDS = {3: ("layer", "row", "column"), 2: ("layer", "cell"), 1: ("cell",)}
_HEADINGS = {"layer": ("layer", "lay"), "row": ("row",), "column": ("column", "col"), "cell": ("cell", "node")}


def read_zones(path: Path, grids: dict[str, Grid], remarks: Remarks) -> list[np.ndarray]:
    """Give each node's zone in lower case, or "" for none. `grids` go by their models' names in lower case."""
    lines = decode(read_plain(path)).split("\n")
    rows = [(number, line) for number, line in enumerate(lines, 1) if line.strip() and line.lstrip()[0] != "#"]
    if any(re.search(r"\b(zone|unit)\b", line, re.IGNORECASE) for _, line in rows[:20]):
        zones = _from_table(_read_table(path), grids, remarks)
    else:
        zones = _from_array(path, rows, list(grids.values()))
        shape = next(iter(grids.values())).shape
        if _looks_transposed(rows, shape):
            remarks.warn(
                f"{path} has {shape[1]} numbers on each line, but a row of the grid has {shape[2]} cells. "
                "It is read row after row; check that its rows and columns are not swapped"
            )
    without = sum(int(np.count_nonzero(grid.active & (own == ""))) for grid, own in zip(grids.values(), zones))
    if without:
        remarks.say(f"{path} gives no zone for {plural(without, 'active cell')}, which go by their layers.")
    return zones


def _from_array(path: Path, rows: list[tuple[int, str]], grids: list[Grid]) -> list[np.ndarray]:
    if len(grids) > 1:
        raise InputError(f"{path} line 1: for several models, give a table with the columns model and zone")
    size = len(grids[0].active)
    places = len(grids[0].centres)
    needed = f"the grid needs {size}, or {places} for all layers alike"
    values: list[str] = []
    for number, line in rows:
        for word in re.split(r"[\s,;]+", line.strip().strip(",;")):
            if not (match := _WHOLE.fullmatch(word)):
                remedy = "give a whole number for each cell, or a table with the column zone"
                raise InputError(f"{path} line {number}: {quoted(word)} is no zone's number; {remedy}")
            values += [str(int(match[2]))] * min(int(match[1] or 1), size + 1)
        if len(values) > size:
            raise InputError(f"{path} line {number}: has more numbers than the grid has cells; {needed}")
    if len(values) not in (size, places):
        raise InputError(f"{path} line {rows[-1][0] if rows else 1}: ends after {len(values)} numbers, but {needed}")
    return [np.tile(values, size // len(values))]


def _looks_transposed(rows: list[tuple[int, str]], shape: tuple[int, ...]) -> bool:
    """Whether each line has a number for each row of a structured grid, and a row would not just fill several lines."""
    if len(shape) < 3 or shape[2] % shape[1] == 0:
        return False
    return all(len(_WHOLE.findall(line)) == shape[1] and "*" not in line for _, line in rows)


def _read_table(path: Path) -> Spreadsheet:
    """Read the table, and refuse a damaged row that would pass for a comment or for a row of units."""
    sheet = read_spreadsheet(path)
    for line, text in sheet.comments:
        if error := _FORMULA_ERROR.match(text):
            raise InputError(f"{path} line {line}: {quoted(error[0])} is a spreadsheet's error; mend its formula")
    for heading, text in zip(sheet.header, sheet.under):
        if any(map(str.isdigit, text)):
            sheet.number(text, sheet.header_line + 1, heading)
    return sheet


def _from_table(sheet: Spreadsheet, grids: dict[str, Grid], remarks: Remarks) -> list[np.ndarray]:
    """Read rows of a zone and a cell. An id that is left out stands for all, and a later row overrules an earlier."""
    columns = {key: sheet.column(*names) for key, names in _HEADINGS.items()}
    columns |= {"zone": sheet.column("zone", "unit"), "model": sheet.column("model")}
    columns = {key: at for key, at in columns.items() if at >= 0}
    if "zone" not in columns or len(columns) < 2:
        raise InputError(f"{sheet.path} line {sheet.header_line}: needs zone, with layer, row and column, or cell")
    for note in sheet.unused(columns.values()):
        remarks.unused(note)
    zones = {name: np.full(len(grid.active), "", object) for name, grid in grids.items()}
    for line, texts in sheet.rows():
        cells = {key: texts[at].lower() for key, at in columns.items() if texts[at]}
        model = cells.pop("model", next(iter(grids)) if len(grids) == 1 else "")
        if model not in grids:
            hint = nearest(model, grids) or "; name one in the column model"
            raise InputError(f"{sheet.path} line {line}: there is no flow model {quoted(model)}{hint}")
        if "zone" not in cells:
            raise InputError(f"{sheet.path} line {line}: the zone is empty; fill it in, or drop the row")
        zone = cells.pop("zone")
        zones[model].reshape(grids[model].shape)[_chosen(sheet, line, cells, grids[model])] = zone
    return [own.astype(str) for own in zones.values()]


def _chosen(sheet: Spreadsheet, line: int, cells: dict[str, str], grid: Grid) -> tuple[int | slice | np.ndarray, ...]:
    """Give the index of the cells that a row names."""
    sizes = dict(zip(_IDS[len(grid.shape)], grid.shape))
    sizes.setdefault("layer", int(grid.layer.max()) + 1)
    indices = {}
    for key, text in cells.items():
        if key not in sizes:
            raise InputError(f"{sheet.path} line {line}: the grid has no {key}; give {' and '.join(sizes)}")
        value = sheet.number(text, line, key)
        if value != int(value) or not 1 <= value <= sizes[key]:
            raise InputError(
                f"{sheet.path} line {line}: {key} {quoted(text)} does not exist; it must be 1 to {sizes[key]}"
            )
        indices[key] = int(value) - 1
    if len(grid.shape) == 1 and indices.keys() == {"layer"}:
        return (grid.layer == indices["layer"],)
    return tuple(indices.get(key, slice(None)) for key in _IDS[len(grid.shape)])
