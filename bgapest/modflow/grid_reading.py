"""Has MODFLOW itself say what it reads, so that no legal way of writing an array can be misread.

In a scratch copy of the simulation, `mf6 --mode validate` writes the grid to its binary grid file, and the arrays of
properties as plain text with ten digits. It solves nothing.
"""

import os
import re
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, first_true
from bgapest.core.errors import InputError, ModelFailure
from bgapest.modflow.disu_layers import disu_layers
from bgapest.modflow.grid import Grid
from bgapest.modflow.input_files import InputFile, changed_for_a_while
from bgapest.modflow.programs import run_simulation
from bgapest.modflow.simulation import Model, Simulation
from bgapest.text.numbers import parse_number_text
from bgapest.text.spreadsheets import read_spreadsheet

Centres = Path | list[Array] | None

_EXPORTED = re.compile(r"(?P<package>.*)\.(?!l\d)(?P<array>[a-z]\w*)(?:\.l(?P<layer>\d+))?\.txt")
_PROPERTIES = {"npf": ("icelltype", "k", "k22", "k33"), "sto": ("iconvert", "ss", "sy"), "ic": ("strt",)}
_SQUARE = np.array([[-0.5, 0.5], [0.5, 0.5], [0.5, -0.5], [-0.5, -0.5]])


def read_grids(simulation: Simulation, centres: Centres) -> list[Grid]:
    """Read the flow models' grids, or raise `ModelFailure` if MODFLOW does not take the simulation.

    `centres` serves a DISU grid with no CELL2D block. It is a table of node, x and y, or else each model's own.
    """
    with ExitStack() as stack:
        for number, model in enumerate(simulation.models):
            _ask_for_grid(model, _grid_file_name(number), stack)
            _ask_for_arrays(model, stack)
        try:
            run_simulation(simulation.folder, "--mode", "validate")
        except ModelFailure as failure:
            if re.search("EXPORT_ARRAY_ASCII|GRB6", str(failure)):
                raise InputError("this mf6 is too old to say what it reads; the import needs 6.6.3 or later") from None
            with suppress(ModelFailure):  # some packages fail in that mode alone
                run_simulation(simulation.folder)
            if not all((simulation.folder / _grid_file_name(n)).exists() for n in range(len(simulation.models))):
                raise
    return written_grids(simulation, centres)


def written_grids(simulation: Simulation, centres: Centres) -> list[Grid]:
    """Read the grids again from the files that `read_grids` has left."""
    return [_grid(simulation, model, centres) for model in simulation.models]


def _grid_file_name(number: int) -> str:
    return f"bgapest.{number + 1}.grb"


def _ask_for_arrays(model: Model, stack: ExitStack) -> None:
    for package in model.packages:
        if package.kind in (*_PROPERTIES, "disu"):
            with_option = stack.enter_context(changed_for_a_while(package.path))
            with_option.set_option("export_array_ascii", "")
            with_option.write()


def _ask_for_grid(model: Model, grid_file_name: str, stack: ExitStack) -> None:
    file = stack.enter_context(changed_for_a_while(model.grid_file))
    file.set_option("nogrb", None)
    file.set_option("grb6", f"FILEOUT {grid_file_name}")
    file.write()


def _exported(folder: Path, model: Model, kind: str) -> dict[str, Array]:
    """Read the arrays of one package, which MODFLOW writes layer by layer."""
    package = model.package(kind)
    if not package:
        return {}
    stems = {f"{model.name}-{name}".lower() for name in (kind, package.name)}
    layers: dict[str, dict[int, Array]] = {}
    for name in os.listdir(folder):
        match = _EXPORTED.fullmatch(name.lower())
        if match and match["package"] in stems:
            values = parse_number_text((folder / name).read_bytes())
            layers.setdefault(match["array"], {})[int(match["layer"] or 0)] = values
    return {name: np.concatenate([own[layer] for layer in sorted(own)]) for name, own in layers.items()}


