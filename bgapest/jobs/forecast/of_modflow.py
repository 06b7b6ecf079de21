"""The scenarios of a case that was imported from MODFLOW 6."""

import re
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import InputError, ModelFailure, listed
from bgapest.core.forward_model import Inputs
from bgapest.core.no_data import flagged
from bgapest.forecasting.future import FuturePrior
from bgapest.jobs.forecast.members import Member
from bgapest.jobs.forecast.run_store import Archive, archive_bytes, run_key
from bgapest.jobs.forecast.scenario import Scenario, Sensitivities, Setting
from bgapest.jobs.modflow_case import LayoutOrder
from bgapest.jobs.runs import clear_workplace, site_at
from bgapest.model.local import Workplace
from bgapest.model.tasks import Site
from bgapest.modflow.kinds import FIELD_KINDS
from bgapest.modflow.kinds.factor import FACTOR
from bgapest.modflow.layout import PROGRAM
from bgapest.modflow.probes import OF_THE_FIELD
from bgapest.modflow.scenario import recording
from bgapest.modflow.scenario.carrying import NewPeriod
from bgapest.modflow.scenario.preparing import AS_ASKED, NAME, Preparation
from bgapest.modflow.scenario.reading import RecordedRun
from bgapest.modflow.scenario.survey import MODEL
from bgapest.pest.interface import Interface
from bgapest.pest.templates import ListedValues
from bgapest.prior.variograms import NUGGET
from bgapest.sampling.streams import stream
from bgapest.storage.case_files import owner_of
from bgapest.text.names import Names

_ADJOINT_FROM = 20  # samples, beside whose runs one Jacobian costs little
_MOST_ADJOINT_ROWS = 50


