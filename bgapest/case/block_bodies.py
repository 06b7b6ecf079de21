"""Turns the body of a KEYWORDS or TABLE block into columns of words."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bgapest.case.blocks import Block
from bgapest.case.options import BLOCKS, find_option
from bgapest.case.shifted_rows import shifted_rows
from bgapest.case.tokens import CUT, MAX_WORD, UNCLOSED, Rows, split_line, unmasked
from bgapest.core.arrays import ByteStrings, first_true
from bgapest.core.errors import Faults, InputError, nearest, quoted
from bgapest.text.encoding import decode

_MAX_TABLE_BYTES = 4 * 2**30  # as columns of equal width
_ASSIGNMENT = re.compile(rb"([^ ,=]+) *= *(?![^ ,=]+ *=)([^ ,=]*)|[^ ,]+")
_HEAD = re.compile(rb"[ ,\n]*((?:(?:n(?:row|col) *= *[^ ,\n]+|columnlabels)[ ,\n]*){1,3})", re.IGNORECASE)
_SIZE = re.compile(rb"(nrow|ncol) *= *\+?(\d{1,10})(?:\.0*)?(?![^ ,\n\5])")
_QUOTES = "put quotes round text that has blanks, commas or '#'"


class Unreadable(Exception):
    """The signal that a block's faults have been reported, and leave nothing to check further."""


@dataclass(frozen=True)
class Part:
    """The columns of one block. They go by lower-case name, and are made when asked for. KEYWORDS make one row."""

    where: str
    size: int
    columns: dict[str, Callable[[], ByteStrings]]
    place: Callable[[str, int], str]


def keyword_part(blocks: list[Block], faults: Faults) -> Part:
    """Read one or more KEYWORDS blocks as a table of one row."""
    values: dict[str, bytes] = {}
    places: dict[str, str] = {}
    for block in blocks:
        for number, line in enumerate(block.body.split(b"\n")):
            place = block.place(number)
            for name, value in _assignments(line, place, faults):
                option = find_option(block.label, name)
                if not option:
                    faults.warn(place, f"unknown keyword {quoted(name)} is skipped{_suggestion(name, block.label)}")
                elif name.lower() in values:
                    faults.error(place, f"{quoted(name)} is already given at {places[name.lower()]}; keep one")
                else:
                    values[name.lower()] = value
                    places[name.lower()] = place
    where = blocks[0].place()
    columns = {name: np.array([value]).copy for name, value in values.items()}
    return Part(where, 1, dict(columns), lambda name, _: places.get(name, where))


def _assignments(line: bytes, place: str, faults: Faults) -> list[tuple[str, bytes]]:
    found = []
    for match in _ASSIGNMENT.finditer(line[: 100 * MAX_WORD]):
        if match[1]:
            found.append((decode(unmasked(match[1])), match[2]))
        elif match[0].endswith(b"="):
            found.append((decode(unmasked(match[0][:-1])), b""))
        else:
            remedy = _QUOTES
            if re.search(rb"\d,\d", line[max(match.start() - 2, 0) : match.end()]):
                remedy = "write numbers with a decimal point"
            elif match[0].lower() == b"columnlabels":
                raise InputError(f"{place}: {quoted(line.strip())} starts a table; write TABLE after the block's label")
            text = f"{quoted(unmasked(match[0]))} in {quoted(unmasked(line.strip()))}"
            faults.error(place, f"{text} is not of the form name=value; {remedy}")
            break
    return found


def _suggestion(name: str, label: str) -> str:
    home = next((other for other in BLOCKS if find_option(other, name)), None)
    if home:
        return f"; it belongs in {home}"
    return nearest(name, [option.name for option in BLOCKS[label]])


