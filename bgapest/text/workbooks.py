"""The sheets of an .xlsx workbook, as the lines of text that a spreadsheet would save."""

import re
import warnings
import zipfile
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from bgapest.core.errors import InputError, quoted
from bgapest.core.extras import require
from bgapest.text.spreadsheets import Lines

MOST_UNPACKED_BYTES = 500 * 2**20  # about ten million cells
_MOST_CELLS = 50_000_000  # with the empty ones between them
_UNCALCULATED = re.compile(rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>')
_UNIT_IN_FORMAT = re.compile(r'[0#]\\? ?" ?([^"\d ][^"]*)"$')


@dataclass(frozen=True)
class Sheet:
    """One sheet's rows that are not empty, with tabs between their cells."""

    title: str
    lines: Lines
    is_hidden: bool


def is_workbook(path: Path) -> bool:
    """Whether a file is a workbook, whatever its name. One in an older format is refused."""
    try:
        with path.open("rb") as file:
            start = file.read(4)
    except OSError:  # whoever reads it says why
        return False
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{path}: is an .xls workbook, or has a password; save it as a plain .xlsx, or as CSV")
    return start == b"PK\x03\x04"


def read_workbook(path: Path) -> list[Sheet]:
    """Read all sheets. A formula gives the value that was saved with it."""
    require("modflow", "reading a workbook", "openpyxl")
    import openpyxl

    try:
        _check_archive(path)
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            return [Sheet(one.title, _lines(one, path), one.sheet_state != "visible") for one in book.worksheets]
    except InputError:
        raise
    except Exception:  # a damaged archive or its XML raises many kinds
        raise InputError(f"{path}: cannot be read as an .xlsx workbook; save it again as one, or as CSV") from None


def _check_archive(path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        if sum(one.file_size for one in archive.infolist()) > MOST_UNPACKED_BYTES:
            limit = f"{MOST_UNPACKED_BYTES >> 20} MiB when unpacked"
            raise InputError(f"{path}: is over the limit for a workbook, {limit}; save its sheets as CSV")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and (formula := _UNCALCULATED.search(archive.read(name))):
                problem = f"the formula in the cell {formula[1].decode()} has been saved without its value"
                raise InputError(f"{path}: {problem}; open the workbook in a spreadsheet, and save it again")


def _lines(sheet: Any, path: Path) -> Lines:
    sheet.reset_dimensions()  # some programs state them wrongly
    lines = []
    count = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        count += len(row)
        if count > _MOST_CELLS:
            problem = f"the sheet {quoted(sheet.title)} spans over {_MOST_CELLS:,} cells"
            raise InputError(f"{path}: {problem}; delete its empty columns, or save it as CSV")
        texts = [_text(cell) for cell in row]
        if any(texts):
            lines.append((number, "\t".join(texts).rstrip("\t")))
    return lines


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if type(value) in (int, float) and "%" in cell.number_format:
        return f"{_number_text(100 * value)}%"
    if type(value) in (int, float):
        unit = _UNIT_IN_FORMAT.search(cell.number_format)
        return f"{_number_text(value)} {unit[1]}" if unit else _number_text(value)
    return " ".join(str(value).replace('"', "'").split())


def _number_text(value: float) -> str:
    text = f"{value:.15g}"
    if re.search(r"\.\d{3}$", text):  # so that it cannot pass for thousands
        return f"{text}0"
    return text
