"""What the jobs do for a case that was imported from MODFLOW 6: its checks, its dry wells and its export."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from bgapest.case.description import Case
from bgapest.core.arrays import Array, Indices, first_true
from bgapest.core.errors import InputError, listed, quoted
from bgapest.modflow.copying import input_names
from bgapest.modflow.exporting import cell_table, write_simulation
from bgapest.modflow.layout import SIMULATION, Layout, layout_path, load_layout
from bgapest.modflow.probes import Screen
from bgapest.modflow.rendering import present_template
from bgapest.output.ensembles import write_columns
from bgapest.pest.ensembles import read_ensemble
from bgapest.text.digests import file_digest

_MOST_SAMPLES = 2000
_SAME = 1e-6  # relative: a time or a coordinate may have been rounded by an editor


def layout_of(case: Case) -> Layout | None:
    """Give the layout of the imported simulation that the case's command names, if it names one."""
    if path := layout_path(case.path, case.name, case.interface.command):
        return load_layout(path)
    return None


def check_imported(case: Case) -> list[str]:
    """Refuse an imported case whose runs would fail or undo an edit. Give a warning for each idle edit."""
    path = layout_path(case.path, case.name, case.interface.command)
    if not path:
        return []
    if path.exists() and not os.path.samefile(path.parent, "."):
        remedy = f"`cd {path.parent}`, and name it as {case.path.name}"
        raise InputError(f"{case.path}: an imported case runs only in its own folder; {remedy}")
    if not path.exists():  # the model runs in the working folder, which may have it
        path = Path(path.name)
    layout = load_layout(path)
    folder = path.with_name(SIMULATION)
    if not (folder / "mfsim.nam").is_file():
        raise InputError(f"{folder / 'mfsim.nam'}: is missing; put the folder back, or import the simulation again")
    names = input_names(folder)
    for number, name in enumerate(layout.files):
        present_template(layout, number, folder)
        if name not in names:
            problem = "the simulation no longer reads this file, so its parameters would have no effect"
            raise InputError(f"{folder / name}: {problem}; undo that edit, or import the edited simulation")
    warnings = list(_moved_observations(layout, case))
    for name, digest in layout.foundations.items():
        if file_digest(folder / name) != digest:
            warnings.append(
                f"{folder / name} has changed, but the observations keep the cells, screens and periods that they had; "
                "if those have moved, import the edited simulation"
            )
    return warnings


def dry_wells(case: Case, simulated: Array) -> list[str]:
    """Name the measured heads that lie below their screens in the (n,) simulated values, and were not found so."""
    path = layout_path(case.path, case.name, case.interface.command)
    if not (case.interface.command and path and path.exists()):
        return []
    layout = load_layout(path)
    levels = np.full(len(layout.probes), -np.inf)
    for number, probe in enumerate(layout.probes):
        if isinstance(probe, Screen) and probe.kind == "head" and probe.level is not None:
            levels[number] = probe.level
    observations = case.observations
    rows = observations.names.find(layout["observations"].tolist())
    own, minus = layout["probes"].T
    is_dry = (rows >= 0) & (minus < 0) & (simulated[rows] <= levels[own]) & (observations.values[rows] > levels[own])
    return [observations.names[row] for row in rows[is_dry] if observations.weights[row]]


def export_simulation(
    case: Case, layout: Layout, results: Mapping[str, Array], samples: Path | None, staged: Path
) -> list[str]:
    """Write the calibrated simulation.

    `results` has the estimate, its sd and its limits, for every row of parameter_data.
    """
    rows = _rows_in(layout, case)
    source = case.path.parent / SIMULATION
    write_simulation(layout, results["estimate"][rows], source, staged / "modflow")
    write_columns(staged / "cells.csv", *cell_table(layout, {name: values[rows] for name, values in results.items()}))
    notes = ["modflow/ is the simulation at the estimate, and runs with mf6 alone. cells.csv is for a GIS"]
    if samples:
        labels, names, table = read_ensemble(samples)
        if names != case.parameters.names.tolist() or len(labels) > _MOST_SAMPLES:
            raise InputError(f"{samples}: must hold at most {_MOST_SAMPLES} samples of just this case's parameters")
        folders = [re.sub(r"\W", "_", label) for label in labels]
        if len({name.lower() for name in folders}) < len(folders) or not (table > 0).all():
            raise InputError(f"{samples}: each sample needs a name of its own, and values above 0")
        for name, values in zip(folders, table):
            if case.listing:
                values = case.listing.expand(values) * case.listing.scale + case.listing.offset
            write_simulation(layout, values[rows], source, staged / "modflow-samples" / name)
        notes.append(f"modflow-samples/ has a simulation for each of the {len(labels)} samples")
    return notes


def _rows_in(layout: Layout, case: Case) -> Indices:
    """Give the row in parameter_data of each of the layout's parameters."""
    names = layout["names"]
    rows = (case.listing or case.parameters).names.find(names.tolist())
    row = first_true(rows < 0)
    if row is not None:
        raise InputError(f"{case.path}: has no parameter {quoted(names[row])}, which the simulation needs")
    return rows


def _moved_observations(layout: Layout, case: Case) -> Iterator[str]:
    """Warn of a Time, an x1 or an x2 that is not the one which the model is asked for."""
    observations = case.observations
    rows = observations.names.find(layout["observations"].tolist())
    for what, key, given in ("Time", "times", observations.times), ("x1 or x2", "points", observations.places):
        if given is None or key not in layout.arrays:
            continue
        is_same = (
            np.isclose(given[rows], layout[key], rtol=_SAME, atol=0) | np.isinf(layout[key]) | np.isinf(given[rows])
        )
        moved = rows[(rows >= 0) & ~is_same.reshape(len(rows), -1).all(axis=1)]
        if len(moved):
            yield (
                f"the {what} of {listed([observations.names[row] for row in moved])} has been edited in {case.path}, "
                "but the model is still asked as it was at the import; change the table, and import again"
            )
