"""Works out the layers of a DISU grid, which states none, from its connections.

Cells that are joined side by side are in one layer, and each layer lies below all that are over any part of it. So a
layer that pinches out does not shift those under it.
"""

from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from bgapest.core.arrays import Indices
from bgapest.modflow.arrays import read_array
from bgapest.modflow.input_files import InputFile

_ARRAYS = ("iac", "ja", "ihc", "cl12", "hwva", "angldegx")
_MOST_LAYERS = 2000


def disu_layers(file: InputFile, folder: Path, size: int) -> tuple[Indices, bool]:
    """Give each cell's layer from 0, and whether the grid has true layers. If not, they count the cells above."""
    lines = _connection_lines(file, folder)

    def integers(name: str, count: int) -> Indices:
        return read_array(lines[name], folder, count, "<i4").astype(np.int64)

    counts = integers("iac", size)
    nodes = np.repeat(np.arange(size), counts)
    others = np.abs(integers("ja", len(nodes))) - 1
    is_upward = others < nodes  # the upper of two cells has the lower number
    is_upward[np.cumsum(counts) - counts] = False  # a row starts with its own cell
    is_vertical = integers("ihc", len(nodes)) == 0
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


def _connection_lines(file: InputFile, folder: Path) -> dict[str, list[str]]:
    """Give the lines of each array of CONNECTIONDATA, after its name."""
    block = file.blocks("connectiondata")[0]
    file.lines = [file.lines[block.start], *file.contents(block, folder), file.lines[block.end]]
    return {name: file.lines[lines.start + 1 : lines.stop] for name, lines in file.arrays(file.blocks()[0], _ARRAYS)}
