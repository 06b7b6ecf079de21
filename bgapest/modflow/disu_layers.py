"""Works out the layers of a DISU grid, which states none, from its connections.

Cells that are joined side by side are in one layer, and each layer lies below all that are over any part of it. So a
layer that pinches out does not shift those under it.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bgapest.core.arrays import Indices
from bgapest.modflow.input_files import InputFile, words_of

_ARRAYS = ("iac", "ja", "ihc", "cl12", "hwva", "angldegx")
_BINARY_HEADER = 52  # bytes
_MOST_LAYERS = 2000


def disu_layers(file: InputFile, folder: Path, size: int) -> tuple[Indices, bool]:
    """Give each cell's layer from 0, and whether the grid has true layers. If not, they count the cells above."""
    arrays = _Arrays(file, folder)
    counts = arrays.integers("iac", size)
    nodes = np.repeat(np.arange(size), counts)
    others = np.abs(arrays.integers("ja", len(nodes))) - 1
    is_upward = others < nodes  # the upper of two cells has the lower number
    is_upward[np.cumsum(counts) - counts] = False  # a row starts with its own cell
    is_vertical = arrays.integers("ihc", len(nodes)) == 0
    beside = is_upward & ~is_vertical
    links = sparse.coo_array((np.ones(beside.sum()), (nodes[beside], others[beside])), (size, size))
    _, sheets = connected_components(links, directed=False)
    lower = nodes[is_upward & is_vertical]
    upper = others[is_upward & is_vertical]
    if (depths := _depths(sheets[lower], sheets[upper], size)) is not None:
        return depths[sheets], True
    depths = _depths(lower, upper, size)
    return np.zeros(size, np.int64) if depths is None else depths, False


def _depths(lower: Indices, upper: Indices, size: int) -> Indices | None:
    """Give the longest way up from each part, or None if some part lies below itself."""
    if (lower == upper).any():
        return None
    lower, upper = np.unique(np.stack([lower, upper]), axis=1)
    depths = np.zeros(size, np.int64)
    for _ in range(_MOST_LAYERS):
        before = depths.copy()
        np.maximum.at(depths, lower, before[upper] + 1)
        if np.array_equal(depths, before):
            return depths
    return None


class _Arrays:
    """The integer arrays of CONNECTIONDATA, which are the only ones that MODFLOW does not write out for us."""

    def __init__(self, file: InputFile, folder: Path) -> None:
        self._folder = folder
        block = file.blocks("connectiondata")[0]
        file.lines = [file.lines[block.start], *file.contents(block, folder), file.lines[block.end]]
        arrays = file.arrays(file.blocks()[0], _ARRAYS)
        self._lines = {name: file.lines[lines.start + 1 : lines.stop] for name, lines in arrays}

    def integers(self, name: str, count: int) -> Indices:
        """Read one array, without its factor: only the sign of that could matter."""
        first, *lines = self._lines[name]
        control = words_of(first)
        if control[0].lower() == "constant":
            return np.full(count, int(control[1]))
        if control[0].lower() == "open/close":
            path = self._folder / control[1]
            if "(binary)" in map(str.lower, control):
                return np.fromfile(path, "<i4", count, offset=_BINARY_HEADER).astype(np.int64)
            lines = InputFile(path).lines
        return np.fromiter(_numbers(lines), np.int64, count)


def _numbers(lines: list[str]) -> Iterator[int]:
    for line in lines:
        for word in line.replace(",", " ").split():
            repeats, _, number = word.rpartition("*")
            yield from [int(number)] * int(repeats or 1)