class ModflowScenario(Scenario):
    """A simulation that has been prepared. `case_rows` are the case's own observations that answer its questions.

    With those, the runs that the estimate and the sampler have made serve, and no maps or series are to be had.
    """

    def __init__(
        self, label: str, prepared: Preparation, order: LayoutOrder, setting: Setting, case_rows: Indices | None = None
    ) -> None:
        super().__init__(label, prepared.survey.folder, setting)
        self.prepared = prepared
        self.questions = [one.question for one in prepared.asked]
        self.known = prepared.known
        self.time_unit = prepared.layout.time_unit
        self.notes += prepared.remarks.lines
        self.warnings += prepared.remarks.warnings
        self.order = order
        self._case_rows = case_rows
        self._is_observed = np.array([bool(one.measurement) for one in prepared.asked], bool)
        self._is_log = np.array([one.kind in OF_THE_FIELD for one in self.questions], bool)
        self._priors = {period.like: self._future_prior(period.like) for period in prepared.carried.new_periods}
        if self._priors:
            self.notes.append("In the periods beyond the calibration, each sample draws its own multipliers at random.")
        self._store.claim(f"{prepared.survey.stamp} {run_key(setting.finished.state.values)}")

    def recorded(self, member: Member, factor: float = 1.0) -> RecordedRun | None:
        """Give all that a member's run has recorded, if it has been made and did not fail."""
        archive = self._archive(member, factor)
        if isinstance(archive, ModelFailure) or not self._serves(member, factor, archive):
            return None
        return self._recorded(member, factor, archive)

    def observation_of(self, question: int) -> int:
        """Give the row in the scenario's layout that answers a question."""
        return int(self._is_observed[:question].sum())

    def doubts(self, table: Array) -> Iterator[str]:
        floor = min(grid.bottom[grid.active].min() for grid in self.prepared.survey.own_grids)
        is_head = [one.kind == "head" for one in self.questions]
        is_level = [bool(one.measurement and not one.measurement.minus) for one in self.prepared.asked]
        rows = np.flatnonzero((table < floor).any(axis=0) & is_head & is_level)
        if len(rows):
            yield (
                f"in {self.label}, {listed([self.questions[row].title for row in rows])} falls as low as "
                f"{np.nanmin(table[:, rows]):.5g}, under the model's bottom of {floor:.5g}. A confined cell never "
                "falls dry, so check the rates"
            )

    def future_values(self, member: Member) -> dict[str, Array]:
        values = self._carried_values(member)
        found: dict[str, Array] = {}
        for period in self.prepared.carried.new_periods:
            kind = self.order.kinds[period.like]
            found[kind] = np.append(found.get(kind, ()), np.log(values[period.targets]))
        return found

    def sensitivities(self, estimate: Member) -> Sensitivities:
        if not self._has_adjoint():
            problem = "a scenario's data worth needs the adjoint, which this case or its forecasts lack"
            raise InputError(f"{problem}; put the forecasts into the table of the import instead")
        self.run([estimate])
        values = self._model_values(estimate, 1.0)
        by_own = self._jacobian(estimate, 1.0)
        carried = self.prepared.carried
        rows = np.flatnonzero(carried.sources >= 0)
        by_layout = np.zeros((len(by_own), len(self.order.kinds)))
        ratios = np.where(carried.is_logged, carried.references, 1)[rows]
        np.add.at(by_layout.T, carried.sources[rows], (by_own[:, rows] / ratios).T)
        future: dict[tuple[int, int], Array] = {}
        for period in carried.new_periods:
            if prior := self._priors[period.like]:
                slopes = by_own[:, period.targets] * values[period.targets] * prior.variance**0.5
                future |= {(period.key, place): column for place, column in zip(period.places.tolist(), slopes.T)}
        return Sensitivities(self.order.by_the_case(by_layout), future)

    def linear_parts(self, estimate: Member, samples: Sequence[Member], factor: float = 1.0) -> dict[str, Array]:
        is_worth_it = len(samples) >= _ADJOINT_FROM and len(self.questions) <= _MOST_ADJOINT_ROWS
        if not (is_worth_it and len(set(self.order.kinds)) > 1 and self._has_adjoint()):
            return {}
        try:
            jacobian = self._jacobian(estimate, factor)
        except ModelFailure:
            self.notes.append("Its adjoint failed, so the sources of the spread are judged from the samples alone.")
            return {}
        centre = self._model_values(estimate, factor)
        table = np.array([self._model_values(member, factor) for member in samples])
        parts: dict[str, Array] = {}
        for field in (field for field in self.prepared.layout.fields if field.kind != FACTOR.name):
            own = slice(field.start, field.stop)
            steps = table[:, own] - centre[own]
            if FIELD_KINDS[field.kind].is_logged:
                steps = centre[own] * np.log(table[:, own] / centre[own])
            parts[field.kind] = parts.get(field.kind, 0) + steps @ jacobian[:, own].T
        return parts

    def _has_adjoint(self) -> bool:
        from bgapest.modflow.adjoint.check import unknown_outputs

        return bool(self._setting.finished.case.interface.deriv_command and not unknown_outputs(self.prepared.as_asked))

    def _jacobian(self, estimate: Member, factor: float) -> Array:
        """Give the answers' derivatives by the scenario's own values, with NaN for those that have none. It is kept."""
        layout = self.prepared.layout
        values = self._model_values(estimate, factor)
        answers = _must_run(self.answers(estimate, factor))
        asked = [layout.probes, *(layout[name].tolist() for name in ("labels", "probes", "times", "minus times"))]
        key = run_key(values, f"Jacobian {asked!a}")
        result = np.full((len(answers), len(values)), np.nan)
        if self._is_observed.any():
            stored = self._store.get(key)
            if not isinstance(stored, dict):
                stored = {"jacobian": self._started().jacobian(values, answers)}
                self._store.put(key, archive_bytes(**stored))
            result[self._is_observed] = stored["jacobian"]
        return result * np.where(self._is_log | np.isnan(answers), answers, 1)[:, None]

    def _future_prior(self, like: int) -> FuturePrior | None:
        """Give the prior of a layout's parameter, unless the user has fixed it."""
        finished = self._setting.finished
        case = finished.case
        row = self.order.estimated_row(like)
        if row is None:
            return None
        place, association = next(pair for pair in enumerate(case.associations) if row in pair[1].members)
        if association.in_time:
            problem = f"{self.label} has periods that the case lacks, for which recharge-in-time cannot be drawn"
            raise InputError(f"{problem}; import a simulation that has those periods too, with no data in them")
        if association.variogram is not NUGGET:
            self.warnings.append(
                f"the multipliers of beta association {association.label} are correlated in the case, but those of "
                "the new periods are drawn independently; import a simulation that has those periods too"
            )
        variance = float(finished.problem.prior.at(finished.state.structure).diagonal()[row])
        drift = finished.problem.drift
        return FuturePrior(association.members, variance, drift.centre[place], drift.precision[place, place])

    def _carried_values(self, member: Member) -> Array:
        """Give the scenario's values. A sample's draws for new periods depend on that sample alone."""
        carried = self.prepared.carried
        values = carried.values(self.order.values(member.values))
        if not carried.new_periods:
            return values
        field = self._setting.finished.case.transform.forward(member.values)
        seed = zlib.crc32(member.values.astype("<f8").tobytes())
        for period in carried.new_periods:
            if prior := self._priors[period.like]:
                of_mean, noise = (0.0, np.zeros(1)) if member.is_estimate else _normal_numbers(seed, period)
                values[period.targets] = np.exp(prior.draw(field, of_mean, noise))
        return values

    def _model_values(self, member: Member, factor: float) -> Array:
        values = self._carried_values(member)
        if self.prepared.factor_row is not None:
            values[self.prepared.factor_row] = factor
        return values

    def _key(self, member: Member, factor: float) -> str:
        remark = f"{member.is_estimate}"
        if factor != 1 and (wells := self.prepared.scaled):
            remark += ascii((wells.model.name, wells.package.name, factor))
        return run_key(member.values, remark)

    def _recalled(self, member: Member) -> Array | None:
        if self._case_rows is None or member.simulated is None:
            return None
        if not np.array_equal(self._setting.finished.case.interface.templates.as_written(member.values), member.values):
            return None  # that run was made at rounded values
        values = member.simulated[self._case_rows]
        return self._in_physical_units(np.where(flagged(values), np.nan, values))

    def _recorded(self, member: Member, factor: float, archive: Archive) -> RecordedRun:
        return RecordedRun(self.prepared.layout, self._model_values(member, factor), archive)

    def _serves(self, member: Member, factor: float, archive: Archive) -> bool:
        return self._recorded(member, factor, archive).serves(self.prepared.needed, self.prepared.period)

    def _answers(self, member: Member, factor: float, archive: Archive) -> Array:
        run = self._recorded(member, factor, archive)
        answers = np.empty(len(self.questions))
        answers[self._is_observed] = run.observations()
        for row in np.flatnonzero(~self._is_observed):
            answers[row] = run.travel_time(self.questions[row].name)
        return self._in_physical_units(answers)

    def _in_physical_units(self, answers: Array) -> Array:
        answers[self._is_log] = np.exp(answers[self._is_log])
        return answers

    def _packed(self, outcome: Array) -> bytes:
        return outcome.tobytes()

    def _inputs(self) -> Inputs:
        return ListedValues(Names(self.prepared.layout["names"]))

    def _site(self) -> Site:
        layout = self.prepared.layout
        interface = Interface(
            command=f"{PROGRAM} scenario {NAME}",
            deriv_command=f"{PROGRAM} jacobian {AS_ASKED}",
            template_files=(),
            input_files=(f"{NAME}.values.txt",),
            templates=ListedValues(Names(layout["names"])),
            instruction_files=(),
            output_files=(f"{NAME}.{recording.SUFFIX}",),
            instructions=(),
            observations=Names(layout["observations"].astype("S")),
            jacobian_file=f"{NAME}.jco",
            jacobian_is_binary=True,
            hands_back_file=True,
            deriv_needs_run=False,
        )
        folder = self.prepared.survey.folder.resolve()
        place = Workplace(folder / MODEL, folder, re.compile(r"\..*\.part"), owner_of(folder))
        clear_workplace(place, self._setting.options)
        return site_at(interface, place, self._setting.options, self._setting.listen)


