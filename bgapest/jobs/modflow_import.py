"""The job behind `bgapest import mfsim.nam`."""

import os
import tempfile
from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import InputError, ModelFailure, listed
from bgapest.core.events import Listener, Notice
from bgapest.core.extras import require
from bgapest.modflow import case_text
from bgapest.modflow.associations import Unit, awkward_units, lower_bounds, units_of
from bgapest.modflow.closure import is_loose, tightened
from bgapest.modflow.copying import copy_simulation
from bgapest.modflow.first_run import FirstRun
from bgapest.modflow.forward import run_at
from bgapest.modflow.geology import Geology
from bgapest.modflow.grid_reading import read_grids
from bgapest.modflow.input_files import readable
from bgapest.modflow.layout import SIMULATION, SUFFIX, Layout
from bgapest.modflow.mapping import add_map, new_layout
from bgapest.modflow.observing import Written
from bgapest.modflow.original import Original
from bgapest.modflow.outputs import Outputs
from bgapest.modflow.parameters import Parameters
from bgapest.modflow.placing import placed, placement_line
from bgapest.modflow.programs import find_program, run_simulation
from bgapest.modflow.proof import SavedHeads
from bgapest.modflow.remarks import Remarks
from bgapest.modflow.rendering import write_values
from bgapest.modflow.simulation import Simulation
from bgapest.modflow.table import understood
from bgapest.modflow.table.reading import Tables
from bgapest.text.held_files import move

_BUDGET = 300  # runs, with which twin experiments come within 1% of the exact Jacobian
# In the unit of length. The copy's arrays have ten digits, which moves a head by far less.
_SAME_HEAD = 1e-5
_SAME_IF_TIGHTENED = 1e-4  # a hundred times that closure


@dataclass(frozen=True)
class ImportChoices:
    """What the user asks of an import. `centres` is a table of the cells' places, for a DISU grid that has none."""

    tables: Sequence[Path]
    kinds: Collection[str] = ("k",)
    centres: Path | None = None
    interpolate: bool = False
    zones: Path | None = None
    held: Collection[str] = ()
    ranges: Sequence[str] = ()
    budget: int = 0  # in place of the adjoint
    origin: tuple[float, float] | None = None  # in place of the simulation's own; so too `rotation`, in degrees
    rotation: float | None = None


def import_simulation(name_file: Path, choices: ImportChoices, out: Path, listen: Listener) -> None:
    """Make a case of a simulation and tables of measurements. Nothing is left behind if that fails."""
    require("modflow", "importing a MODFLOW 6 simulation", "flopy", "xmipy")
    find_program()
    if os.path.lexists(out) and not (out.is_dir() and not any(out.iterdir())):
        raise InputError(f"{out}: already exists; name a new or an empty folder with --out")
    out.absolute().parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".bgapest-", dir=out.absolute().parent) as scratch:
        original = Original(name_file, Path(scratch, "as given"))
        folder = Path(scratch, "case")
        with original.blamed_only_if_it_fails():
            name = _Import(original, choices, folder).write_case(listen)
        out.mkdir(exist_ok=True)
        for path in list(folder.iterdir()):
            move(path, out / path.name)
    review = f"Review its priors, and the rows as understood in {name}.{understood.SUFFIX}"
    listen(Notice(f"Wrote {out / name}.bgp. {review}; then, in that folder, run `bgapest {name}.bgp`."))