def table_part(block: Block, faults: Faults) -> Part:
    """Read a TABLE block, and check its size and its rows."""
    head = _HEAD.match(block.body)
    sizes = {}
    if head:
        sizes = {name: int(value) for name, value in _SIZE.findall(head[1].lower())}
    first_line = block.body.count(b"\n", 0, re.match(rb"[ ,\n]*", block.body).end())  # type: ignore[union-attr]
    where = block.place(first_line)
    if not head or len(sizes) < 2:
        found = quoted(unmasked(block.body.lstrip(b" ,\n").partition(b"\n")[0]))
        raise InputError(f"{where}: expected 'nrow=N ncol=M columnlabels' to start {block.label}, found {found}")
    count = sizes[b"nrow"]
    width = sizes[b"ncol"]
    label_line = block.body.count(b"\n", 0, head.end())
    heading, _, body = block.body[head.end() :].partition(b"\n")
    labels = _labels(heading, width, block, label_line, faults)
    rows = Rows(body)

    def place(_: str, row: int) -> str:
        return block.place(label_line + 1 + int(rows.lines[row]))

    if len(rows) != count:
        faults.error(where, f"'nrow={count}', but {block.label} has {len(rows)} rows; correct nrow or the rows")
    labelled = len(split_line(heading))
    if shifted := shifted_rows(block, label_line, rows, width, labelled):
        faults.each(shifted, lambda found: (place("", found[0]), found[1]))
        raise Unreadable
    _check_rows(rows, width, lambda row: place("", row), faults)
    row = first_true(rows.counts > labelled)
    if row is not None:
        spare = quoted(unmasked(b" ".join(split_line(rows.line(row))[labelled:])))
        faults.warn(place("", row), f"{spare} stands under no label, and is skipped; if it is a comment, put '#' first")
    columns = {label: lambda position=position: rows.column(position) for position, label in enumerate(labels)}
    return Part(block.place(label_line), len(rows), dict(columns), place)


def _labels(heading: bytes, width: int, block: Block, line: int, faults: Faults) -> list[str]:
    place = block.place(line)
    labels = [decode(unmasked(word)) for word in split_line(heading)]
    if not 0 < width <= len(labels):
        remedy = "correct ncol, and put the labels right under it"
        if b";" in heading:
            remedy = "part them with blanks, tabs or commas, not semicolons"
        raise InputError(f"{place}: 'ncol={width}', but {quoted(unmasked(heading))} has {len(labels)} labels; {remedy}")
    if len(labels) > width:
        faults.warn(place, f"'ncol={width}' leaves out the column {quoted(labels[width])}; raise ncol to use it")
    check_labels(labels[:width], block.label, place, faults)
    return [label.lower() for label in labels[:width]]


def check_labels(labels: list[str], block: str, place: str, faults: Faults) -> None:
    """Warn of the columns that a block does not have, and refuse one that stands twice."""
    known = [option.name for option in BLOCKS[block]]
    seen = set()
    for label in labels:
        if not find_option(block, label):
            faults.warn(place, f"unknown column {quoted(label)} is skipped{nearest(label, known, cutoff=0.6)}")
        elif label.lower() in seen:
            raise InputError(f"{place}: the column {quoted(label)} stands twice; keep one")
        seen.add(label.lower())


def _check_rows(rows: Rows, width: int, place: Callable[[int], str], faults: Faults) -> None:
    def short_row_fault(row: int) -> tuple[str, str]:
        line = rows.line(row)
        remedy = "fill every column"
        if CUT in line or UNCLOSED in line:
            remedy = "close the quote"
            if CUT in line:
                remedy = f"'#' starts a comment; {_QUOTES}"
        elif b";" in line:
            remedy = "part them with blanks, tabs or commas, not semicolons"
        return place(row), f"{quoted(unmasked(line))} has {rows.counts[row]} words for 'ncol={width}'; {remedy}"

    def long_row_fault(row: int) -> tuple[str, str]:
        problem = f"a comma makes {quoted(unmasked(rows.line(row)))} longer than 'ncol={width}'"
        return place(row), f"{problem}; write numbers with a decimal point, and {_QUOTES}"

    too_short = np.flatnonzero(rows.counts < width)
    too_long = rows.split_by_commas(width)
    faults.each(too_short, short_row_fault)
    faults.each(too_long, long_row_fault)
    if len(too_short) or len(too_long):
        raise Unreadable
    for position in range(width if len(rows) else 0):
        lengths = rows.lengths(position)
        row = int(lengths.argmax())
        if lengths[row] > MAX_WORD or lengths[row] * len(rows) > _MAX_TABLE_BYTES:
            raise InputError(f"{place(row)}: a word of {lengths[row]} characters is too long: {quoted(rows.line(row))}")
