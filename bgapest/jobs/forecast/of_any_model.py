"""The scenarios of any model: a second control file with the same parameters, or a Python function."""

import hashlib
import math
import os
from collections.abc import Callable
from contextlib import chdir, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.case.reader import find_case, read_case
from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import InputError, listed
from bgapest.core.forward_model import Inputs, simulate
from bgapest.core.matrices import rows_of
from bgapest.core.no_data import flagged
from bgapest.forecasting.question import Question
from bgapest.jobs.forecast.choices import BASE, Choices, Source, is_file
from bgapest.jobs.forecast.members import Member
from bgapest.jobs.forecast.named_rows import questions_of
from bgapest.jobs.forecast.run_store import Archive, archive_bytes, run_key
from bgapest.jobs.forecast.scenario import Scenario, Sensitivities, Setting, label_of
from bgapest.jobs.run_options import ModelFunctions, RunOptions
from bgapest.jobs.runs import clear_workplace, differences_of, site_at, user_gives_jacobian
from bgapest.model.copies import files_under, refuse_shared_files
from bgapest.model.function import ExactInputs, FunctionSite
from bgapest.model.local import Workplace
from bgapest.model.tasks import Site
from bgapest.storage.case_files import workplace
from bgapest.storage.fingerprint import fingerprint

_MODEL_PARTS = ("model_", "template ", "instruction ", "Fixed")


def scenarios_of(setting: Setting, choices: Choices) -> tuple[list[Scenario], Scenario | None]:
    """Read the scenarios, and the one that is taken from them. All answer the first one's questions."""
    choices.refuse_flags_for_modflow()
    scenarios = [CaseScenario(source, setting) for source in choices.scenario]
    minus = CaseScenario(choices.minus, setting) if choices.minus else None
    questions, notes = questions_of(scenarios[0].case, choices.at)
    scenarios[0].notes += notes
    for scenario in filter(None, [*scenarios, minus]):
        scenario.ask(questions)
    return list(scenarios), minus


