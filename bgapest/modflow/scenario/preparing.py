"""Makes our copy of a scenario ready to run: its questions, its parameters, and what each run records."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Indices
from bgapest.core.errors import InputError
from bgapest.modflow.geology import Geology
from bgapest.modflow.input_files import readable
from bgapest.modflow.kinds import KINDS
from bgapest.modflow.kinds.factor import FACTOR, Factor
from bgapest.modflow.layout import SUFFIX, Layout
from bgapest.modflow.mapping import new_layout
from bgapest.modflow.outputs import Outputs
from bgapest.modflow.parameters import Parameters
from bgapest.modflow.remarks import Remarks
from bgapest.modflow.rendering import write_values
from bgapest.modflow.scenario.asking import Asked, QuestionTable, own_forecasts
from bgapest.modflow.scenario.carrying import Calibrated, Carried, Carrying
from bgapest.modflow.scenario.comparing import check_grids, clock_shift
from bgapest.modflow.scenario.known import taken_as_known
from bgapest.modflow.scenario.particles import add_capture_model, record_travel_times, release_places
from bgapest.modflow.scenario.recording import record_heads
from bgapest.modflow.scenario.sites import BorrowedSites, CaseSites
from bgapest.modflow.scenario.survey import MODEL, Survey
from bgapest.modflow.scenario.wells import Wells, find_wells
from bgapest.modflow.table.understood import add_measurements

NAME = "scenario"
AS_ASKED = "asked"

_MOST_HEADS = 300_000  # in one run's archive; beyond that, it has only the periods that are wanted now
_HARMLESS = ("all its rates are 0", "it has no cells", "it has no bed")


class Preparation:
    """One scenario on its way to being run. Call `ask_table` or `ask_own`, and then `finish`.

    `shift` is the case's time at the scenario's time 0.
    """

    def __init__(self, survey: Survey, base: Calibrated, case_sites: CaseSites) -> None:
        self.survey = survey
        self.remarks = Remarks()
        self.is_base = survey is base.survey
        self.shift = clock_shift(survey, base.survey)
        self.asked: list[Asked] = []
        self.scaled: Wells | None = None
        self.capturing: Wells | None = None
        self._base = base
        if not self.is_base:
            check_grids(survey, base.survey, base.layout, self.remarks)
        self._outputs = Outputs(survey.simulation, survey.own_grids)
        self._sites = BorrowedSites(case_sites, survey, self._outputs)

    def ask_table(self, path: Path, interpolate: bool) -> None:
        """Take the questions from the user's table."""
        self.asked = QuestionTable(path, self.survey, self._outputs, self._sites, self.remarks, interpolate).asked()

    def ask_own(self, rows: dict[str, int]) -> None:
        """Take the case's observations with these names and rows of its layout."""
        self.asked = own_forecasts(rows, self.survey, self._sites, self.shift)

    def finish(self, period: int, largest: str = "", capture: str = "") -> None:
        """Write the copy and its layout. The heads of the `period` are wanted; the other two name packages of wells."""
        survey = self.survey
        self.period = period
        self.needed: Indices = np.arange(len(self._outputs.asked))
        if largest:
            self.scaled = find_wells(survey, largest, "--largest")
        if capture:
            self.capturing = find_wells(survey, capture, "--capture")
        with survey.blamed():
            self._sites.ask_for_more(self.is_base)
            self.layout = self._new_layout()
            self._add_parameters()
            self._add_recording()
        self.known = taken_as_known(survey, self.layout, self.carried)
        self.layout.save(survey.folder / MODEL / f"{NAME}.{SUFFIX}")
        self.as_asked.save(survey.folder / MODEL / f"{AS_ASKED}.{SUFFIX}")
        if not self.is_base:  # a Jacobian may come before any run
            write_values(self.layout, self.carried.starts, survey.simulation.folder)

    @property
    def as_asked(self) -> Layout:
        """The layout with only the series that the questions need, which is all that the adjoint should follow."""
        return replace(self.layout, series=self.layout.series[: max(len(self.needed), 1)])

    def rows_in_the_case(self) -> Indices | None:
        """Give the rows of the case's layout that are these very questions, if its forecasts include them all."""
        if not self.is_base:
            return None
        forecasts = np.flatnonzero(self._base.layout["flags dry"]).tolist()
        known = {tuple(self._sites.readings(row, 0)): row for row in forecasts}
        rows = [
            known.get((one.measurement.own, one.measurement.minus)) if one.measurement else None for one in self.asked
        ]
        if None in rows:
            return None
        return np.array(rows, int)

    @property
    def factor_row(self) -> int | None:
        """The parameter that is the factor of `--largest`."""
        return next((field.start for field in self.layout.fields if field.kind == FACTOR.name), None)

    def _new_layout(self) -> Layout:
        base = self._base.layout
        if self.is_base:
            arrays = {name: array for name, array in base.arrays.items() if not name.startswith("outlines")}
            layout = replace(base, arrays=arrays)
        else:
            layout = new_layout(self.survey.simulation, self.survey.own_grids)
        layout = replace(layout, name=NAME, unconverged=base.unconverged, has_own_equations=base.has_own_equations)
        measurements = [one.measurement for one in self.asked if one.measurement]
        add_measurements(layout, [replace(one, name=f"f{number}") for number, one in enumerate(measurements)])
        layout.series = self._outputs.write()
        layout.arrays["labels"] = np.array([output.label for output in self._outputs.asked])
        return layout

    def _add_parameters(self) -> None:
        base = self._base
        if self.is_base:
            self.carried = Carried.unchanged(base.layout, base.starts)
            return
        survey = self.survey
        estimated = {field.kind for field in base.layout.fields}
        flags = [flag for flag, kind in KINDS.items() if estimated & {one.name for one in kind.fields}]
        grids = {readable(model.name).lower(): grid for model, grid in zip(survey.given.models, survey.own_grids)}
        geology = Geology(None, (), (), flags, grids, self.remarks)
        further = [Factor(self.scaled.package)] if self.scaled else []
        chosen = Parameters(survey.simulation, survey.own_grids, flags, geology, self.layout, self.remarks, further)
        for flag, notes in chosen.left_out.items():
            self._refuse_obstacles(flag, notes)
        self.carried = Carrying(survey, self.layout, np.concatenate(chosen.starts), base, self.remarks).carried

    def _refuse_obstacles(self, flag: str, notes: Sequence[str]) -> None:
        """Refuse a package that has an estimate in the case, but cannot take it as the scenario writes it."""
        kinds = {one.name for one in KINDS[flag].fields}
        for field in (field for field in self._base.layout.fields if field.kind in kinds):
            start = f"the package {field.package} is not estimated, since ".lower()
            for reason in (note[len(start) :] for note in notes if note.lower().startswith(start)):
                if not reason.startswith(_HARMLESS):
                    problem = f"its package {field.package} cannot take the estimate of {flag}, since {reason}"
                    raise InputError(f"{self.survey.name_file}: {problem}; write it as the case's simulation does")

    def _add_recording(self) -> None:
        simulation = self.survey.simulation
        layout = self.layout
        count = len(simulation.period_ends)
        periods = {self.period, count - 1}
        if count * sum(len(grid.active) for grid in self.survey.own_grids) <= _MOST_HEADS:
            periods = set(range(count))
        record_heads(simulation, layout, periods)
        layout.arrays["track files"] = np.array(record_travel_times(simulation), str)
        if wells := self.capturing:
            grid = self.survey.own_grids[wells.model.flow]
            start = float(np.append(0, simulation.period_ends)[wells.first_period])
            layout.arrays |= {
                "capture file": np.array(add_capture_model(simulation, wells.model, grid, wells.nodes, start)),
                "capture places": release_places(grid),
                "capture size": np.array(len(grid.centres)),
                "captured by": np.array(readable(f"{wells.model.name}/{wells.package.name}")),
            }