class _Import:
    """The making of one case, in `folder`. All that can be checked with no run is checked as this is made."""

    def __init__(self, original: Original, choices: ImportChoices, folder: Path) -> None:
        self._original = original
        self._choices = choices
        self._folder = folder
        self._remarks = Remarks()
        self._given = original.simulation()
        grids = read_grids(self._given, choices.centres)
        grids = self._grids = placed(grids, choices.origin, choices.rotation)
        if choices.origin or choices.rotation is not None:
            self._remarks.say(placement_line(grids[0]))
        copy_simulation(original.name_file, folder / SIMULATION)
        simulation = self._simulation = Simulation(folder / SIMULATION)
        outputs = Outputs(simulation, grids)
        self._tables = Tables(choices.tables, simulation, grids, outputs, self._remarks, choices.interpolate)
        self._measurements = self._tables.measurements()

        layout = self._layout = new_layout(simulation, grids)
        understood.add_measurements(layout, self._measurements)
        add_map(simulation, grids, layout)
        layout.series = outputs.write()
        named = {readable(model.name).lower(): grid for model, grid in zip(simulation.models, grids)}
        geology = Geology(choices.zones, choices.held, choices.ranges, choices.kinds, named, self._remarks)
        self._parameters = Parameters(simulation, grids, choices.kinds, geology, layout, self._remarks)
        self._parameters.check_found()
        self._start = layout.arrays["starts"] = np.concatenate(self._parameters.starts)

    def write_case(self, listen: Listener) -> str:
        """Try the copy, write the case around it, and give its name."""
        layout = self._layout
        folder = self._folder
        measurements = self._measurements
        first_run = FirstRun(self._simulation, layout, self._start, measurements, self._proven_run())
        first_run.refuse_rows_without_a_value()
        units, points = units_of(self._parameters, self._grids)
        _note_limits(layout, units)
        layout.save(folder / f"{layout.name}.{SUFFIX}")
        table = folder / f"{layout.name}.{understood.SUFFIX}"
        understood.write_understood(table, measurements, self._tables.clock, first_run.simulated)

        method, verdict = self._method(first_run, points, len(units), listen)
        write_values(layout, self._start, self._simulation.folder)
        if slow := awkward_units(units, points):
            self._remarks.warn(f"the cells of {listed(slow)} are many and uneven, so each iteration will be slow")

        lines = [f"Association {label}: {unit.description}." for label, unit in enumerate(units, 1)]
        lines += case_text.prior_lines(units, measurements)
        lines.append("At the start values, the case gives the heads of your own simulation.")
        lines += [first_run.worst_fit(self._grids), *first_run.dry_lines(), verdict, *self._remarks.lines]
        self._write_texts(units, points, method, lines)
        listen(Notice("\n".join(lines)))
        for warning in self._remarks.warnings:
            listen(Notice(warning, warning=True))
        return layout.name

    def _method(
        self, first_run: FirstRun, points: Array, associations: int, listen: Listener
    ) -> tuple[dict[str, int], str]:
        """Choose where the Jacobians come from. Give the settings for that, and a sentence that says why."""
        if budget := self._choices.budget:
            return {"budget": budget}, f"The case has a budget of {budget} model runs, in place of the adjoint."
        adjoint = first_run.check_adjoint(points, self._folder, listen)
        if adjoint.serves:
            settings = {"correction_runs": adjoint.correction_runs, "check_jacobian": 1}
            return {name: value for name, value in settings.items() if value}, adjoint.text
        budget = _BUDGET + 100 * (associations // 25)  # each takes about 4 runs
        return {
            "budget": budget
        }, f"{adjoint.text} So the case has a budget of {budget} model runs, which --budget changes."

    def _proven_run(self) -> Written:
        """Run the user's simulation and the copy, and refuse a copy whose heads are not the same."""
        theirs = SavedHeads(self._given, self._grids, self._folder.with_name("their heads"))
        ours = SavedHeads(self._simulation, self._grids, self._folder.with_name("our heads"))
        with theirs.saving():
            unconverged = self._layout.unconverged = self._original.run()
        if unconverged:
            self._remarks.warn(
                f"your simulation goes on under CONTINUE, though it does not converge in {listed(unconverged)}; "
                "that is allowed in every run, but its results may be poor"
            )
        with ours.saving():
            written = run_at(self._layout, self._start, self._simulation.folder)
        gap = ours.gap_to(theirs)
        if gap.size <= _SAME_HEAD:
            return written
        if is_loose(self._given.solvers):  # the last digits can change the number of iterations
            with suppress(ModelFailure), tightened(self._given.solvers), tightened(self._simulation.solvers):
                with theirs.saving(), ours.saving():
                    run_simulation(self._given.folder)
                    run_at(self._layout, self._start, self._simulation.folder)
                if ours.gap_to(theirs).size <= _SAME_IF_TIGHTENED:
                    return written
        remedy = "That is a fault of bgapest's; please report it"
        if more := [f"--estimate {kind}" for kind in self._choices.kinds if kind != "k"]:
            remedy = f"Try it without {' or '.join(more)}"
        problem = f"at the start values, the case would not be your model: {gap.where}"
        raise InputError(f"{self._original.name_file}: {problem}. {remedy}")

    def _write_texts(self, units: list[Unit], points: Array, method: dict[str, int], lines: list[str]) -> None:
        layout = self._layout
        sources = ", ".join(path.name for path in self._choices.tables)
        head = [f"Imported from {self._original.name_file.name} and {sources}.", "", *lines]
        lower = lower_bounds(units, self._parameters.floors)
        text = case_text.control_text(layout, units, points, self._start, lower, self._measurements, method, head)
        (self._folder / f"{layout.name}.bgp").write_text(text, "utf-8", "replace")
        (self._folder / f"{layout.name}.tpl").write_bytes(case_text.template_text(layout))
        (self._folder / f"{layout.name}.ins").write_bytes(case_text.instruction_text(layout))


def _note_limits(layout: Layout, units: list[Unit]) -> None:
    """Note in the layout the plausible range of each parameter, if any has one."""
    limits = np.tile([-np.inf, np.inf], (len(layout["nodes"]), 1))
    for unit in units:
        limits[unit.rows, 1] = unit.kind.most
        if unit.limits:
            limits[unit.rows] = unit.limits.low, min(unit.limits.high, unit.kind.most)
    if np.isfinite(limits).any():
        layout.arrays["limits"] = limits
