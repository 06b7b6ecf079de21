"""The job behind `bgapest import mfsim.nam`, and the part of the export that is for such a case."""

import os
import re
import tempfile
from collections.abc import Collection, Iterator, Mapping
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from bgapest.case.description import Case
from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import InputError, ModelFailure, listed, quoted
from bgapest.core.events import Listener, Notice
from bgapest.core.extras import require
from bgapest.core.no_data import change
from bgapest.modflow import case_text, trust
from bgapest.modflow.exporting import cell_table, write_simulation
from bgapest.modflow.forward import DRY, simulate, write_values
from bgapest.modflow.grid import Grid, read_grids
from bgapest.modflow.input_files import copy_simulation
from bgapest.modflow.layout import BOUNDARIES, SIMULATION, SUFFIX, Layout, load_layout
from bgapest.modflow.observed import Measurement, MeasurementTable
from bgapest.modflow.outputs import add_map, add_outputs
from bgapest.modflow.parameters import Parameters
from bgapest.modflow.programs import find_library, find_program, run_simulation
from bgapest.modflow.simulation import Simulation
from bgapest.output.ensembles import write_columns
from bgapest.pest.ensembles import read_ensemble
from bgapest.text.held_files import move

_AGREEMENT = 0.03
_CLOSURE_MATTERS = 0.1  # of an observation's error
_FAR = 10  # sds
_BUDGET = 300
_MOST_SAMPLES = 2000


def import_simulation(
    name_file: Path, observed: Path, out: Path, kinds: Collection[str], centres: Path | None, listen: Listener
) -> None:
    """Nothing is left behind if it fails."""
    require("modflow", "importing a MODFLOW 6 simulation", "flopy", "xmipy")
    find_program()
    if os.path.lexists(out) and not (out.is_dir() and not any(out.iterdir())):
        raise InputError(f"{out}: already exists; name a new or an empty folder with --out")
    out.absolute().parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".bgapest-", dir=out.absolute().parent) as scratch:
        folder = Path(scratch, "case")
        copy_simulation(name_file, folder / SIMULATION)
        name = _write_case(folder, name_file, observed, kinds, centres, listen)
        out.mkdir(exist_ok=True)
        for path in list(folder.iterdir()):
            move(path, out / path.name)
    listen(Notice(f"Wrote {out / name}.bgp. Review its priors; then, in that folder, run `bgapest {name}.bgp`."))


