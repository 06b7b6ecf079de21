"""Finds the rows of a table whose words would land in the wrong columns.

bgaPEST 1.0 takes any run of blanks, tabs and commas as one gap. So a spreadsheet's empty cell moves the later cells to
the left, and a blank between thousands moves them to the right.
"""

import re

import numpy as np

from bgapest.case.blocks import Block
from bgapest.case.tokens import Rows, prepared, split_line
from bgapest.core.errors import quoted
from bgapest.text.encoding import decode

_THOUSANDS = r"(?<![\w.])\d{1,3}(?:%s\d{3})+(?:[.,]\d*)?(?![\w.])"
_IN_A_CELL, _NO_BREAK = re.compile(_THOUSANDS % r"\s"), re.compile(_THOUSANDS % "[\u00a0\u202f]")
_ODD = {b"\t": re.compile(rb"\t\t|^\t| "), b",": re.compile(rb",,|^,|[^, ] +[^, ]|, +,")}
_PLAIN = "write the number with no thousands separator"


def shifted_rows(block: Block, label_line: int, rows: Rows, width: int, labelled: int) -> list[tuple[int, str]]:
    """Each such row, with its problem. `width` columns are used, of the `labelled` that the heading has."""
    long = set(np.flatnonzero(rows.counts > labelled).tolist())
    if not len(rows) or not (long or b"\t" in block.file or b"," in rows.text):
        return []
    first = block.line + label_line
    heading, *lines = block.file.split(b"\n", first + int(rows.lines[-1]) + 2)[first:]
    separator = next((mark for mark in _ODD if _filled(heading.split(mark)) == [1] * labelled), b"") * (labelled > 1)
    usual, found = np.median(rows.counts), []
    for row in range(len(rows)) if separator else sorted(long):
        line = lines[rows.lines[row]]
        problem = _in_cells(line, separator, width, labelled) if separator and _ODD[separator].search(line) else ""
        if not problem and row in long:
            spare_number = rows.counts[row] > usual and re.fullmatch(rb"[\d.eE+-]+", split_line(rows.line(row))[-1])
            if match := (_IN_A_CELL if spare_number else _NO_BREAK).search(decode(line).replace("\t", "|")):
                problem = f"{quoted(match[0].replace(chr(0xA0), ' '))} may be one number or several; {_PLAIN}"
        if problem:
            found.append((row, problem))
    return found


def _filled(cells: list[bytes]) -> list[int]:
    """The number of words in each cell, less any empty cells at either end."""
    counts = [len(split_line(prepared(cell))) for cell in cells]
    return np.trim_zeros(np.array(counts)).tolist()


def _in_cells(line: bytes, separator: bytes, width: int, labelled: int) -> str:
    """For a table that is parted by single tabs or commas, as a spreadsheet saves it."""
    line = re.sub(rb'"[^"]*"', b"text", line).partition(b"#")[0]
    counts = _filled(line.split(separator))
    if counts.count(1) == sum(counts) == labelled or len(counts) < width:  # lined up by hand
        return ""
    for column, count in enumerate(counts[:width]):
        if not count:
            return f"column {column + 1} of {quoted(line)} is empty, so the later cells would move left; fill it"
        if count > 1 and sum(counts) > labelled and (column < width - 1 or _IN_A_CELL.search(decode(line))):
            return f"column {column + 1} of {quoted(line)} holds {count} words; quote a name, or {_PLAIN}"
    return ""
