"""Tables as spreadsheets save them, and CSV that a spreadsheet opens safely."""

import csv
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import InputError, quoted
from bgapest.text.encoding import decode, read_plain, with_plain_blanks
from bgapest.text.numbers import BLANK, parse_number, scientific

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def cell(text: str) -> str:
    """Users' text as a CSV cell. A leading apostrophe keeps a spreadsheet from running it as a formula."""
    text = f"'{text}" if text.startswith(_FORMULA_STARTS) else text
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\n\r]', text) else text


def csv_line(texts: Iterable[str]) -> bytes:
    return ",".join(map(cell, texts)).encode() + b"\n"


def csv_rows(labels: Iterable[Iterable[str]], values: Array) -> bytes:
    """A line for each row of labels, with its row of values to ten digits. NaN leaves a cell empty."""
    flat = values.ravel()
    text = scientific(np.where(np.isnan(flat), 0, flat), 19, 9)
    text[np.isnan(flat)] = BLANK
    text[:, 0] = ord(",")
    rows = text.reshape(len(values), -1)
    return b"".join(csv_line(label)[:-1] + row.tobytes().replace(b" ", b"") + b"\n" for label, row in zip(labels, rows))


@dataclass(frozen=True)
class Spreadsheet:
    """`header` is in lower case. `decimal_commas` is set if a number in the file can only be read with one."""

    path: Path
    header: list[str]
    header_line: int
    lines: list[tuple[int, str]]
    separator: str
    decimal_commas: bool

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        for number, line in self.lines:
            cells = _cells(line, self.separator)
            if any(cells[len(self.header) :]):
                problem = (
                    f"has {len(cells)} cells under {len(self.header)} headings; write numbers with a decimal point"
                )
                raise InputError(f"{self.path} line {number}: {quoted(line)} {problem}")
            yield number, (cells + [""] * len(self.header))[: len(self.header)]

    def number(self, text: str, line: int, heading: str) -> float:
        spelled = text.replace("\u2212", "-")
        if self.decimal_commas and "." not in spelled:
            spelled = spelled.replace(",", ".")
        elif self.decimal_commas and _GROUPED.fullmatch(spelled):
            spelled = ""
        value = parse_number(spelled.encode())
        if math.isnan(value):
            remedy = "write a plain number with a decimal point, and no thousands separator"
            raise InputError(f"{self.path} line {line}: {quoted(heading)} is {quoted(text)}; {remedy}")
        return value


def read_spreadsheet(path: Path) -> Spreadsheet:
    """Commas, semicolons, tabs or blanks part the cells. Titles, comments and empty rows are skipped."""
    data = read_plain(path)
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a workbook, not text; save the sheet as CSV")
    text = decode(with_plain_blanks(data)).replace("\0", "")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip(' ,;\t"')]
    lines = [(number, line) for number, line in lines if not re.match(r"\s*#|\"?sep=.\"?$", line)]
    if len(lines) < 2:
        raise InputError(f"{path}: needs a line of headings and at least one row")
    last = [re.sub(r'"[^"]*"', "", line) for _, line in lines[-2:]]
    separator = next((mark for mark in "\t;,|" if all(mark in line for line in last)), " ")
    filled = [sum(map(bool, _cells(line, separator))) for _, line in lines[:20]]
    start = next((i for i, count in enumerate(filled[:-1]) if count >= min(max(filled), 2)), 0)
    header = [heading.lower() for heading in _cells(lines[start][1], separator)]
    while len(header) > 1 and not header[-1]:
        header.pop()
    commas = re.compile(r'"[+-]?\d+,(?!\d{3}")\d+' if separator == "," else r"\d,(?!\d{3}\b)\d|(?<![\d,])0,\d|\d{4},\d")
    body = lines[start + 1 :]
    decimal_commas = any(commas.search(line) for _, line in body)
    if separator == ";" and not decimal_commas:  # spreadsheets part by semicolons where the comma is the decimal mark
        decimal_commas = not any(re.search(r"\d\.\d", line) for _, line in body)
    return Spreadsheet(path, header, lines[start][0], body, separator, decimal_commas)


def _cells(line: str, separator: str) -> list[str]:
    line = line.replace("\r", " ")
    if '"' not in line:
        cells = line.split() if separator == " " else line.split(separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = [line]
    return [
        text[1:] if text[:1] == "'" and text[1:].startswith(_FORMULA_STARTS) else text for text in map(str.strip, cells)
    ]
