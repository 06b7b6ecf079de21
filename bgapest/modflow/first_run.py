"""What the first run of an imported simulation shows: dry wells, slips in the table, and whether the adjoint serves."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import Faults, InputError, ModelFailure, listed, quoted
from bgapest.core.events import Listener, Notice
from bgapest.core.no_data import change
from bgapest.modflow.adjoint.by_equations import covers
from bgapest.modflow.adjoint.check import AGREEMENT, Agreement, LibraryCrash, agreement, unknown_outputs
from bgapest.modflow.closure import TIGHT, is_loose, tightened
from bgapest.modflow.forward import simulate
from bgapest.modflow.grid import Grid
from bgapest.modflow.input_files import InputFile
from bgapest.modflow.layout import SIMULATION, SUFFIX, Layout
from bgapest.modflow.observing import DRY, Operator, Written
from bgapest.modflow.programs import find_library
from bgapest.modflow.simulation import Simulation
from bgapest.modflow.table.measurement import Measurement, Reading

CORRECTION_RUNS = 20
_CORRECTABLE = 0.5  # off differences: an adjoint that is further off no longer shows which directions matter
_CAUSES = {
    "uzf": "the waves in UZF",
    "csub": "all the memory of CSUB",
    "buy": "the density's effect on the flow",
    "vsc": "the viscosity's effect on the flow",
    "ist": "the immobile domain",
    "rewet": "cells that dry and rewet",
    "tvk6": "a K that TVK sets",
    "tvs6": "a storage that TVS sets",
    "storage": "the storage in SFR",
}
_CLOSURE_MATTERS = 0.1  # of an observation's error
_FAR = 10  # sds: only a misfit beyond this is searched for a slip


@dataclass(frozen=True)
class AdjointVerdict:
    """Whether the adjoint serves a simulation, with a sentence that says why or how well."""

    serves: bool
    text: str
    correction_runs: int = 0


class FirstRun:
    """A run of the simulation at its own values, `start`, which has `written` its series."""

    def __init__(
        self, simulation: Simulation, layout: Layout, start: Array, measurements: list[Measurement], written: Written
    ) -> None:
        self._simulation = simulation
        self._layout = layout
        self._start = start
        self._measurements = measurements
        self._weights = np.array([one.weight for one in measurements])
        self._is_blank = np.count_nonzero(np.isfinite(written.table), axis=0) == 0
        self.simulated, self._is_dry = Operator(layout, written, start).observations()

    def refuse_rows_without_a_value(self) -> None:
        """Refuse a flow of a boundary that is never there, and a measurement for which MODFLOW has no value."""
        problems: dict[str, tuple[str, str]] = {}
        for one, value in zip(self._measurements, self.simulated.tolist()):
            if any(map(self._is_never_there, one.readings)):
                problem = f"MODFLOW never has a value for {quoted(one.site)}, which is the {one.where}"
                remedy = "check that cell or boundname in its OBS file, and the option BOUNDNAMES"
                problems.setdefault(one.site, (one.place, f"{problem}; {remedy}"))
            elif one.weight and value == DRY:
                problem = f"MODFLOW has no {one.kind} for {quoted(one.site)} at that time, as the simulation stands"
                remedy = "make it active and wet then, or drop the row"
                problems.setdefault(one.site, (one.place, f"{problem}; {remedy}"))
        faults = Faults()
        faults.each(list(problems.values()), lambda problem: problem)
        faults.raise_errors()

    def dry_lines(self) -> Iterator[str]:
        """Name the wells that are dry as the simulation stands, and the flows that are 0, but were not found so."""
        pairs = zip(self._measurements, self._is_dry)
        sites = [one.site for one, is_dry in pairs if is_dry and one.weight and one.inequality != "less"]
        if sites:
            yield (
                f"At the start, the model has {listed(list(dict.fromkeys(sites)))} dry. "
                "Its head is then the water level below its screen, and its transmissivity a hundredth of the full one."
            )
        pairs_of_flows = zip(self._measurements, self.simulated.tolist())
        idle = [
            one.name for one, value in pairs_of_flows if one.kind == "flow" and one.weight and one.value and not value
        ]
        if idle:
            yield f"At the start, the model has no flow at all for {listed(idle)}; check that the boundary is on then."

    def _is_never_there(self, reading: Reading) -> bool:
        probe = reading.probe
        return probe.kind == "flow" and bool(self._is_blank[list(probe.series())].all())

    def worst_fit(self, grids: list[Grid]) -> str:
        """Name the worst misfit, with the likely cause of any that looks like a slip."""
        pairs = [(one, value) for one, value in zip(self._measurements, self.simulated.tolist()) if one.weight]
        pairs = [(one, value) for one, value in pairs if one.inequality == "none"] or pairs
        worst, modelled = max(pairs, key=lambda pair: abs(pair[0].value - pair[1]) * pair[0].weight)
        line = f"At the start, {worst.name} fits worst: it is modelled as {modelled:.6g}, "
        line += f"and measured as {worst.value:.6g}."
        far = [(one, value) for one, value in pairs if abs(one.value - value) * one.weight > _FAR]
        turned = [one.name for one, value in far if one.kind == "flow" and one.value * value < 0]
        if turned:
            line += f" Check the sign of {listed(turned)}: "
            line += "in MODFLOW, water that leaves the aquifer is negative. The flow of a row with a reach is positive."
        height = max(grid.top[grid.active].max() - grid.bottom[grid.active].min() for grid in grids)
        off = [one.name for one, value in far if one.is_plain_head and abs(one.value - value) > height]
        if off:
            line += f" Check the unit and datum of {listed(off)}: the misfit is more than the model's whole height."
        return line

    def check_adjoint(self, points: Array, folder: Path, listen: Listener) -> AdjointVerdict:
        """Check the solver's closure, and then the adjoint against differences. `folder` is the case's."""
        can_tighten = self._check_closure(listen)
        if outputs := unknown_outputs(self._layout):
            return _not_used(f"it has no derivative for the output {listed(outputs)}")
        try:
            find_library()
        except InputError as absence:
            listen(Notice(f"the adjoint cannot be used, since {absence}", warning=True))
            return _not_used("there is no libmf6")
        try:
            found = self._best_agreement(points, folder, can_tighten)
        except LibraryCrash as crash:
            listen(Notice(f"the adjoint cannot be used, since {crash}. Please report that", warning=True))
            return _not_used(str(crash))
        except ModelFailure as failure:
            return _not_used(f"its check against differences failed ({' '.join(str(failure).split())[:400]})")
        kind, error = found.worst
        off = f"{error:.0%} off central differences, for a {kind}{self._likely_cause()}"
        if error > _CORRECTABLE:
            return _not_used(f"it is {off}")
        names = [one.name for one, deaf in zip(self._measurements, found.is_deaf) if deaf and one.is_plain_head]
        if names:
            listen(Notice(f"no parameter moves {listed(names)}, as in a constant-head cell", warning=True))
        if error > AGREEMENT:
            text = f"The adjoint is {off}. So it is corrected from {CORRECTION_RUNS} model runs."
            return AdjointVerdict(True, text, CORRECTION_RUNS)
        return AdjointVerdict(True, f"The adjoint agrees with central differences to {max(error, 1e-4):.2%}.")

    def _best_agreement(self, points: Array, folder: Path, can_tighten: bool) -> Agreement:
        """Check the adjoint. If that is off by our own equations, have the layout choose the library's."""
        layout = self._layout
        kinds = np.array([one.kind for one in self._measurements])
        with tightened(self._simulation.solvers) if can_tighten else nullcontext():
            found = agreement(layout, self._start, points, self._weights, kinds, folder)
            if found.worst[1] <= AGREEMENT or not covers(self._simulation, layout):
                return found
            layout.has_own_equations = False
            layout.save(folder / f"{layout.name}.{SUFFIX}")
            return agreement(layout, self._start, points, self._weights, kinds, folder)

    def _likely_cause(self) -> str:
        """Name what the simulation has that the adjoint follows only in part."""
        causes = []
        for model in *self._simulation.models, *self._simulation.transport_models:
            for package in model.packages:
                options = InputFile(package.path).options() if package.kind in ("npf", "sto", "sfr") else {}
                causes += [_CAUSES[name] for name in (package.kind, *options) if name in _CAUSES]
        if not causes:
            return "; the model's response may have kinks or noise there"
        return f"; it does not follow {listed(list(dict.fromkeys(causes)))}"

    def _check_closure(self, listen: Listener) -> bool:
        """Warn if a loose closure matters. Say whether it is loose, and the simulation converges under a tight one."""
        solvers = self._simulation.solvers
        if not is_loose(solvers):
            return False
        try:
            with tightened(solvers):
                exact = simulate(self._layout, self._start, self._simulation.folder)
        except ModelFailure:
            return False
        errors = np.abs(change(self.simulated, exact))
        shares = errors * self._weights
        worst = int(shares.argmax())
        if shares[worst] > _CLOSURE_MATTERS:
            files = listed([f"{SIMULATION}/{path.name}" for path in solvers])
            criteria = [f"{name.upper()} {value:g}" for block in TIGHT.values() for name, value in block.items()]
            text = (
                f"the solver's loose closure leaves {self._measurements[worst].name} off by {errors[worst]:.2g}, which "
                f"is {shares[worst]:.2g} x its sd; in the case's {files}, set {' and '.join(criteria)}"
            )
            listen(Notice(text, warning=True))
        return True


def _not_used(reason: str) -> AdjointVerdict:
    return AdjointVerdict(False, f"The adjoint is not used, since {reason}.")
