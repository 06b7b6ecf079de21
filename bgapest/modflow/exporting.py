"""An imported simulation at given values, as a folder that mf6 runs, and its cells for a GIS and the report."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array, ByteStrings
from bgapest.modflow.forward import write_values
from bgapest.modflow.input_files import copy_simulation
from bgapest.modflow.layout import Layout
from bgapest.text.names import Names

_WITH_OUTLINES = 300_000  # rows


def write_simulation(layout: Layout, values: Array, source: Path, target: Path) -> None:
    """Only input files are copied. `values` are in the layout's order."""
    copy_simulation(source / "mfsim.nam", target)
    write_values(layout, values, target)


def cell_table(layout: Layout, results: Mapping[str, Array]) -> tuple[dict[str, list[str]], dict[str, Array]]:
    """Columns of text, and of numbers. `results` are in the layout's order."""
    labels: dict[str, list[str]] = {
        key: [] for key in ("name", "quantity", "model", "layer", "row", "column", "node", "WKT")
    }
    points, every = [], layout["nodes"]
    for field in layout.fields:
        model, nodes = layout.models[field.model], every[field.start : field.stop]
        centres, layers = layout[f"centres {field.model}"], layout[f"layers {field.model}"]
        places, structured = nodes % len(centres), len(model["shape"]) == 3
        labels["quantity"] += [f"{field.kind} multiplier of {field.package}" if field.package else field.kind] * len(
            nodes
        )
        labels["model"] += [model["name"]] * len(nodes)
        cell = np.divmod(places, model["shape"][-1])
        for key, numbers in ("layer", layers[nodes]), ("row", cell[0]), ("column", cell[1]), ("node", nodes):
            labels[key] += (
                (numbers + 1).astype(str).tolist() if structured or key in ("layer", "node") else [""] * len(nodes)
            )
        if len(every) <= _WITH_OUTLINES:
            rings = layout[f"outlines {field.model}"][places]
            rings = np.concatenate([rings, rings[:, :1]], axis=1)
            form = f"POLYGON (({', '.join(['%.11g %.11g'] * rings.shape[1])}))"
            labels["WKT"] += [form % tuple(ring) for ring in rings.reshape(len(rings), -1).tolist()]
        points.append(centres[places])
    labels["name"] = layout["names"].astype(str).tolist()
    return {key: texts for key, texts in labels.items() if any(texts)}, dict(zip("xy", np.vstack(points).T)) | dict(
        results
    )


def cell_outlines(layout: Layout, names: ByteStrings) -> Array | None:
    """Those of these parameters' cells, if they all lie in one model."""
    rows = Names(layout["names"]).find(names.tolist())
    models = {field.model for field in layout.fields if ((field.start <= rows) & (rows < field.stop)).any()}
    if len(models) != 1 or rows.min() < 0:
        return None
    outlines = layout[f"outlines {models.pop()}"]
    return outlines[layout["nodes"][rows] % len(outlines)]


def boundary_places(layout: Layout) -> dict[str, Array]:
    """The cells' centres, for each kind of boundary."""
    found: dict[str, Array] = {}
    for _, model, kind in (key.split() for key in layout.arrays if key.startswith("cells ")):
        if len(centres := layout[f"centres {model}"][layout[f"cells {model} {kind}"]]):
            found[kind] = np.vstack([found.get(kind, centres[:0]), centres])
    return found
