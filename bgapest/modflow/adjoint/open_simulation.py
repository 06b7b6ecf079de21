"""A simulation in the library, driven step by step, and formulated again and again to give its equations' residuals.

With no linear iterations allowed, `solve` only formulates, and leaves b - A x in the linear solver's memory.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure
from bgapest.modflow.adjoint.library import Library, Part
from bgapest.modflow.adjoint.movers import Movers
from bgapest.modflow.adjoint.packages import PACKAGES
from bgapest.modflow.adjoint.packages.package import FollowedPackage, OpenModel, level_step
from bgapest.modflow.adjoint.reach import Reach, has_limiter
from bgapest.modflow.adjoint.scratch import Scratch
from bgapest.modflow.adjoint.wiring import Target, Wiring
from bgapest.modflow.layout import FLAGS_FROM, Layout, Series

_OF_SOLUTIONS = ("IALLOWPTC", "NUMTRACK", "NONMETH", "IPRIMS", "ICSVOUTEROUT", "ICSVINNEROUT", "IDV_SCALE")
_OF_LINEAR_SOLVERS = ("ITER1", "IPC", "IORD", "ISCL")


class OpenSimulation:
    """The scratch simulation in the library. `packages` are those that the adjoint follows."""

    def __init__(self, library: Library, scratch: Scratch, layout: Layout) -> None:
        self.library = library
        self._xmi = library.xmi
        self._layout = layout
        simulation = scratch.simulation
        every = [*simulation.models, *simulation.transport_models]
        self._idle = Part(library, scratch.idle_model).number("IDSOLN")
        numbers = {model: Part(library, model.name).number("IDSOLN") for model in every}
        self._solutions = {number: Part(library, f"SLN_{number}") for number in sorted(set(numbers.values()))}
        self._flow = sorted({numbers[model] for model in simulation.models})
        self._transport = [number for number in self._solutions if number not in self._flow]
        sizes = [solution.number("NEQ") for solution in self._solutions.values()]
        starts = dict(zip(self._solutions, np.cumsum([0, *sizes]).tolist()))
        self.models: list[OpenModel] = []
        for model in every:
            start = starts[numbers[model]] + Part(library, model.name).number("MOFFSET")
            self.models.append(OpenModel(library, model, start))
        self.packages: list[FollowedPackage] = []
        for one in self.models:
            for package in (package for package in one.model.packages if package.kind in PACKAGES):
                self.packages.append(PACKAGES[package.kind](one, package, self._observed(one, package.name)))
        self._movers = Movers(simulation, self.packages)
        self._reach = Reach(simulation, self.models, list(self._solutions.values()))
        # Dispersion has kinks where a component of the velocity changes its sign.
        self.may_jump = any(has_limiter(one) or one.package("dsp", "cnd") for one in simulation.transport_models)
        self._kept: list[tuple[Array, Array]] = []

    @property
    def period(self) -> int:
        """The present stress period, from 0."""
        return int(self.library["TDIS/KPER"].item()) - 1

    def solve_step(self) -> None:
        """Solve the next time step, and keep the state to which each formulation goes back."""
        self._xmi.prepare_time_step(0.0)
        for number in self._flow:
            self._converge(number)
        self._kept = [(array, array.copy()) for array in self._changing(is_flow=True)]
        if self._transport:
            self._work_out_flows()
        for number in self._transport:
            self._converge(number)
        self._kept += [(array, array.copy()) for array in self._changing(is_flow=False)]

    def finish_step(self, wiring: Wiring) -> None:
        """End the time step, as if it had never been differenced."""
        self.parts(wiring, lambda: None, with_flows=True)
        for number in self._transport:
            self._finalise(number)

    def wiring(self) -> Wiring:
        """Declare the present time step."""
        wiring = Wiring(self._reach.neighbours)
        for number, solution in self._solutions.items():
            values = solution["X"]
            every = np.arange(len(values))
            step = level_step(values[np.abs(values) < FLAGS_FROM])
            unknowns = wiring.add_unknowns(values, every, step, solution["IACTIVE"] <= 0)
            residuals = Part(self.library, solution.path, "IMSLINEAR")["D"]
            wiring.equations.add(unknowns, wiring.add_parts(residuals, every, is_late=number in self._transport))
        for model in self.models:
            cells = np.arange(len(model.nodes))
            if model.model.quantity != "head" or not model.memory.number("ISS"):
                wiring.olds.append(Target(model.memory["XOLD"], cells, model.unknowns(cells)))
            for number, series in self._observed(model, ""):
                unknown = model.unknowns_at(np.array([series.node]))
                wiring.series_of_unknowns.add(number, unknown, -1.0 if series.kind == "drawdown" else 1.0)
        for package in self.packages:
            package.declare(wiring)
        self._movers.declare(wiring)
        wiring.carried = self._reach.carried
        return wiring

    def parts(self, wiring: Wiring, nudge: Callable[[], None], with_flows: bool = False) -> Array:
        """Go back to the solved state, nudge it, and formulate. Use this only while `differencing`."""
        for array, kept in self._kept:
            np.copyto(array, kept)
        nudge()
        parts = np.zeros(wiring.part_count)
        for number in self._flow:
            self._formulate(number)
        wiring.read_parts(parts, late=False)
        if with_flows or wiring.needs_flows:
            self._work_out_flows()
        for number in self._transport:
            self._take_up_flows(number)
            self._xmi.solve(number)
        wiring.read_parts(parts, late=True)
        return parts

    @contextmanager
    def differencing(self) -> Iterator[None]:
        """Keep the library from solving, and from all that would change the equations, for as long as this lasts."""
        settings: list[tuple[Array, Any]] = [(array, 0) for array in self._switches]
        settings += [pair for package in self.packages for pair in package.while_differenced()]
        before = [array.copy() for array, _ in settings]
        for array, value in settings:
            array[...] = value
        yield
        for (array, _), value in zip(settings, before):
            array[...] = value

    @cached_property
    def _switches(self) -> list[Array]:
        found = []
        for solution in self._solutions.values():
            found += solution.present(*_OF_SOLUTIONS)
            found += Part(self.library, solution.path, "IMSLINEAR").present(*_OF_LINEAR_SOLVERS)
        for model in self.models:
            found += model.memory.present("INEWTONUR")
            found += Part(self.library, model.model.name, "NPF").present("IREWET")
        return found

    def _changing(self, is_flow: bool) -> list[Array]:
        found = []
        for number in self._flow if is_flow else self._transport:
            found += self._solutions[number].present("X", "IACTIVE", "IOUTTOT_TIMESTEP")
        for model in (model for model in self.models if (model.model.quantity == "head") == is_flow):
            found.append(model.memory["XOLD"])
            found += [array for package in self.packages if package.model is model for array in package.saved()]
        return found

    def _observed(self, model: OpenModel, package: str) -> list[tuple[int, Series]]:
        own = (model.model.flow, "" if model.model.quantity == "head" else model.model.name, package.lower())
        series = enumerate(self._layout.series)
        return [(number, one) for number, one in series if (one.model, one.carrier, one.package.lower()) == own]

    def _converge(self, number: int) -> None:
        self._xmi.prepare_solve(number)
        if any(self._xmi.solve(number) for _ in range(self._solutions[number].number("MXITER"))):
            return
        step = f"stress period {self.period + 1} and time step {self.library['TDIS/KSTP'].item()}"
        if step not in self._layout.unconverged:
            raise ModelFailure(f"MODFLOW did not converge in {step}")

    def _formulate(self, number: int) -> None:
        self._restart_count()
        self._xmi.solve(number)

    def _work_out_flows(self) -> None:
        for number in self._flow:
            self._finalise(number)

    def _finalise(self, number: int) -> None:
        self._restart_count()
        self._solutions[number]["ICNVG"][...] = 1
        self._xmi.finalize_solve(number)

    def _restart_count(self) -> None:
        """Restart the library's one count of iterations, which may not pass the limit, by preparing the idle model."""
        self._xmi.prepare_solve(self._idle)

    def _take_up_flows(self, number: int) -> None:
        """Have transport work its dispersion out anew. The only call for that also ends the step, which is undone."""
        kept = [(array, array.copy()) for array in self._of_transport]
        step = self.library["TDIS/KSTP"]
        is_first = self.period == 0 and step.item() == 1
        step += is_first  # in the very first step, it would allocate its arrays again
        self._xmi.prepare_solve(number)
        step -= is_first
        for array, values in kept:
            np.copyto(array, values)

    @cached_property
    def _of_transport(self) -> list[Array]:
        return self._changing(is_flow=False)
