"""Particles in a scenario: the travel times of the user's own, and ours that show a well's capture zone.

For the capture zone, a PRT model of our own starts one particle at the water table of every place, and stops it if it
enters a cell of the wells. So a well that takes only a part of its cell's flow is given all of the particles there.
"""

import csv
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import InputError, ModelFailure
from bgapest.modflow.grid import Grid
from bgapest.modflow.input_files import InputFile, readable, spelled, words_of
from bgapest.modflow.placing import turned
from bgapest.modflow.simulation import Model, Package, Simulation
from bgapest.text.encoding import decode

TRAVEL_TIME = "travel time"

_OURS = "bgapest_zone"
_TERMINATED = "3"  # PRT's ireason
_ARRIVED = ("2", "3", "5", "6", "9")  # its istatus: at a boundary, a weak sink, a strong one or a stop zone
_IN_A_STOP_ZONE = "6"
_MIP_ARRAYS = ("porosity", "retfactor", "izone")


def release_names(simulation: Simulation) -> list[str]:
    """Name the PRP packages and their boundnames, in lower case."""
    names = []
    for package, places in _releases(simulation):
        names.append(readable(package.name).lower())
        file = InputFile(package.path)
        if "boundnames" in file.options():
            lines = (line for block in file.blocks("packagedata") for line in file.contents(block, simulation.folder))
            names += [readable(word).lower() for line in lines for word in words_of(line)[places : places + 1]]
    return list(dict.fromkeys(names))


def record_travel_times(simulation: Simulation) -> list[tuple[str, str]]:
    """Have the user's particles write where they end, and nothing else. Give each package's name and its file."""
    files = []
    for package, _ in _releases(simulation):
        path = simulation.new_file("bgapest.tracks", "csv")
        file = InputFile(package.path)
        file.set_option("track", None)
        file.set_option("trackcsv", f"FILEOUT {path.name}")
        file.write()
        files.append((readable(package.name).lower(), path.name))
    for model in simulation.particle_models:
        control = simulation.new_file("bgapest.tracks", "oc")
        control.write_text("BEGIN options\nTRACK_TERMINATE\nEND options\n")
        names = InputFile(model.path)
        names.set_option("oc6", control.name, "packages")
        names.write()
    return files


def add_capture_model(simulation: Simulation, model: Model, grid: Grid, wells: Indices, start: float) -> str:
    """Add our own PRT model to a flow model, with a release at the time `start`. Give the file of its tracks.

    `grid` must lie where the simulation puts it. The porosity is that of the user's PRT model.
    """
    theirs = next((one for one in simulation.particle_models if one.flow == model.flow), None)
    medium = theirs and theirs.package("mip")
    if not (theirs and medium):
        raise InputError(
            f"--capture needs a PRT model for {model.name}, which gives the porosity; add one to mfsim.nam"
        )
    paths = {suffix: simulation.new_file(_OURS, suffix) for suffix in ("nam", "dis", "mip", "prp", "oc", "ems", "exg")}
    tracks = simulation.new_file(_OURS, "csv").name
    _copy_grid(theirs.grid_file, paths["dis"])
    _copy_medium(medium, paths["mip"], simulation.new_file(_OURS, "zones"), wells, len(grid.active))
    paths["prp"].write_text(_release_text(grid, start, tracks))
    paths["oc"].write_text("BEGIN options\nTRACK_TERMINATE\nEND options\n")
    kinds = {"dis": "DIS6" if len(grid.shape) == 3 else "DISV6", "mip": "MIP6", "prp": "PRP6", "oc": "OC6"}
    packages = "".join(f"{kind} {paths[suffix].name}\n" for suffix, kind in kinds.items())
    paths["nam"].write_text(f"BEGIN options\nEND options\nBEGIN packages\n{packages}END packages\n")
    names = InputFile(simulation.folder / "mfsim.nam")
    lines = {
        "solutiongroup": f"  EMS6 {paths['ems'].name} {_OURS}",
        "exchanges": f"  GWF6-PRT6 {paths['exg'].name} {spelled(model.name)} {_OURS}",
        "models": f"  PRT6 {paths['nam'].name} {_OURS}",
    }
    for block, line in lines.items():
        names.lines.insert(names.blocks(block)[-1].end, line)
    names.write()
    return tracks


