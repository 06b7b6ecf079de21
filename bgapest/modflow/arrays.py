"""Reads the few arrays that MODFLOW does not write out for us. The proof of the import vouches for the result."""

from collections.abc import Collection, Iterator
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.modflow.input_files import InputFile, words_of
from bgapest.text.numbers import parse_number

_CONTROLS = ("constant", "internal", "open/close")
_BINARY_HEADER = 52  # bytes


def read_array(lines: list[str], folder: Path, count: int, binary_type: str = "<f8") -> Array:
    """Read an array from its control line and the lines after it, which have no comments."""
    first, *rest = lines
    words = words_of(first)
    control = [word.lower() for word in words]
    if control[0] == "constant":
        return np.full(count, _number(words[1]))
    factor = 1.0
    if "factor" in control:
        factor = _number(words[control.index("factor") + 1]) or 1.0  # MODFLOW takes 0 for none
    if "(binary)" in control:
        return factor * np.fromfile(folder / words[1], binary_type, count, offset=_BINARY_HEADER)
    if control[0] == "open/close":
        rest = InputFile(folder / words[1]).lines
    return factor * np.fromiter(_numbers(rest), float, count)


def read_grid_data(file: InputFile, names: Collection[str], folder: Path, size: int, layers: int) -> dict[str, Array]:
    """Read the arrays of a GRIDDATA block, each for all `size` cells. `names` has all that it can hold."""
    found = {}
    for name, numbers in (array for block in file.blocks("griddata") for array in file.arrays(block, names)):
        heading, *lines = (file.lines[number] for number in numbers if words_of(file.lines[number]))
        starts = [row for row, line in enumerate(lines) if words_of(line)[0].lower() in _CONTROLS]
        count = size // layers if "layered" in map(str.lower, words_of(heading)[1:2]) else size
        found[name] = np.concatenate([read_array(lines[start:], folder, count) for start in starts])
    return found


def _numbers(lines: list[str]) -> Iterator[float]:
    for line in lines:
        for word in line.replace(",", " ").split():
            repeats, _, number = word.rpartition("*")
            if np.isnan(value := _number(number)):  # a remark after a row
                break
            yield from [value] * int(repeats or 1)


def _number(word: str) -> float:
    return parse_number(word.encode("utf-8", "surrogateescape"))
