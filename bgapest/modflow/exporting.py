"""An imported simulation at given values, as a folder that mf6 runs, and its cells for a GIS and the report."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array, ByteStrings
from bgapest.modflow.copying import copy_simulation
from bgapest.modflow.kinds import FIELD_KINDS
from bgapest.modflow.kinds.kind import Extent
from bgapest.modflow.layout import Field, Layout
from bgapest.modflow.rendering import write_values
from bgapest.text.names import Names

_LABELS = ("name", "quantity", "model", "layer", "row", "column", "node", "period", "WKT")
_WITH_OUTLINES = 300_000  # rows


def write_simulation(layout: Layout, values: Array, source: Path, target: Path) -> None:
    """Write the simulation's input files at these values, which are in the layout's order."""
    copy_simulation(source / "mfsim.nam", target)
    write_values(layout, values, target)


def cell_table(layout: Layout, results: Mapping[str, Array]) -> tuple[dict[str, list[str]], dict[str, Array]]:
    """Give the table of the cells, as columns of text and of numbers. `results` are in the layout's order."""
    labels: dict[str, list[str]] = {key: [] for key in _LABELS}
    points = []
    for field in layout.fields:
        own, centres = _field_labels(layout, field)
        points.append(centres)
        for key, texts in labels.items():
            texts += own.get(key, [""] * len(centres))
    labels["name"] = layout["names"].astype(str).tolist()
    filled = {key: texts for key, texts in labels.items() if any(texts)}
    x, y = np.vstack(points).T
    return filled, {"x": x, "y": y, **results}


def _field_labels(layout: Layout, field: Field) -> tuple[dict[str, list[str]], Array]:
    """Give the columns of text that one field has, and its cells' centres."""
    kind = FIELD_KINDS[field.kind]
    model = layout.models[field.model]
    every = layout["nodes"]
    nodes = every[field.start : field.stop]
    quantity = field.kind
    if field.package:
        quantity += f" {'multiplier' if kind.is_logged else 'addition'} of {field.package}"
    labels = {"quantity": [quantity] * len(nodes), "model": [model["name"]] * len(nodes)}
    numbers = {}
    if kind.is_by_period:
        numbers["period"] = layout["periods"][field.start : field.stop]
    points = np.full((len(nodes), 2), np.nan)
    if kind.extent is not Extent.PACKAGE:
        centres = layout[f"centres {field.model}"]
        places = nodes % len(centres)
        points = centres[places]
        numbers |= {"layer": layout[f"layers {field.model}"][nodes], "node": nodes}
        if len(model["shape"]) == 3:
            numbers["row"], numbers["column"] = np.divmod(places, model["shape"][-1])
        if len(every) <= _WITH_OUTLINES:
            labels["WKT"] = _polygons(layout[f"outlines {field.model}"][places])
    return labels | {key: (values + 1).astype(str).tolist() for key, values in numbers.items()}, points


def _polygons(outlines: Array) -> list[str]:
    rings = np.concatenate([outlines, outlines[:, :1]], axis=1)
    form = f"POLYGON (({', '.join(['%.11g %.11g'] * rings.shape[1])}))"
    return [form % tuple(ring) for ring in rings.reshape(len(rings), -1).tolist()]


def cell_outlines(layout: Layout, names: ByteStrings) -> Array | None:
    """Give the outlines of these parameters' cells, if they all lie in one model and do not go by period."""
    rows = Names(layout["names"]).find(names.tolist())
    fields = [field for field in layout.fields if ((field.start <= rows) & (rows < field.stop)).any()]
    models = {field.model for field in fields}
    if len(models) != 1 or rows.min() < 0 or any(FIELD_KINDS[field.kind].is_by_period for field in fields):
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