def _normal_numbers(seed: int, period: NewPeriod) -> tuple[float, Array]:
    of_mean = stream(seed, period.like).standard_normal()
    return float(of_mean), stream(seed, period.like, period.key).standard_normal(period.count)[period.places]


def _must_run(answers: Array | ModelFailure) -> Array:
    if isinstance(answers, ModelFailure):
        raise answers
    return answers


def name_file_of(source: object) -> Path:
    """Give the mfsim.nam that a scenario's name stands for."""
    if not isinstance(source, str):
        raise InputError("the case was imported from MODFLOW 6, so a scenario is a simulation, and not a function")
    path = Path(source, "mfsim.nam") if Path(source).is_dir() else Path(source)
    if path.suffix.lower() != ".nam":
        raise InputError(f"{source}: the case was imported from MODFLOW 6, so name the scenario's mfsim.nam or folder")
    return path


def refuse_other_times(scenario: ModflowScenario, minus: ModflowScenario) -> None:
    """Refuse a change between two different moments, which a number in the column time may mean to the two."""
    pairs: Sequence[tuple[float, float]] = [(a.time, b.time) for a, b in zip(scenario.questions, minus.questions)]
    gap = minus.prepared.shift - scenario.prepared.shift
    wrong = [one.name for one, (own, other) in zip(scenario.questions, pairs) if abs(own - other - gap) > 1e-6 * own]
    if wrong:
        problem = f"{scenario.label} and {minus.label} start on different dates"
        raise InputError(f"{problem}, so the times of {listed(wrong)} are ambiguous; write them as dates")
