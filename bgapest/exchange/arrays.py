"""Gridded values as the plain arrays that MODFLOW (OPEN/CLOSE) and flopy read."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.prior.lattice import find_lattice
from bgapest.text.numbers import scientific

INACTIVE = -9999.0


def write_arrays(folder: Path, stem: str, points: Array, fields: Mapping[str, Array]) -> str | None:
    """A file for each field and layer. Returns a description of their layout, or None if the points are no grid.

    Points that are listed in order keep that order, since it is the model's own. Others go north first, and top first.
    """
    lattice = find_lattice(points) if points.shape[1] > 1 else None
    if lattice is None:
        return None
    cells, rising = lattice.oriented()
    in_order = lattice.cells is None or (np.diff(lattice.cells) > 0).all()
    wanted = rising if in_order else np.array([False, False, True])
    cells = np.where(wanted == rising, cells, cells.max(axis=0) - cells)
    folder.mkdir(exist_ok=True)
    for name, values in fields.items():
        box = np.full(cells.max(axis=0) + 1, INACTIVE)
        box[tuple(cells.T)] = values
        for number, layer in enumerate(box, 1):
            text = scientific(layer.ravel(), 16, 7).reshape(len(layer), -1)
            (folder / f"{stem}_{name}_layer{number}.txt").write_bytes(b"".join(row.tobytes() + b"\n" for row in text))
    ends = [f"the {'smallest' if up else 'largest'} x{3 - axis}" for axis, up in enumerate(wanted)]
    layers = f"{len(box)} layers from {ends[0]}, " * (len(box) > 1)
    return f"{layers}{box.shape[1]} rows from {ends[1]}, {box.shape[2]} columns from {ends[2]}"
