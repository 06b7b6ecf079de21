"""Writes the parameters' values into the simulation, and undoes no edit of the user's.

An estimated array has a file to itself. A multiplier is one column of the user's own package, whose other words stay
as they are found. The last line of either holds a checksum, which shows if our numbers have been edited.
"""

import re
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import InputError
from bgapest.modflow.input_files import InputFile, around, words_of
from bgapest.modflow.layout import Layout
from bgapest.text.encoding import read_plain
from bgapest.text.numbers import parse_number, scientific
from bgapest.text.paths import replacing

_WIDTH = 17
_DECIMALS = 9
_OURS = re.compile(r"-?\d\.\d{8,9}E[+-]\d+")
_STAMP = b"# bgapest writes the estimated values into this file at each run. Checksum "


@dataclass(frozen=True, eq=False)
class Template:
    """A file's text with a NUL byte for each value, and each value's parameter (or -1) and factor."""

    text: bytes
    sources: Indices
    factors: Array

    def spread(self) -> np.ndarray:
        """Give the text with room for the values."""
        text = np.frombuffer(self.text, np.uint8)
        return np.repeat(text, np.where(text == 0, _WIDTH, 1))

    def filled(self, values: Array) -> bytes:
        """Give the text at the (m,) values."""
        numbers = self.factors * np.where(self.sources < 0, 1, values[self.sources])
        text = self.spread()
        text[text == 0] = scientific(numbers, _WIDTH, _DECIMALS).ravel()
        return text.tobytes()

    def fits(self, data: bytes) -> bool:
        """Whether a file is this text, at some values."""
        text = self.spread()
        return len(data) == len(text) and bool(((np.frombuffer(data, np.uint8) == text) | (text == 0)).all())


def write_values(layout: Layout, values: Array, folder: Path) -> None:
    """Write the simulation's files that depend on the (m,) values."""
    for number, name in enumerate(layout.files):
        data = present_template(layout, number, folder).filled(values)
        with replacing(folder / name) as file:
            file.write(_stamped(data))


def present_template(layout: Layout, number: int, folder: Path) -> Template:
    """Give the template of one of the layout's files, with any edits in it. An edit to our own numbers is refused."""
    path = folder / layout.files[number]
    sources = layout[f"sources {number}"]
    is_list = f"text {number}" in layout.arrays
    text = layout[f"text {number}"].tobytes() if is_list else b"\0\n" * len(sources)
    template = Template(text, sources, layout[f"factors {number}"])
    data = read_plain(path) if path.exists() else b""
    body = data.partition(_STAMP)[0]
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


def _stamped(body: bytes) -> bytes:
    if not body.endswith(b"\n"):
        body += b"\n"
    return body + _STAMP + b"%08x\n" % zlib.crc32(body)


def _with_edits(layout: Layout, number: int, imported: Template, path: Path) -> Template:
    """Make the template anew from a package that the user has edited. Each row keeps the parameter of its cell."""
    field = next(one for one in layout.fields if one.start <= imported.sources.max() < one.stop)
    ids = len(layout.models[field.model]["shape"])
    lines = imported.text.decode("utf-8", "surrogateescape").split("\n")
    rows = [words_of(line.replace("\0", " \0 ")) for line in lines if "\0" in line]
    sources = {tuple(map(int, words[:ids])): source for words, source in zip(rows, imported.sources.tolist())}
    column = rows[0].index("\0")
    factor_column = -1
    if f"factor column {number}" in layout.arrays:
        factor_column = int(layout[f"factor column {number}"])
    elif (imported.factors != 1).any():
        raise InputError(f"{path}: has been edited, which a case of this age cannot follow; import it again")

    file = InputFile(path)
    file.lines = [line for line in file.lines if not line.startswith(_STAMP.decode())]
    new_sources = []
    factors = []
    for line, words in file.rows(*file.blocks("period")):
        if not _is_whole_row(words, ids, (column, factor_column)):
            problem = f"each row of this package needs its cell, and a number for bgapest as word {column + 1}"
            raise InputError(f"{path} line {line + 1}: {problem}; write the row like the others")
        if not (_OURS.fullmatch(words[column]) or _number(words[column]) == 1):
            problem = f"word {column + 1} is the estimated multiplier, which a run would overwrite"
            raise InputError(f"{path} line {line + 1}: {problem}; set it to 1, and change the value that it scales")
        new_sources.append(sources.get(tuple(map(int, words[:ids])), -1))
        factors.append(_number(words[factor_column]) if factor_column >= 0 else 1.0)
        before, after = around(file.lines[line], column)
        file.lines[line] = f"{before.rstrip()}\0{after}"
    return Template(file.data(), np.array(new_sources, np.int64), np.array(factors))


def _is_whole_row(words: list[str], ids: int, columns: tuple[int, ...]) -> bool:
    if len(words) <= max(columns) or not all(map(str.isdecimal, words[:ids])):
        return False
    return all(np.isfinite(_number(words[column])) for column in columns if column >= 0)


def _number(word: str) -> float:
    return parse_number(word.encode("utf-8", "surrogateescape"))
