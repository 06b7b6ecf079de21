"""Tables as spreadsheets save them, and CSV that a spreadsheet opens safely."""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import product, zip_longest
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import InputError, listed, quoted
from bgapest.text.encoding import decode, read_plain, with_plain_blanks
from bgapest.text.numbers import BLANK, scientific, typed_number

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MISSING = {"na", "nan", "n/a", "#n/a", "null", "none", "?", "inf", "-inf"}
Lines = list[tuple[int, str]]  # each with its number in the file

_MOST_TITLE_LINES = 20
_MOST_PREAMBLE_LINES = 200  # if the headings can be known by their words, as after a logger's settings
_CONTENT = re.compile(r'[^\s,;"|]')
_COMMENT = re.compile(r"\s*#|\"?sep=.\"?$")  # the second is Excel's note of the separator
_MOST_BREAKS = 100  # in one cell
_OPENED = re.compile(r'(?:^|[,;\t|]) *"(?:[^"]|"")*$')
_UNIT = re.compile(r"\s*[(\[].*")
_NUMERIC = re.compile(r"[+\u2212-]?[.,]?\d(?!/[a-z])")
_DECIMAL = re.compile(r"[+\u2212-]?\d*([.,])\d+(?:[eE][+-]?\d+)?")
_SPLIT = re.compile(r"(?:^|,)[+-]?[1-9]\d{0,2},\d{3}(?:\.\d*)?(?=,|$)")
_GROUPED = re.compile(r"[+\u2212-]?[1-9]\d{0,2}[.,]\d{3}")


def cell(text: str) -> str:
    """Give users' text as a CSV cell. A leading apostrophe keeps a spreadsheet from running it as a formula."""
    if text.startswith(_FORMULA_STARTS):
        text = f"'{text}"
    if re.search(r'[",;\n\r]', text):
        return '"' + text.replace('"', '""') + '"'
    return text


def csv_line(texts: Iterable[str]) -> bytes:
    """Give one line of a CSV file."""
    return ",".join(map(cell, texts)).encode() + b"\n"


def csv_rows(labels: Iterable[Iterable[str]], values: Array) -> bytes:
    """Give a line for each row of labels, with its row of values to ten digits. NaN leaves a cell empty."""
    flat = values.ravel()
    text = scientific(np.where(np.isnan(flat), 0, flat), 19, 9)
    text[np.isnan(flat)] = BLANK
    text[:, 0] = ord(",")
    rows = text.reshape(len(values), -1)
    return b"".join(csv_line(label)[:-1] + row.tobytes().replace(b" ", b"") + b"\n" for label, row in zip(labels, rows))


@dataclass(frozen=True)
class Spreadsheet:
    """A table that has been read.

    Headings are in lower case. `under` is a second row of them, such as units, and is empty if there is none.

    `decimal_mark` is the one that the file's numbers show, or nothing if it is in doubt. `comments` are the lines
    under the headings that start with #, and `preamble` are all above them.
    """

    path: Path | str
    header: list[str]
    under: list[str]
    header_line: int
    lines: Lines
    separator: str
    decimal_mark: str
    comments: Lines = field(default_factory=list)
    preamble: Lines = field(default_factory=list)

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Give each row's line number, and a cell for each heading."""
        width = len(self.header)
        self._refuse_shifted()
        for number, line in self.lines:
            cells = _cells(line, self.separator)
            problem = f"{self.path} line {number}: {quoted(line)} has {len(cells)} cells under {width} headings"
            if any(cells[width:]):
                raise InputError(f"{problem}; give each column a heading, and write numbers with a decimal point")
            if self.separator == " " and len(cells) < width:
                raise InputError(f"{problem}, and blanks cannot show which is empty; part the cells with commas")
            yield number, (cells + [""] * width)[:width]

    def _refuse_shifted(self) -> None:
        """Refuse a row that a thousands separator has moved along, which an optional last column would hide."""
        rows = [(number, line) for number, line in self.lines if self.separator == "," and '"' not in line]
        counts = Counter(line.count(",") for _, line in rows)
        if len(counts) < 2:
            return
        usual = min(counts, key=lambda count: (-counts[count], count))
        ends = {_last_cell(line) for _, line in rows if line.count(",") == usual}
        for number, line in rows:
            if line.count(",") <= usual:
                continue
            split = _SPLIT.search(line)
            if split and _last_cell(line) in ends:
                problem = (
                    f"{quoted(line)} is longer than most rows, and {quoted(split[0].lstrip(','))} may be one number"
                )
                remedy = "drop the thousands separator, or else give every row the same number of commas"
                raise InputError(f"{self.path} line {number}: {problem}; {remedy}")

    def commented_rows(self) -> Lines:
        """Give the comments that have the look of a row: about as many cells, and a number among them."""
        found = []
        for number, line in self.comments:
            cells = _cells(line, self.separator)
            is_as_wide = len(cells) >= min(len(self.header), 3)
            if self.separator == " ":
                is_as_wide = len(self.header) <= len(cells) <= len(self.header) + 1
            if is_as_wide and any(map(_NUMERIC.match, cells[1:])):
                found.append((number, line))
        return found

    def column(self, *names: str) -> int:
        """Give the position of the first of these headings that is there, with or without a unit, or else -1."""
        for name in names:
            for row in self.header, self.under:
                found = [i for i, heading in enumerate(row) if name in (heading, _UNIT.sub("", heading))]
                if len(found) > 1:
                    raise InputError(f"{self.path} line {self.header_line}: has two columns {quoted(name)}; keep one")
                if found:
                    return found[0]
        return -1

    def unused(self, used: Collection[int]) -> list[str]:
        """Name the columns that are not used, in words that follow 'not used:'."""
        spare = [quoted(heading) for i, heading in enumerate(self.header) if i not in used and heading]
        notes = []
        if spare:
            noun = "column" if len(spare) == 1 else "columns"
            notes.append(f"the {noun} {', '.join(spare)} of {self.path}")
        if skipped := [number for number, _ in self.commented_rows()]:
            noun = "line" if len(skipped) == 1 else "lines"
            notes.append(f"{noun} {listed(skipped)} of {self.path}, where # makes a row a comment")
        return notes

    def number(self, text: str, line: int, heading: str) -> float:
        """Give a cell's number, or raise an error that names its line and its heading."""
        value = spreadsheet_number(text, self.decimal_mark, self.separator)
        if math.isnan(value):
            remedy = "fill it in"
            if text:
                remedy = "write a plain number with a decimal point, and no thousands separator"
            if text and self.decimal_mark == ",":
                remedy = "write a plain number, with no thousands separator"
            if _GROUPED.fullmatch(text) and "." in text and not self.decimal_mark:
                remedy = f"in a table with semicolons that may mean {text.replace('.', '')}; write that, or {text}0"
            raise InputError(
                f"{self.path} line {line}: {quoted(heading)} is {quoted(text) if text else 'empty'}; {remedy}"
            )
        return value


