"""Asks a scenario for what another simulation has named: the case's own sites, and the lines of OBS files."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bgapest.core.errors import InputError, quoted
from bgapest.modflow.layout import Layout
from bgapest.modflow.outputs import Outputs
from bgapest.modflow.probes import Probe, renumbered
from bgapest.modflow.scenario.survey import Survey
from bgapest.modflow.simulation import Output, Simulation
from bgapest.modflow.table.measurement import Reading
from bgapest.modflow.table.quantities import Quantity
from bgapest.modflow.table.reading import plain_name

_MOST_UNASKED = 2000  # series


@dataclass(frozen=True, eq=False)
class CaseSites:
    """The case's observations, in the layout's order. `sites` has the name of each one's series."""

    simulation: Simulation
    layout: Layout
    sites: Sequence[str]

    @cached_property
    def outputs(self) -> list[Output]:
        """What each of the layout's series is."""
        files = {name: self.simulation.outputs_in(name) for name in {one.file for one in self.layout.series}}
        return [files[one.file][one.column] for one in self.layout.series]

    @cached_property
    def first_rows(self) -> dict[str, int]:
        """The first observation of each site that is no difference."""
        rows = np.flatnonzero(self.layout["probes"][:, 1] < 0)[::-1]
        return {self.sites[row]: row for row in rows.tolist()}


class BorrowedSites:
    """The case's sites in one scenario, whose series are asked of its `outputs`."""

    def __init__(self, case: CaseSites, survey: Survey, outputs: Outputs) -> None:
        self._case = case
        self._survey = survey
        self._outputs = outputs

    @property
    def names(self) -> Collection[str]:
        """The sites' names."""
        return self._case.first_rows

    def find(self, name: str, kind: str) -> Quantity | None:
        """Give a site's quantity of this kind, or its first if that is empty."""
        layout = self._case.layout
        for site in plain_name(name), plain_name(f"{name} {kind}"):
            row = self._case.first_rows.get(site)
            if row is None or kind not in ("", layout.probes[layout["probes"][row, 0]].kind):
                continue
            x, y = self.point(row)
            return Quantity(self._probe(layout["probes"][row, 0], site), "", "as it was measured", (x, y))
        return None

    def point(self, row: int) -> list[float]:
        """Give an observation's x and y, which are infinite if it has none."""
        if "points" not in self._case.layout.arrays:
            return [np.inf, np.inf]
        return self._case.layout["points"][row].tolist()

    def readings(self, row: int, shift: float) -> list[Reading | None]:
        """Give the two readings of one of the case's observations. The scenario starts at the case's time `shift`."""
        layout = self._case.layout
        times = layout["times"][row] - shift, layout["minus times"][row] - shift
        return [
            None if number < 0 else Reading(self._probe(number, self._case.sites[row]), float(time))
            for number, time in zip(layout["probes"][row].tolist(), times)
        ]

    def ask_for_more(self, is_base: bool) -> None:
        """Ask for all that has a name as well, so that a later table of those names needs no new run."""
        simulation = self._survey.simulation
        own = [one for one in self._case.outputs if is_base or not one.package]
        named = [one for found in simulation.named_outputs.values() for one in found]
        for output in own + named[:_MOST_UNASKED]:
            if translated := in_simulation(output, self._survey):
                self._outputs.series(translated)

    def _probe(self, number: int, site: str) -> Probe:
        def number_of(series: int) -> int:
            output = self._case.outputs[series]
            if translated := in_simulation(output, self._survey):
                return self._outputs.series(translated)
            owner = output.package.name if output.package else output.model.name
            problem = f"{quoted(site)} needs the output {quoted(output.text)} of {owner}"
            raise InputError(f"{problem}, which {self._survey.name_file} lacks; leave that forecast out with --at")

        return renumbered(self._case.layout.probes[number], number_of)


def in_simulation(output: Output, survey: Survey) -> Output | None:
    """Give the same output of another simulation, if that has its package and its cell is active."""
    simulation = survey.simulation
    if len(simulation.models) == 1 and output.model.quantity == "head":  # a lone model may have been renamed
        output = Output(simulation.models[0], output.package, output.text)
    owner = simulation.owner_of(output)
    if not owner:
        return None
    grid = survey.own_grids[owner[0].flow]
    node = grid.node_of(output.words[1:])
    if not output.package and not grid.active[node]:
        return None
    return Output(*owner, output.text)


def borrow_names(survey: Survey, others: Sequence[Survey]) -> None:
    """Give a simulation the names in the others' OBS files that it lacks."""
    own = survey.simulation.named_outputs
    for other in others:
        for name in other.given.named_outputs.keys() - own.keys():
            found = [in_simulation(output, survey) for output in other.given.named_outputs[name]]
            if any(found):
                own[name] = list(filter(None, found))