def _write_case(
    folder: Path, name_file: Path, observed: Path, kinds: Collection[str], centres: Path | None, listen: Listener
) -> str:
    notes: list[str] = []
    try:
        simulation = Simulation(folder / SIMULATION)
        grids = read_grids(simulation.folder, [model.name for model in simulation.models], centres)
        layout = Layout(re.sub(r"[^\w.-]", "_", simulation.models[0].name), time_unit=simulation.time_unit)
        for model, grid in zip(simulation.models, grids):
            layout.models.append(
                {"name": model.name, "shape": grid.shape, "packages": [(one.kind, one.name) for one in model.packages]}
            )
        table = MeasurementTable(observed, simulation, grids, notes)
        add_map(simulation, grids, layout)
        parameters = Parameters(simulation, grids, kinds, layout, notes)
    except (InputError, LookupError, ValueError, AssertionError) as error:
        if not str(error).startswith((str(observed), "--")):
            _refuse_if_it_does_not_run(name_file, folder / "as given")  # MODFLOW's own message says more than ours
        raise (
            error if isinstance(error, InputError) else InputError(f"{name_file}: cannot be read: {error!r}")
        ) from None
    measurements = table.measurements()
    add_outputs(simulation, grids, measurements, layout)
    layout.save(folder / f"{layout.name}.{SUFFIX}")
    start, (units, points) = np.concatenate(parameters.starts), case_text.units_of(layout, grids, parameters)
    try:
        simulated = simulate(layout, start, simulation.folder)
    except ModelFailure as failure:
        raise InputError(f"{name_file}: does not run as it is. {failure}") from None
    _refuse_dry(measurements, simulated)
    can_tighten = _check_closure(simulation, layout, start, simulated, measurements, listen)
    obstacle = _beyond_the_adjoint(simulation, layout)
    if not obstacle:
        find_library()
        with trust.tightened(simulation.solvers) if can_tighten else nullcontext():
            obstacle, verdict = _compared(layout, start, points, measurements, folder, listen)
    budget = _BUDGET + 100 * (len(units) // 25) if obstacle else 0
    if obstacle:
        verdict = f"The adjoint is not used, since {obstacle}. "
        verdict += f"So the case has a budget of {budget} model runs, which --budget changes."
    write_values(layout, start, simulation.folder)
    lines = [f"Association {label}: {unit.description}." for label, unit in enumerate(units, 1)]
    lines += [*_prior_lines(units, measurements), _start_line(measurements, simulated, grids)]
    lines += [verdict, *(f"Not used: {note}." for note in notes)]
    head = [f"Imported from {name_file.name} and {observed.name}.", "", *lines]
    text = case_text.control_text(layout, units, points, start, measurements, budget, head)
    (folder / f"{layout.name}.bgp").write_text(text, "utf-8")
    (folder / f"{layout.name}.tpl").write_bytes(case_text.template_text(layout))
    (folder / f"{layout.name}.ins").write_bytes(case_text.instruction_text(layout))
    listen(Notice("\n".join(lines)))
    if slow := case_text.awkward_units(units, points):
        listen(Notice(f"the cells of {listed(slow)} are many and uneven, so each iteration will be slow", warning=True))
    return layout.name


def _refuse_if_it_does_not_run(name_file: Path, folder: Path) -> None:
    copy_simulation(name_file, folder)
    try:
        run_simulation(folder)
    except ModelFailure as failure:
        raise InputError(f"{name_file}: does not run as it is. {failure}") from None


def _refuse_dry(measurements: list[Measurement], simulated: Array) -> None:
    for one in (one for one, value in zip(measurements, simulated) if one.weight and value == DRY):
        remedy = "put it in a deeper layer, start from values that keep it wet, or drop the row"
        raise InputError(
            f"{one.place}: the cell of {quoted(one.site)} is dry at that time, as the simulation stands; {remedy}"
        )


def _check_closure(
    simulation: Simulation,
    layout: Layout,
    start: Array,
    simulated: Array,
    measurements: list[Measurement],
    listen: Listener,
) -> bool:
    """Returns whether the closure is loose, and the simulation converges under a tight one too."""
    if not trust.is_loose(simulation.solvers):
        return False
    try:
        with trust.tightened(simulation.solvers):
            errors = np.abs(change(simulated, simulate(layout, start, simulation.folder)))
    except ModelFailure:
        return False
    shares = errors * [one.weight for one in measurements]
    if shares.max() > _CLOSURE_MATTERS:
        worst, files = int(shares.argmax()), listed([f"{SIMULATION}/{path.name}" for path in simulation.solvers])
        criteria = " and ".join(
            f"{name.upper()} {value:g}" for block in trust.TIGHT.values() for name, value in block.items()
        )
        text = f"the solver's loose closure leaves {measurements[worst].name} off by {errors[worst]:.2g}, which is "
        listen(Notice(f"{text}{shares[worst]:.2g} x its sd; in the case's {files}, set {criteria}", warning=True))
    return True


def _beyond_the_adjoint(simulation: Simulation, layout: Layout) -> str:
    found = simulation.beyond_the_adjoint()
    covered = ("head", "drawdown", *BOUNDARIES)
    found = found or [f"observations of the type {one.kind}" for one in layout.series if one.kind not in covered][:1]
    return f"it does not cover {listed(found)}" if found else ""


def _compared(
    layout: Layout, start: Array, points: Array, measurements: list[Measurement], folder: Path, listen: Listener
) -> tuple[str, str]:
    """Why the adjoint must not be used, or else how well it agrees."""
    try:
        off, deaf = trust.disagreement(layout, start, points, np.array([one.weight for one in measurements]), folder)
    except ModelFailure as failure:
        return f"its check against differences failed ({str(failure).splitlines()[0]})", ""
    if off > _AGREEMENT:
        return f"it is {off:.0%} off central differences, as with rewetting or drains that have a depth", ""
    if names := [measurements[row].name for row in np.flatnonzero(deaf) if measurements[row].node >= 0]:
        listen(Notice(f"no parameter moves {listed(names)}, as in a constant-head cell", warning=True))
    return "", f"The adjoint agrees with central differences to {max(off, 1e-4):.2%}."


def _start_line(measurements: list[Measurement], simulated: Array, grids: list[Grid]) -> str:
    """The worst misfit, with the likely cause if it looks like a slip."""
    pairs = [(one, value) for one, value in zip(measurements, simulated.tolist()) if one.weight]
    worst, value = max(pairs, key=lambda pair: abs(pair[0].value - pair[1]) * pair[0].weight)
    line = f"At the start, {worst.name} fits worst: it is modelled as {value:.6g}, and measured as {worst.value:.6g}."
    far = [(one, value) for one, value in pairs if abs(one.value - value) * one.weight > _FAR]
    if turned := [one.name for one, value in far if one.node < 0 and one.value * value < 0]:
        line += (
            f" Check the sign of {listed(turned)}: in MODFLOW, water that leaves the aquifer or a reach is negative."
        )
    height = max(grid.top[grid.active].max() - grid.bottom[grid.active].min() for grid in grids)
    if off := [one.name for one, value in far if one.node >= 0 and abs(one.value - value) > height]:
        line += f" Check the unit and datum of {listed(off)}: the misfit is more than the model's whole height."
    return line


def _prior_lines(units: list[case_text.Unit], measurements: list[Measurement]) -> Iterator[str]:
    counted = sum(bool(one.weight) for one in measurements)
    yield f"Observations: {counted}, and {len(measurements) - counted} forecasts."
    yield (
        "The prior is centred on the simulation's own values. Its variogram is exponential, with a length of "
        f"{units[0].length:g} and a variance of ln K of {case_text.VARIANCES['k']:g}."
    )
    if any(unit.kind == "k" for unit in units):
        fitted = case_text.fits_structure(measurements)
        yield (
            "Those two are fitted to the data."
            if fitted
            else "Those two are held, since there are too few wells to fit them."
        )
    if all(unit.kind == "k" for unit in units) and any(one.weight and one.node < 0 for one in measurements):
        yield "Only K is estimated. Flows often need more: --estimate adds recharge, conductance, storage or k33."


def layout_of(case: Case) -> Layout | None:
    """That of an imported simulation, which the case's command names."""
    match = re.fullmatch(rf"{case_text.PROGRAM} run (\S+)", case.interface.command)
    path = case.path.with_name(f"{match[1] if match else case.name}.{SUFFIX}")
    return load_layout(path) if match or (not case.interface.command and path.exists()) else None


def rows_in(layout: Layout, case: Case) -> Indices:
    """Each of the layout's parameters' row in parameter_data."""
    names = layout["names"]
    rows = (case.listing or case.parameters).names.find(names.tolist())
    for row in np.flatnonzero(rows < 0)[:1]:
        raise InputError(f"{case.path}: has no parameter {quoted(names[row])}, which the simulation needs")
    return rows


def export_simulation(
    case: Case, layout: Layout, results: Mapping[str, Array], samples: Path | None, staged: Path
) -> list[str]:
    """`results` has the estimate, its sd and its limits, for every row of parameter_data."""
    rows, source = rows_in(layout, case), case.path.parent / SIMULATION
    write_simulation(layout, results["estimate"][rows], source, staged / "modflow")
    write_columns(staged / "cells.csv", *cell_table(layout, {name: values[rows] for name, values in results.items()}))
    notes = ["modflow/ is the simulation at the estimate, and runs with mf6 alone. cells.csv is for a GIS"]
    if samples:
        labels, names, table = read_ensemble(samples)
        if names != case.parameters.names.tolist() or len(labels) > _MOST_SAMPLES:
            raise InputError(f"{samples}: must hold at most {_MOST_SAMPLES} samples of just this case's parameters")
        for label, values in zip(labels, table):
            values = case.listing.expand(values) * case.listing.scale + case.listing.offset if case.listing else values
            write_simulation(layout, values[rows], source, staged / "modflow-samples" / re.sub(r"\W", "_", label))
        notes.append(f"modflow-samples/ has a simulation for each of the {len(labels)} samples")
    return notes