def decimal_mark(cells: Iterable[str]) -> str:
    """Give the mark that some number shows beyond doubt: 1,5 and 0.250 do, but 1,250 and 1.250 do not."""
    marks = set()
    for text in cells:
        match = _DECIMAL.fullmatch(text)
        if match and not _GROUPED.fullmatch(text):
            marks.add(match[1])
    if "," in marks:
        return ","
    if marks:
        return "."
    return ""


def spreadsheet_number(text: str, mark: str, separator: str) -> float:
    """Give the number that a cell holds, or NaN if it holds none or could mean two."""
    text = text.replace("\u2212", "-")
    comma = mark == "," or (separator == ";" and not mark)  # semicolons are for where the comma is the decimal mark
    if comma and "." in text and _GROUPED.fullmatch(text):
        return math.nan
    if comma and "." not in text:
        text = text.replace(",", ".")
    return typed_number(text.encode())


def read_spreadsheet(
    path: Path, separator: str = "", may_be_empty: bool = False, is_heading: Callable[[str], bool] | None = None
) -> Spreadsheet:
    """Read a table whose cells commas, semicolons, tabs or blanks part. Titles, comments and empty rows are skipped.

    `is_heading` knows some of the headings, in lower case. That finds their row under any preamble.
    """
    return spreadsheet_of(path, _table_lines(path), separator, may_be_empty, is_heading)


def spreadsheet_of(
    path: Path | str,
    records: Lines,
    separator: str = "",
    may_be_empty: bool = False,
    is_heading: Callable[[str], bool] | None = None,
) -> Spreadsheet:
    """Make a table of the lines that are not empty."""
    lines = [(number, line) for number, line in records if not _COMMENT.match(line)]
    comments = [(number, line) for number, line in records if _COMMENT.match(line)]
    separator = separator or _separator_of(lines if len(lines) > 1 else records)
    start = None
    if is_heading:
        start = _known_heading_row(lines, separator, is_heading)
    if is_heading and start is None:  # as numpy saves them
        unmarked = [(number, line.lstrip().removeprefix("#").lstrip(" ")) for number, line in comments]
        if (at := _known_heading_row(unmarked, separator, is_heading)) is not None:
            lines = [unmarked[at], *(one for one in lines if one[0] > unmarked[at][0])]
            start = 0
    if not lines or (len(lines) < 2 and not may_be_empty):
        raise InputError(f"{path}: needs a line of headings and at least one row")
    if start is None:
        start = _heading_row([_cells(line, separator) for _, line in lines[:_MOST_TITLE_LINES]], separator)

    top = [_cells(line, separator) for _, line in lines[start : start + 3]]
    under = []
    body = lines[start + 1 :]
    if _is_heading(top[1:]):
        under = [text.lower() for text in top[1]]
        body = body[1:]
    header = [(first or second).lower() for first, second in zip_longest(top[0], under, fillvalue="")]
    while len(header) > 1 and not header[-1]:
        header.pop()
    comments = [one for one in comments if one[0] > lines[start][0]]
    preamble = [one for one in records[:_MOST_PREAMBLE_LINES] if one[0] < lines[start][0]]
    mark = _decimal_mark_of(body, separator)
    return Spreadsheet(path, header, under, lines[start][0], body, separator, mark, comments, preamble)


