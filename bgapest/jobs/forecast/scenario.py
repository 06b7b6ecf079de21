"""A scenario as the forecast sees it: a model that answers some questions for the estimate and for each sample."""

import hashlib
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure
from bgapest.core.events import Event, Listener, Notice
from bgapest.core.forward_model import Inputs, Run
from bgapest.forecasting.question import Question
from bgapest.jobs.finished import Finished
from bgapest.jobs.forecast.members import Member
from bgapest.jobs.forecast.run_store import Archive, RunStore
from bgapest.jobs.run_options import RunOptions
from bgapest.jobs.runs import closed_afterwards
from bgapest.model.jacobian import Differences
from bgapest.model.runner import Policy, Runner
from bgapest.model.tasks import Site
from bgapest.storage.case_files import forecast_folder


@dataclass(frozen=True)
class Setting:
    """What all scenarios of one job share. To `resume` is to try failed runs again. `log` is the run log's file."""

    finished: Finished
    options: RunOptions
    resume: bool
    listen: Listener
    log: Path | None

    def folder_for(self, path: Path | None) -> Path:
        """Give our folder for the scenario in this file, or for the base."""
        case = self.finished.case
        if not path:
            return forecast_folder(case.path) / "base"
        try:
            name = Path(os.path.relpath(path.resolve(), case.path.parent.resolve())).as_posix()
        except ValueError:  # on another drive
            name = str(path.resolve())
        stem = re.sub(r"\W", "", label_of(path), flags=re.ASCII)[:12]
        return forecast_folder(case.path) / f"{stem}-{hashlib.sha256(os.fsencode(name)).hexdigest()[:8]}"


@dataclass(frozen=True, eq=False)
class Sensitivities:
    """The (k, m) derivatives of the answers by the case's physical values, with NaN for an answer that has none.

    `future` has their derivatives by each standard normal number behind the new periods, by its key.
    """

    matrix: Array
    future: dict[tuple[int, int], Array]


def label_of(path: Path) -> str:
    """Give a scenario's name: that of its folder for an mfsim.nam, and else its file's."""
    if path.name.lower() == "mfsim.nam":
        return path.resolve().parent.name
    return path.stem


class Scenario(ABC):
    """One scenario. A `factor` scales the rates that `--largest` names.

    `known` names what it takes as exactly known. `notes` and `warnings` are for the screen and the report.
    """

    questions: list[Question]
    known: list[str]
    time_unit = ""

    def __init__(self, label: str, folder: Path | None, setting: Setting) -> None:
        self.label = label
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.runs_made = 0
        self._folder = folder
        self._setting = setting
        self._store = RunStore(folder)
        self._tried: set[str] = set()
        self._stack = ExitStack()
        self._runner: Runner | None = None

    @contextmanager
    def opened(self) -> Iterator[None]:
        """Allow runs. Workers are started only if one is needed, and are ended afterwards."""
        try:
            with self._stack:
                yield
        finally:
            self._runner = None

    def run(self, members: Sequence[Member], factor: float = 1.0) -> None:
        """Make the runs that are not there yet."""
        waiting = {self._key(member, factor): member for member in members if self._is_due(member, factor)}
        if not waiting:
            return
        title = self.label if factor == 1 else f"{self.label} at the factor {factor:g}"
        runs = (Run(self._model_values(member, factor), f"{member.label} in {title}") for member in waiting.values())
        keys = list(waiting)
        for position, outcome in self._started().evaluate(runs, len(keys), title):
            self._store.put(keys[position], outcome if isinstance(outcome, ModelFailure) else self._packed(outcome))
            self._tried.add(keys[position])
            self.runs_made += 1

    def answers(self, member: Member, factor: float = 1.0) -> Array | ModelFailure:
        """Give the (k,) answers of a member that has been run, with NaN where the model has no value."""
        recalled = self._recalled(member)
        if recalled is not None:
            return recalled
        archive = self._archive(member, factor)
        if isinstance(archive, ModelFailure):
            return archive
        return self._answers(member, factor, archive)

    def doubts(self, table: Array) -> Iterator[str]:
        """Warn of any of some members' (members, k) answers that cannot be true."""
        yield from ()

    def future_values(self, member: Member) -> dict[str, Array]:
        """Give a member's values in periods that the case lacks, in estimation space and by their kind."""
        return {}

    def linear_parts(self, estimate: Member, samples: Sequence[Member], factor: float = 1.0) -> dict[str, Array]:
        """Give each kind's (samples, k) part in the linearised answers, or nothing if that would cost much."""
        return {}

    @abstractmethod
    def sensitivities(self, estimate: Member) -> Sensitivities:
        """Give the derivatives of the answers at the estimate."""

    def _archive(self, member: Member, factor: float) -> Archive | ModelFailure:
        stored = self._store.get(self._key(member, factor))
        if stored is None:
            return ModelFailure(f"the run of {member.label} in {self.label} has been lost from {self._folder}")
        return stored

    def _is_due(self, member: Member, factor: float) -> bool:
        key = self._key(member, factor)
        if key in self._tried or self._recalled(member) is not None:
            return False
        stored = self._store.get(key)
        if isinstance(stored, ModelFailure):  # without the estimate, there would be no forecast at all
            return self._setting.resume or member.is_estimate
        return stored is None or not self._serves(member, factor, stored)

    def _started(self, differences: Differences | None = None) -> Runner:
        if not self._runner:
            setting = self._setting
            site = self._stack.enter_context(closed_afterwards(self._site()))
            policy = Policy(setting.options.retries, setting.options.timeout)
            runner = Runner(
                site, self._inputs(), differences, policy, self._hear, self._folder, setting.log, None, False
            )
            self._stack.callback(runner.log.flush, wait=False)
            self._runner = runner
        return self._runner

    def _hear(self, event: Event) -> None:
        """Pass on the progress. The failed runs are told of together, at the end."""
        if not (isinstance(event, Notice) and event.text.startswith("the run for ")):
            self._setting.listen(event)

    def _recalled(self, member: Member) -> Array | None:
        """Give the answers that an earlier job's run of the case's own model has given."""
        return None

    def _serves(self, member: Member, factor: float, archive: Archive) -> bool:
        """Whether a stored run holds all that is wanted now."""
        return True

    @abstractmethod
    def _key(self, member: Member, factor: float) -> str: ...

    @abstractmethod
    def _model_values(self, member: Member, factor: float) -> Array: ...

    @abstractmethod
    def _site(self) -> Site: ...

    @abstractmethod
    def _inputs(self) -> Inputs: ...

    @abstractmethod
    def _packed(self, outcome: Array) -> bytes: ...

    @abstractmethod
    def _answers(self, member: Member, factor: float, archive: Archive) -> Array: ...


def answer_table(scenario: Scenario, members: Sequence[Member], factor: float = 1.0) -> tuple[Array, list[str]]:
    """Give the (members, k) answers, and for each member the message of its failure or nothing."""
    table = np.full((len(members), len(scenario.questions)), np.nan)
    failures = [""] * len(members)
    for row, member in enumerate(members):
        answers = scenario.answers(member, factor)
        if isinstance(answers, ModelFailure):
            failures[row] = str(answers)
        else:
            table[row] = answers
    return table, failures
