"""The output control that has MODFLOW save heads at the ends of periods, and the reading of those heads."""

from collections.abc import Container
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array

# Each layer of a head file starts so.
_RECORD = np.dtype([("step", "<i4", 2), ("times", "<f8", 2), ("text", "S16"), ("sizes", "<i4", 3)])


def output_control(quantity: str, name: str, count: int, saved: Container[int], options: str = "") -> str:
    """Give the text of an OC file for `count` periods, which saves those in `saved` (from 0) to the file `name`."""
    blocks = [f"BEGIN options\n{quantity} FILEOUT {name}\n{options}\nEND options\n"]
    for period in range(count):
        saves = f"SAVE {quantity} LAST\n" if period in saved else ""
        blocks.append(f"BEGIN period {period + 1}\n{saves}END period\n")
    return "".join(blocks)


def read_layers(path: Path, places: int) -> Array:
    """Read a head file's layers, each with its `record` and its `heads` at so many places."""
    layer = np.dtype([("record", _RECORD), ("heads", "<f8", places)])
    return np.fromfile(path, layer, path.stat().st_size // layer.itemsize)