def _grid(simulation: Simulation, model: Model, table: Centres) -> Grid:
    from flopy.mf6.utils import MfGrdFile

    folder = simulation.folder
    grid = MfGrdFile(str(folder / _grid_file_name(model.flow)))
    shape = tuple(map(int, grid.shape))
    size = int(np.prod(shape))
    centres, outlines = _in_plan(grid, folder, model, table)
    bottom = np.ravel(grid.bot)
    top = np.append(grid.top, bottom[: size - len(centres)])
    properties: dict[str, Array] = {}
    for kind, names in _PROPERTIES.items():
        properties |= {name: values for name, values in _exported(folder, model, kind).items() if name in names}

    can_dry = properties["icelltype"] != 0
    npf = model.package("npf")
    if npf and "thickstrt" in InputFile(npf.path).options():  # such a cell is confined, and as thick as it starts
        is_held = properties["icelltype"] < 0
        can_dry &= ~is_held
        top = np.where(is_held, np.minimum(top, properties["strt"]), top)
    layer = np.arange(size) // len(centres)
    has_layers = True
    if len(shape) == 1:
        layer, has_layers = disu_layers(InputFile(model.grid_file), folder, size)
    return Grid(
        shape=shape,
        centres=centres,
        outlines=outlines,
        layer=layer,
        has_layers=has_layers,
        active=np.ones(size, bool) if grid.idomain is None else np.ravel(grid.idomain) > 0,
        can_dry=can_dry,
        top=top,
        bottom=bottom,
        connections=(grid.ia, grid.ja),
        properties=properties,
        origin=(float(grid.xorigin), float(grid.yorigin)),
        angle=float(grid.angrot),
    )


def _in_plan(grid: Any, folder: Path, model: Model, table: Centres) -> tuple[Array, Array]:
    """Give the centres and the outlines of the places in plan, in world coordinates."""
    if grid.grid_type == "DISU" and grid.iavert is None:
        centres = _centres_from(table, model, grid.nodes)
        sides = np.sqrt(_exported(folder, model, "disu")["area"])
        return centres, centres[:, None] + sides[:, None, None] * _SQUARE
    if isinstance(table, Path):
        raise InputError(f"{table}: is not needed, since the grid has its own coordinates; leave --coordinates out")
    if grid.grid_type == "DIS":
        centres, outlines = _rectangles(grid.delr, grid.delc)
    else:
        centres, outlines = _polygons(grid)
    cos = np.cos(np.radians(grid.angrot))
    sin = np.sin(np.radians(grid.angrot))
    turn = np.array([[cos, sin], [-sin, cos]])
    origin = np.array([grid.xorigin, grid.yorigin])
    return centres @ turn + origin, outlines @ turn + origin


def _rectangles(widths: Array, heights: Array) -> tuple[Array, Array]:
    x, y = np.meshgrid(np.append(0, np.cumsum(widths)), heights.sum() - np.append(0, np.cumsum(heights)))
    corners = np.stack([x, y], axis=2)
    outlines = np.stack([corners[:-1, :-1], corners[:-1, 1:], corners[1:, 1:], corners[1:, :-1]], axis=2)
    outlines = outlines.reshape(-1, 4, 2)
    return outlines.mean(axis=1), outlines


def _polygons(grid: Any) -> tuple[Array, Array]:
    """Give the cells' centres and outlines. A cell with fewer corners than the most repeats its last."""
    starts = grid.iavert[:-1]
    counts = np.diff(grid.iavert) - 1  # MODFLOW closes each ring
    corners = grid.javert[starts[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)]
    vertices = np.array(grid.verts)[:, -2:]
    return grid.cellcenters, vertices[corners]


def _centres_from(table: Centres, model: Model, size: int) -> Array:
    if isinstance(table, list):
        if model.flow >= len(table) or len(table[model.flow]) != size:
            raise InputError(f"the model {model.name} is on another grid than the case's, with {size} cells")
        return table[model.flow]
    if not table:
        raise InputError(
            "the DISU grid has no CELL2D block; give --coordinates, a table of node, x and y for each cell"
        )
    sheet = read_spreadsheet(table)
    centres = np.full((size, 2), np.nan)
    columns = [sheet.column("node", "cell"), sheet.column("x", "easting"), sheet.column("y", "northing")]
    if min(columns) < 0:
        raise InputError(f"{table} line {sheet.header_line}: needs the headings node, x and y")
    for line, cells in sheet.rows():
        node, *point = (sheet.number(cells[column], line, sheet.header[column]) for column in columns)
        if not (node == int(node) and 1 <= node <= size and np.isnan(centres[int(node) - 1, 0])):
            raise InputError(f"{table} line {line}: node {node:g} stands twice, or is not one of 1 to {size}")
        centres[int(node) - 1] = point
    missing = first_true(np.isnan(centres[:, 0]))
    if missing is not None:
        raise InputError(f"{table}: has no row for node {missing + 1}; give every cell its centre")
    return centres