class CaseScenario(Scenario):
    """The model of a control file, which runs in copies of its folder, or a function in its place."""

    def __init__(self, source: Source, setting: Setting) -> None:
        own = setting.finished.case
        self.case = own
        self._is_base = isinstance(source, str) and not is_file(source)
        self._function: Callable[[Array], Any] | None = None
        self._home = Path.cwd()
        if callable(source):
            self._function = source
            super().__init__(getattr(source, "__name__", "scenario"), None, setting)
        elif self._is_base and setting.options.functions:
            self._function = setting.options.functions.model
            super().__init__(BASE, None, setting)
        elif self._is_base:
            super().__init__(BASE, setting.folder_for(None) if own.interface.command else None, setting)
        else:
            path = _control_file(source)
            super().__init__(label_of(path), setting.folder_for(path), setting)
            self._read(path)
        if self._function is None and self.case.matrix is not None:
            self._function = self.case.matrix.__matmul__
        self._columns = self._parameter_columns()
        self.known = self._taken_as_known()
        if self._folder:
            self._claim_runs()

    def ask(self, questions: list[Question]) -> None:
        """Take these questions, whose `where` names an observation."""
        self._rows = self.case.observations.names.find([one.where.lower().encode() for one in questions])
        if missing := [one.where for one, row in zip(questions, self._rows) if row < 0]:
            raise InputError(f"{self.case.path}: has no observation {listed(missing)}; add it, or choose with --at")
        self.questions = [replace(one, where="") for one in questions]

    def sensitivities(self, estimate: Member) -> Sensitivities:
        if self.case.matrix is not None and self._function == self.case.matrix.__matmul__:
            matrix = np.zeros((len(self._rows), len(estimate.values)))
            matrix[:, self._columns] = rows_of(self.case.matrix, self._rows)
            return Sensitivities(matrix, {})
        options = RunOptions(functions=self._function and ModelFunctions(self._function))
        differences = None
        if not user_gives_jacobian(self.case, options):
            differences = differences_of(self.case, options, keeps_jacobian=False)
            budget = self._setting.finished.case.settings.budget
            if budget and differences.used.sum() > budget:
                problem = f"its Jacobian would take {differences.used.sum()} runs, and the case's budget is {budget}"
                raise InputError(
                    f"{self.case.path}: {problem}; give it a DerivCommand, or put the forecasts in the case"
                )
        runner = self._started(differences)
        values = runner.as_written(self._model_values(estimate, 1.0))
        simulated = simulate(runner, values, f"the estimate in {self.label}")
        matrix = np.zeros((len(self._rows), len(estimate.values)))
        matrix[:, self._columns] = runner.jacobian(values, simulated)[self._rows]
        matrix[flagged(simulated[self._rows])] = np.nan
        return Sensitivities(matrix, {})

    def _read(self, path: Path) -> None:
        """Read a control file as from its own folder. One beside the case shares the case's working folder."""
        if not os.path.samefile(path.parent, self.case.path.parent):
            self._home = path.parent.resolve()
        shown = path
        path = path.resolve()
        with chdir(self._home):
            self.case = read_case(path.relative_to(self._home) if path.is_relative_to(self._home) else path)
        self.case = replace(self.case, path=shown)
        self.warnings += [text for text in self.case.warnings if "no template uses" in text]

    def _parameter_columns(self) -> Indices:
        """Give the case's parameter for each of the scenario's. One that the scenario fixes keeps its value there."""
        own = self._setting.finished.case.parameters.names
        names = self.case.parameters.names
        columns = own.find([name.lower().encode() for name in names.tolist()])
        if others := [names[row] for row in np.flatnonzero(columns < 0)]:
            problem = f"its parameters {listed(others)} are not the case's, and so have no estimate"
            raise InputError(f"{self.case.path}: {problem}; give them Fixed values, or add them to the case")
        left = [own[row] for row in np.setdiff1d(np.arange(len(own)), columns)]
        every = (self.case.listing or self.case.parameters).names
        if absent := [name for name in left if every.find([name.lower().encode()])[0] < 0]:
            raise InputError(
                f"{self.case.path}: lacks the case's parameters {listed(absent)}; a scenario needs them all"
            )
        if left:
            self.notes.append(f"It fixes or ties {listed(left)}, which is kept as given.")
        return columns

    def _taken_as_known(self) -> list[str]:
        known = ["all of the model's inputs that are not parameters"]
        if listing := self.case.listing:
            fixed = [listing.names[row] for row in np.flatnonzero(~listing.estimated & (listing.ratio == 0))]
            known += [listed(fixed)] if fixed else []
        return known

    def _claim_runs(self) -> None:
        """Keep earlier runs only if the model is the same. For a scenario, any file in its folder may be a part."""
        parts = {name: value for name, value in fingerprint(self.case).items() if name.startswith(_MODEL_PARTS)}
        parts["observations"] = "\n".join(self.case.observations.names.tolist())
        if self._is_base:
            parts["estimate"] = run_key(self._setting.finished.state.simulated)
        self._remark = ascii(sorted(parts.items()))
        stamp = self._remark if self._is_base else _folder_stamp(self._place())
        if self._store.claim(hashlib.sha256(stamp.encode()).hexdigest(), self._setting.resume) and self._setting.resume:
            self.notes.append("Files in its folder have changed, but --resume keeps the runs that were finished.")

    def _place(self) -> Workplace:
        assert self._folder
        self._folder.mkdir(parents=True, exist_ok=True)
        scratch = self._folder.resolve()
        located = replace(self.case, path=self.case.path.resolve())
        with chdir(self._home):
            return replace(workplace(located, scratch), spares_home=True)

    def _recalled(self, member: Member) -> Array | None:
        if self._is_base and member.simulated is not None:
            return self._answers(member, 1.0, {"simulated": member.simulated})
        return None

    def _key(self, member: Member, factor: float) -> str:
        return run_key(member.values, self._remark if self._folder else "")

    def _model_values(self, member: Member, factor: float) -> Array:
        return member.values[self._columns]

    def _site(self) -> Site:
        options = self._setting.options
        if self._function:
            shape = len(self.case.observations.names), len(self.case.parameters.names)
            return FunctionSite(self._function, None, shape, options.workers)
        if not self._folder:
            raise InputError("give the model as a function too, since a built case has no command")
        place = self._place()
        refuse_shared_files(self.case.interface, place.home)
        clear_workplace(place, options)
        return site_at(self.case.interface, place, options, self._setting.listen)

    def _inputs(self) -> Inputs:
        if self._function:
            return ExactInputs(self.case.parameters.names)
        return self.case.interface.templates

    def _packed(self, outcome: Array) -> bytes:
        return archive_bytes(simulated=outcome)

    def _answers(self, member: Member, factor: float, archive: Archive) -> Array:
        values = archive["simulated"][self._rows]
        return np.where(flagged(values), math.nan, values)


def _control_file(name: str) -> Path:
    if os.path.isdir(name) or name.lower().endswith(".nam"):
        problem = "the case was not imported from MODFLOW 6, so a scenario is a second control file"
        raise InputError(f"{name}: {problem}; give a .bgp with the same parameters")
    return find_case(name)


def _folder_stamp(place: Workplace) -> str:
    """Give the names, sizes and times of the files that a model may read."""
    entries = []
    for path in files_under(place.home, place.ours):
        with suppress(OSError):
            if path.is_file():
                entries.append((path.relative_to(place.home).as_posix(), path.stat().st_size, path.stat().st_mtime_ns))
    return ascii(entries)
