"""Notes in the layout the models, the periods, the cells' outlines and the boundaries' places."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Indices
from bgapest.modflow.grid import Grid
from bgapest.modflow.input_files import BinaryList, InputFile, words_of
from bgapest.modflow.layout import Layout
from bgapest.modflow.simulation import Package, Simulation
from bgapest.text.digests import file_digest

_ON_THE_MAP = {
    "chd": 0,
    "wel": 0,
    "ghb": 0,
    "riv": 0,
    "drn": 0,
    "sfr": 1,
    "lak": 2,
    "maw": 2,
}  # where the cell stands on a line
_BLOCKS = ("period", "packagedata", "connectiondata")  # that hold such lines


def new_layout(simulation: Simulation, grids: list[Grid]) -> Layout:
    """Give a layout with the simulation's models and periods, and as yet no parameter or observation."""
    layout = Layout(re.sub(r"[^\w.-]", "_", simulation.models[0].name), time_unit=simulation.time_unit)
    layout.arrays["period ends"] = simulation.period_ends
    for model, grid in zip(simulation.models, grids):
        packages = [(package.kind, package.name) for package in model.packages]
        layout.models.append({"name": model.name, "shape": grid.shape, "packages": packages})
        layout.arrays[f"steady {model.flow}"] = np.array(simulation.steady(model))
    for path in simulation.timing_file, *(model.grid_file for model in simulation.models):
        layout.foundations[path.relative_to(simulation.folder).as_posix()] = file_digest(path)
    return layout


def add_map(simulation: Simulation, grids: list[Grid], layout: Layout) -> None:
    """Add the arrays for maps to the layout."""
    for index, (model, grid) in enumerate(zip(simulation.models, grids)):
        layout.arrays |= {
            f"outlines {index}": grid.outlines,
            f"centres {index}": grid.centres,
            f"layers {index}": grid.layer,
        }
        for package in (package for package in model.packages if package.kind in _ON_THE_MAP):
            key = f"cells {index} {package.kind}"
            places = places_of(package, grid, simulation.folder)
            layout.arrays[key] = np.union1d(layout.arrays.get(key, places), places)


def places_of(package: Package, grid: Grid, folder: Path) -> Indices:
    """Give the places in plan that have a package's boundary. Lists in binary files, and arrays, stay off the map."""
    file = InputFile(package.path)
    at = _ON_THE_MAP[package.kind]
    cells = set()
    if "readarraygrid" not in file.options():
        for block in file.blocks(_BLOCKS[at]):
            with suppress(BinaryList):
                cells |= {tuple(words_of(line)[at : at + len(grid.shape)]) for line in file.contents(block, folder)}
    nodes = np.array([grid.node_of(list(cell)) for cell in cells], np.int64)
    return np.unique(grid.place(nodes[nodes >= 0]))