def travel_times(package: str, path: Path) -> dict[str, float]:
    """Give the shortest time from release to arrival, for a package and for each of its boundnames that has one."""
    shortest: dict[str, float] = {}
    for row in _endings(path):
        if row["istatus"] in _ARRIVED:
            for name in package, row["name"].lower():
                shortest[name] = min(_duration(row), shortest.get(name, np.inf))
    return shortest


def capture_times(path: Path, places: Indices, count: int) -> Array:
    """Give the time from each of `count` places to the wells, which is infinite if its water goes elsewhere."""
    times = np.full(count, np.nan)
    times[places] = np.inf
    for row in _endings(path):
        if row["istatus"] == _IN_A_STOP_ZONE:
            times[places[int(row["irpt"]) - 1]] = _duration(row)
    return times


def release_places(grid: Grid) -> Indices:
    """Give the places in plan that have an active cell, in the order of our particles."""
    return np.flatnonzero(grid.active.reshape(grid.shape[0], -1).any(axis=0))


def _releases(simulation: Simulation) -> Iterator[tuple[Package, int]]:
    """Give each PRP package, and the number of words before a release point's boundname."""
    for model in simulation.particle_models:
        ids = 3 if model.package("dis") else 2
        yield from ((package, ids + 4) for package in model.packages if package.kind == "prp")


def _copy_grid(source: Path, target: Path) -> None:
    file = InputFile(source)
    file.path = target
    file.set_option("grb6", None)
    file.set_option("nogrb", "")
    file.write()


def _copy_medium(medium: Package, target: Path, zones: Path, wells: Indices, size: int) -> None:
    """Copy the porosity, and make the wells' cells the stop zone."""
    np.savetxt(zones, np.isin(np.arange(size), wells), "%d")
    file = InputFile(medium.path)
    file.path = target
    file.set_array("izone", zones.name, _MIP_ARRAYS)
    file.write()


def _release_text(grid: Grid, start: float, tracks: str) -> str:
    places = release_places(grid)
    top_layers = grid.active.reshape(grid.shape[0], -1).argmax(axis=0)
    points = turned(grid.centres[places] - np.array(grid.origin), -grid.angle)
    nodes = top_layers[places] * len(grid.centres) + places
    rows = [
        f"{number} {grid.cell_id(node)} {x!r} {y!r} 0.999"
        for number, (node, (x, y)) in enumerate(zip(nodes.tolist(), points.tolist()), 1)
    ]
    blocks = {
        "options": ["LOCAL_Z", "DRAPE", "EXTEND_TRACKING", "ISTOPZONE 1", "EXIT_SOLVE_TOLERANCE 1e-5"],
        "dimensions": [f"NRELEASEPTS {len(rows)}", "NRELEASETIMES 1"],
        "packagedata": rows,
        "releasetimes": [repr(start)],
    }
    blocks["options"].append(f"TRACKCSV FILEOUT {tracks}")
    return "".join("\n".join([f"BEGIN {name}", *lines, f"END {name}\n"]) for name, lines in blocks.items())


def _endings(path: Path) -> Iterator[dict[str, str]]:
    if not path.is_file():
        raise ModelFailure(f"MODFLOW did not write {path.name}")
    for row in csv.DictReader(decode(path.read_bytes()).splitlines()):
        cells = {heading: (text or "").strip() for heading, text in row.items() if heading}
        if cells["ireason"] == _TERMINATED:
            yield cells


def _duration(row: dict[str, str]) -> float:
    return float(row["t"]) - float(row["trelease"])
