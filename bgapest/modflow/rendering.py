"""Writes the parameters' values into the simulation, and undoes no edit of the user's.

An estimated array has a file to itself. A multiplier is one column of the user's own package, whose other words stay
as they are found. The last line of either holds a checksum, which shows if our numbers have been edited.
"""

import itertools
import re
import zlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.core.errors import InputError
from bgapest.modflow.input_files import InputFile, words_of
from bgapest.modflow.layout import Field, Layout
from bgapest.modflow.slots import SLOT, number_in, with_slot_for
from bgapest.text.encoding import read_plain
from bgapest.text.numbers import scientific
from bgapest.text.paths import replacing

_WIDTH = 17
_DECIMALS = 9
_OURS = re.compile(r"-?\d\.\d{8,9}E[+-]\d+")
_RowKey = tuple[tuple[str, ...], tuple[str, ...], int]
_STAMP = b"# bgapest writes the estimated values into this file at each run. Checksum "


@dataclass(frozen=True, eq=False)
class Template:
    """A file's text with a NUL byte for each slot. The arrays are those of `Slots`."""

    text: bytes
    sources: Indices
    factors: Array
    sums: Mask

    def spread(self) -> np.ndarray:
        """Give the text with room for the values."""
        text = np.frombuffer(self.text, np.uint8)
        return np.repeat(text, np.where(text == 0, _WIDTH, 1))

    def filled(self, values: Array) -> bytes:
        """Give the text at the (m,) values."""
        own = np.where(self.sources < 0, ~self.sums[:, None], values[self.sources])
        numbers = np.where(self.sums, self.factors + own[:, 0], self.factors * own.prod(axis=1))
        text = self.spread()
        text[text == 0] = scientific(numbers, _WIDTH, _DECIMALS).ravel()
        return text.tobytes()

    def fits(self, data: bytes) -> bool:
        """Whether a file is this text, at some values."""
        text = self.spread()
        return len(data) == len(text) and bool(((np.frombuffer(data, np.uint8) == text) | (text == 0)).all())


def write_values(layout: Layout, values: Array, folder: Path, field: Field | None = None) -> None:
    """Write the simulation's files that depend on the (m,) values, or on those of one field."""
    for number, name in enumerate(layout.files):
        if field and not _depends_on(layout[f"sources {number}"], field):
            continue
        data = present_template(layout, number, folder).filled(values)
        with replacing(folder / name) as file:
            file.write(_stamped(data))


def present_template(layout: Layout, number: int, folder: Path) -> Template:
    """Give the template of one of the layout's files, with any edits in it. An edit to our own numbers is refused."""
    path = folder / layout.files[number]
    sources = layout[f"sources {number}"]
    is_list = f"text {number}" in layout.arrays
    text = layout[f"text {number}"].tobytes() if is_list else b"\0\n" * len(sources)
    sums = np.zeros(len(sources), bool)
    if f"sums {number}" in layout.arrays:
        sums = layout[f"sums {number}"]
    template = Template(text, sources.reshape(len(sums), -1), layout[f"factors {number}"], sums)
    data = read_plain(path) if path.exists() else b""
    body = unstamped(data)
    if not data:
        return template
    if is_list and not template.fits(body):
        return _with_edits(layout, number, template, path)
    is_unstamped = layout.format == 1 and _STAMP not in data  # format 1 wrote no checksum
    if data.strip() != _stamped(body).strip() and not (is_unstamped and template.fits(body)):
        problem = "its estimated values have been edited, and a run would overwrite them"
        remedy = "change StartValue and PriorMean in the .bgp instead; then delete this file, which is written anew"
        raise InputError(f"{path}: {problem}; {remedy}")
    return template


def _depends_on(sources: Indices, field: Field) -> bool:
    return bool(((field.start <= sources) & (sources < field.stop)).any())


def unstamped(data: bytes) -> bytes:
    """Give a file's text without our last line."""
    return data.partition(_STAMP)[0]


def _stamped(body: bytes) -> bytes:
    if not body.endswith(b"\n"):
        body += b"\n"
    return body + _STAMP + b"%08x\n" % zlib.crc32(body)


def _with_edits(layout: Layout, number: int, imported: Template, path: Path) -> Template:
    """Make the template anew from a package that the user has edited. Each row keeps the slots that it had."""
    factor_column = -1
    if f"factor column {number}" in layout.arrays:
        factor_column = int(layout[f"factor column {number}"])
    elif (imported.factors != 1).any():
        raise InputError(f"{path}: has been edited, which a case of this age cannot follow; import it again")
    field = next(one for one in layout.fields if one.start <= imported.sources.max() < one.stop)
    ids = len(layout.models[field.model]["shape"])
    file = InputFile(path)
    edited = [line for line in file.lines if not line.startswith(_STAMP.decode())]
    file.lines = imported.text.decode("utf-8", "surrogateescape").replace(SLOT, f" {SLOT} ").split("\n")
    known: dict[_RowKey, dict[int, int]] = {}
    slots = itertools.count()
    for line, key in _keyed_rows(file, ids):
        known[key] = {column: next(slots) for column, word in enumerate(words_of(file.lines[line])) if word == SLOT}
    by_cell = {key[1]: own for key, own in known.items() if own}
    blocks = {key[0][0] for key, own in known.items() if own}
    is_list = all(known[key] for key in known if key[0][0] == "period") and "period" in blocks
    is_by_period = "periods" in layout.arrays and layout["periods"][imported.sources[imported.sources >= 0]].any()

    file.lines = edited
    kept: list[int] = []
    factors: list[float] = []
    for line, key in _keyed_rows(file, ids):
        own = known.get(key)
        if own is None and is_list and key[0][0] == "period":
            own = by_cell.get(key[1])
            if own is None or is_by_period or imported.sums.any():
                problem = "this new row would have no parameters of its own"
                raise InputError(f"{path} line {line + 1}: {problem}; undo the edit, or import the edited simulation")
        for column, slot in (own or {}).items():
            words = words_of(file.lines[line])
            if column >= len(words) or not _OURS.fullmatch(words[column]):
                problem = f"word {column + 1} is an estimated value, which a run would overwrite"
                raise InputError(f"{path} line {line + 1}: {problem}; put it back, or import the edited simulation")
            kept.append(slot)
            is_scaled = factor_column >= 0 and not imported.sums[slot]
            factors.append(number_in(file.lines[line], factor_column) if is_scaled else imported.factors[slot])
            file.lines[line] = with_slot_for(file.lines[line], column)
    if np.isnan(factors).any():
        raise InputError(f"{path}: the package's own multiplier must stay a number; undo that edit")
    return Template(file.data(), imported.sources[kept], np.array(factors), imported.sums[kept])


def _keyed_rows(file: InputFile, ids: int) -> Iterator[tuple[int, _RowKey]]:
    """Give each row's line, and what it is known by: its block, its cell, and how many had those before."""
    for block in file.blocks():
        seen = Counter[tuple[str, ...]]()
        for line, words in file.rows(block):
            cell = tuple(itertools.takewhile(str.isdecimal, words[:ids])) or (words[0].lower(), *words[1:2])
            yield line, ((block.name, *block.suffix[:1]), cell, seen[cell])
            seen[cell] += 1
