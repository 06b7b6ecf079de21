"""Reads a run back from its record and tables, which may be bgaPEST 1.0's or still growing."""

import re
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np

from bgapest.case.tokens import Rows
from bgapest.core.arrays import Array
from bgapest.core.errors import InputError, quoted
from bgapest.core.events import Iteration
from bgapest.text.encoding import decode, read_plain
from bgapest.text.names import Names
from bgapest.text.numbers import parse_number, parse_numbers

_ITERATION = re.compile(
    r"Outer Iteration Number:\s*(\d{1,9})\s*Inner Iteration Number:\s*(\d{1,9})\s*Total PHI :\s*\S+\s*"
    r"Misfit PHI :\s*(\S+)\s*Regularization PHI :\s*(\S+)\n"
)
_STRUCTURE = re.compile(
    r"Beta Association:\s*(\S+)|"
    r"^\s*(?:Final )?(slope|(?:nugget )?variance|correlation length|sigma \(epistemic\)) =\s*(\S+)",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Record:
    """`structure` has each structural parameter's values as (iterations done, value), the start included."""

    text: str
    iterations: list[Iteration]
    structure: dict[str, list[tuple[int, float]]]

    def setting(self, name: str) -> float:
        found = re.search(rf"{name}:\s*(\S+)", self.text)
        return _number(found[1]) if found else np.nan

    @property
    def sig(self) -> float:
        return self.structure.get("error variance (sig)", [(0, np.nan)])[-1][1]


@dataclass(frozen=True)
class ResultTable:
    """`labels` are the columns of text after the names, and `numbers` the others."""

    names: Names
    labels: list[np.ndarray]
    numbers: list[Array]


def _number(text: str) -> float:
    return parse_number(text.encode())


def read_record(path: Path) -> Record:
    text = decode(read_plain(path))
    if "RUN RECORD" not in text[:1000]:
        raise InputError(f"{path}: is not a bgaPEST record: {quoted(text.strip()[:80])}")
    matches = list(_ITERATION.finditer(re.sub(r" +\n", "\n", text)))
    iterations = [Iteration(int(m[1]), int(m[2]), _number(m[3]), _number(m[4])) for m in matches]
    structure: dict[str, list[tuple[int, float]]] = {}
    for done, part in enumerate(text.split("Outer Iteration Number")):
        label = ""
        for association, name, value in _STRUCTURE.findall(part):
            label = association or label
            if name and np.isfinite(_number(value)):
                key = "error variance (sig)" if name.startswith("sigma") else f"{name}, association {label}"
                structure.setdefault(key, []).append((done, _number(value)))
    return Record(text, iterations, structure)


def read_table(path: Path, texts: int) -> ResultTable:
    """A `.bpp` file has 3 columns of text, and a `.bre` file 2."""
    head, _, body = read_plain(path).lstrip().partition(b"\n")
    width, rows = len(head.split()), Rows(body.replace(b",", b"_").replace(b"\t", b" "))
    if width <= texts or not len(rows):
        raise InputError(f"{path}: is not a table of results: {quoted(head)}")
    if (rows.counts == width).all() and all(rows.lengths(k).max() < 1000 for k in range(width)):
        columns = [rows.column(position) for position in range(width)]
    else:  # 1.0 lets a long group name touch the name before it
        edges = np.cumsum([0, 12, 16, *[13] * (texts - 2), *[16] * (width - texts)])
        lines = [line for line in body.split(b"\n") if line.strip()]
        columns = [np.array([line[start:end].strip() for line in lines]) for start, end in pairwise(edges)]
    numbers = [parse_numbers(column) for column in columns[texts:]]
    for row in np.flatnonzero(np.isnan(numbers[0]))[:1]:
        raise InputError(
            f"{path} line {rows.lines[row] + 2}: {quoted(rows.line(row))} is cut short, or holds no number"
        )
    return ResultTable(Names(columns[0]), columns[1:texts], numbers)