def _table_lines(path: Path) -> Lines:
    """Read the lines that are not empty rows."""
    data = read_plain(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a workbook, not text; save the sheet as CSV")
    if b"\0" in data[:200].rstrip(b"\0"):
        raise InputError(f"{path}: is a binary file, not a table of text")
    records = _records(decode(with_plain_blanks(data)), path)
    return [(number, line) for number, line in records if _CONTENT.search(line)]


def _known_heading_row(lines: Lines, separator: str, is_heading: Callable[[str], bool]) -> int | None:
    """Find the row of the headings. A line of a preamble may have one too, but is narrower or has no more."""
    best = None
    width = 1
    most = 1
    for row, (_, line) in enumerate(lines[:_MOST_PREAMBLE_LINES]):
        cells = [text.lower() for text in _cells(line, separator) if text]
        count = sum(map(is_heading, cells))
        is_data = best is not None and any(map(_NUMERIC.match, cells))
        if count and not is_data and (len(cells) > width or count > most):
            best = row
            width = len(cells)
            most = count
    return best


def _separator_of(lines: Lines) -> str:
    """Tell the separator from the last two lines, since the first may be a title."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for _, line in lines[-2:]]
    for mark in "\t;,|":
        if all(mark in line for line in unquoted):
            return mark
    return " "


def _heading_row(top: list[list[str]], separator: str) -> int:
    """Find the headings among the first rows. A title fills one cell or, if blanks part them, fewer than a row does."""
    filled = [sum(map(bool, cells)) for cells in top]
    least = min(max(filled), 2)
    if separator == " ":
        least = filled[-1]
    for row, count in enumerate(filled[:-1]):
        if count >= least:
            return row
    return 0


def _decimal_mark_of(body: Lines, separator: str) -> str:
    """Tell the decimal mark from the columns of numbers. Between commas, only a quoted cell can hold one."""
    rows = [_cells(line, separator) for _, line in body if separator != "," or '"' in line]
    columns = [column for column in zip_longest(*rows, fillvalue="") if not any(map(_is_word, column))]
    return decimal_mark(text for column in columns for text in column)


def _records(text: str, path: Path) -> Iterator[tuple[int, str]]:
    """Give each row with the line that it starts on. A line break inside a quoted cell becomes a blank."""
    start = 0
    parts = list[str]()
    for number, line in enumerate(text.replace("\0", "").split("\n"), 1):
        odd = line.count('"') % 2 == 1
        if parts or (odd and _OPENED.search(line) and not line.lstrip().startswith("#")):
            if not parts:
                start = number
            parts = [*parts, line]
            if odd and len(parts) > 1:
                _refuse_swallowed_rows(parts, f"{path} line {start}")
                yield start, " ".join(parts)
                parts = []
            elif len(parts) > _MOST_BREAKS:
                break
        else:
            yield number, line
    if parts:
        raise InputError(f"{path} line {start}: a quote is opened in {quoted(parts[0])}, and is not closed; close it")


def _refuse_swallowed_rows(parts: list[str], place: str) -> None:
    """Refuse two stray quotes, such as inch marks, that make one cell of all the rows between them."""
    before = parts[0].rpartition('"')[0]
    inside = [part.partition('"')[0] for part in parts[1:]]
    for mark, text in product(",;\t", inside):
        if 2 <= before.count(mark) <= text.count(mark) and any(map(_NUMERIC.match, text.split(mark)[1:])):
            raise InputError(f"{place}: a quote that is opened here takes in the row {quoted(text)}; remove the quotes")


def _is_word(text: str) -> bool:
    return any(map(str.isalpha, text)) and not _NUMERIC.match(text) and text.lower() not in _MISSING


def _last_cell(line: str) -> str:
    """Give the last cell that is filled. All numbers count as the same."""
    text = line.rstrip(", \r").rpartition(",")[2].strip()
    return "0" if _NUMERIC.match(text) else text


def _is_heading(rows: list[list[str]]) -> bool:
    """Whether the first row has words, and no number or missing value, where the rows after it have numbers."""
    if len(rows) < 2 or any(_NUMERIC.match(text) or text.lower() in _MISSING for text in rows[0] if text != "-"):
        return False
    if set(rows[0]) <= {"", "-"}:  # units of quantities that have none
        return True
    numeric = [i for i, text in enumerate(rows[1]) if _NUMERIC.match(text)]
    return any(rows[0][i] not in ("", "-") for i in numeric if i < len(rows[0]))


def _cells(line: str, separator: str) -> list[str]:
    line = line.replace("\r", " ")
    if '"' not in line:
        cells = line.split() if separator == " " else line.split(separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [_unguarded(text.strip()) for text in cells]


def _unguarded(text: str) -> str:
    """Take off the apostrophe that `cell` puts before what looks like a formula."""
    if text.startswith("'") and text[1:].startswith(_FORMULA_STARTS):
        return text[1:]
    return text
