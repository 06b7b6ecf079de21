"""An imported simulation at given values, as a folder that mf6 runs, and its cells for a GIS and the report."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array, ByteStrings
from bgapest.modflow.copying import copy_simulation
from bgapest.modflow.layout import Layout
from bgapest.modflow.rendering import write_values
from bgapest.text.names import Names

_WITH_OUTLINES = 300_000  # rows


def write_simulation(layout: Layout, values: Array, source: Path, target: Path) -> None:
    """Write the simulation's input files at these values, which are in the layout's order."""
    copy_simulation(source / "mfsim.nam", target)
    write_values(layout, values, target)


def cell_table(layout: Layout, results: Mapping[str, Array]) -> tuple[dict[str, list[str]], dict[str, Array]]:
    """Give the table of the cells, as columns of text and of numbers. `results` are in the layout's order."""
    labels: dict[str, list[str]] = {
        key: [] for key in ("name", "quantity", "model", "layer", "row", "column", "node", "WKT")
    }
    points = []
    every = layout["nodes"]
    for field in layout.fields:
        model = layout.models[field.model]
        nodes = every[field.start : field.stop]
        centres = layout[f"centres {field.model}"]
        layers = layout[f"layers {field.model}"]
        places = nodes % len(centres)
        structured = len(model["shape"]) == 3
        quantity = field.kind
        if field.package:
            quantity += f" multiplier of {field.package}"
        labels["quantity"] += [quantity] * len(nodes)
        labels["model"] += [model["name"]] * len(nodes)
        cell = np.divmod(places, model["shape"][-1])
        for key, numbers in ("layer", layers[nodes]), ("row", cell[0]), ("column", cell[1]), ("node", nodes):
            if structured or key in ("layer", "node"):
                labels[key] += (numbers + 1).astype(str).tolist()
            else:
                labels[key] += [""] * len(nodes)
        if len(every) <= _WITH_OUTLINES:
            rings = layout[f"outlines {field.model}"][places]
            rings = np.concatenate([rings, rings[:, :1]], axis=1)
            form = f"POLYGON (({', '.join(['%.11g %.11g'] * rings.shape[1])}))"
            labels["WKT"] += [form % tuple(ring) for ring in rings.reshape(len(rings), -1).tolist()]
        points.append(centres[places])
    labels["name"] = layout["names"].astype(str).tolist()
    filled = {key: texts for key, texts in labels.items() if any(texts)}
    x, y = np.vstack(points).T
    return filled, {"x": x, "y": y, **results}


def cell_outlines(layout: Layout, names: ByteStrings) -> Array | None:
    """Give the outlines of these parameters' cells, if they all lie in one model."""
    rows = Names(layout["names"]).find(names.tolist())
    models = {field.model for field in layout.fields if ((field.start <= rows) & (rows < field.stop)).any()}
    if len(models) != 1 or rows.min() < 0:
        return None
    outlines = layout[f"outlines {models.pop()}"]
    return outlines[layout["nodes"][rows] % len(outlines)]


def boundary_places(layout: Layout) -> dict[str, Array]:
    """Give the centres of the cells that have each kind of boundary."""
    found: dict[str, Array] = {}
    for _, model, kind in (key.split() for key in layout.arrays if key.startswith("cells ")):
        centres = layout[f"centres {model}"][layout[f"cells {model} {kind}"]]
        if len(centres):
            found[kind] = np.vstack([found.get(kind, centres[:0]), centres])
    return found
