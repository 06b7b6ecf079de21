"""The forward model as the methods and samplers see it: runs on any site, with retries, the journal and the run log.

A failed run is repeated up to `Policy.retries` times. If it still fails, its outcome is a `ModelFailure`, and the
caller decides what to do: shorten the step, difference the other way, reject the proposal, or end the job.
"""

import itertools
import json
import math
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure
from bgapest.core.events import Listener, Notice, RunsDone
from bgapest.core.forward_model import Inputs, Model, Outcome, Run
from bgapest.model.copies import remove_folder
from bgapest.model.jacobian import Differences
from bgapest.model.journal import Journal, key_of
from bgapest.model.run_log import RunLog
from bgapest.model.screening import Screen
from bgapest.model.tasks import Command, Report, Site, Task
from bgapest.text.paths import replacing

_FAILURES_KEPT = 20
_PAUSE = 1.0  # seconds before a second try; it doubles for each further one
_LONGEST_PAUSE = 30.0
_STRAGGLING = 30  # times the longest success
_PATIENCE = 60.0  # seconds, before which no run is told of as slow
_HOPELESS = 2  # runs in a row that failed every try, after which pausing is no use


@dataclass(frozen=True)
class Policy:
    """How often a failed run is repeated, and after how many seconds a run is ended."""

    retries: int = 2
    timeout: float | None = None


@dataclass(frozen=True)
class _Attempt:
    position: int
    run: Run
    key: bytes
    task: Task
    number: int = 1
    submitted: float = 0.0


class Runner:
    """The one implementation of `Model`.

    It keeps its files in `folder`, if there is one. With `differences`, it never asks the site for a Jacobian.
    A caller that stores the outcomes itself needs no journal.
    """

    def __init__(
        self,
        site: Site,
        inputs: Inputs,
        differences: Differences | None,
        policy: Policy,
        listen: Listener,
        folder: Path | None = None,
        log: Path | None = None,
        screen: Screen | None = None,
        keeps_journal: bool = True,
    ) -> None:
        self.as_written = inputs.as_written
        self.field_of = inputs.field_of
        self.more_digits = inputs.more_digits
        self.journal = Journal(folder / "journal.bin" if folder and keeps_journal else None)
        self._keeps_journal = keeps_journal
        self.log = RunLog(log)
        self.site = site
        self._differences = differences
        self._policy = policy
        self._listen = listen
        self.is_differenced = differences is not None
        self._statuses = folder and folder / "exit-statuses.json"
        self.failed = (folder or Path()) / "failed"
        self._screen = screen
        self._given_up = 0
        self._tolerated = self._saved_statuses()
        if self.journal.damaged:
            listen(Notice(f"{self.journal.path} is damaged, so some finished runs are made again", warning=True))
        self._numbers = itertools.count(1 + max(self._kept_failures(), default=0))
        self._warned: set[str] = set()
        self._failures_told = 0
        self._longest: dict[str, float] = {}  # seconds, of each command's successes
        self._told_of_straggler = False

    @property
    def vetoes(self) -> list[str]:
        """The observations whose flags have made runs fail, the worst first."""
        if not self._screen:
            return []
        return [name for name, _ in self._screen.vetoes.most_common()]

    def evaluate(self, runs: Iterable[Run], count: int, title: str) -> Iterator[tuple[int, Outcome]]:
        return self._outcomes("Command", iter(runs), count, title)

    def steps(self, values: Array) -> Array:
        assert self._differences
        return self._differences.steps(values)

    def jacobian(self, values: Array, simulated: Array, through: Model | None = None) -> Array:
        if self._differences:
            return self._differences.jacobian(through or self, values, simulated)
        ((_, outcome),) = self._outcomes("DerivCommand", iter([Run(values, "Jacobian")]), 1, "Jacobian")
        if isinstance(outcome, ModelFailure):
            raise outcome
        return outcome

    def settle(self, values: Array, simulated: Array) -> None:
        """Leave the model's files for these values in the working folder."""
        runs = iter([Run(values, "final estimate")])
        for _, outcome in self._outcomes("Command", runs, 1, "final estimate", simulated):
            if isinstance(outcome, ModelFailure):
                self._warn(f"the model's files in the working folder are not those of the estimate: {outcome}")

    def _outcomes(
        self, command: Command, runs: Iterator[Run], count: int, title: str, expected: Array | None = None
    ) -> Iterator[tuple[int, Outcome]]:
        flying: dict[Future[list[Report]], _Attempt] = {}
        journalled = command == "Command" and expected is None and self._keeps_journal
        positions = itertools.count()
        done = 0
        self._listen(RunsDone(title, 0, count))
        while True:
            # The first run goes alone, since its exit status sets the rule for the others.
            slots = self.site.slots if command in self._tolerated else 1
            run = next(runs, None) if len(flying) < slots else None
            if run:
                position = next(positions)
                key = key_of(run)
                outcome = self._recalled(key) if journalled else None
                if outcome is None:
                    task = Task(command, run.values, {}, self._policy.timeout, Path(), count == 1, expected)
                    self._submit(_Attempt(position, run, key, task), flying)
                    continue
            elif not flying:
                return
            else:
                # A timeout keeps signals flowing on every system.
                future = next(iter(wait(flying, 0.5, FIRST_COMPLETED).done), None)
                if future is None:
                    self._note_stragglers(flying.values())
                    continue
                attempt = flying.pop(future)
                reports = future.result()
                position = attempt.position
                outcome = self._judged(attempt, reports, journalled)
                if outcome is None:
                    pause = min(_PAUSE * 2 ** min(attempt.number - 1, 9), _LONGEST_PAUSE)
                    if self._given_up >= _HOPELESS:
                        pause = 0.0
                    task = replace(attempt.task, pause=pause)
                    self._submit(replace(attempt, task=task, number=attempt.number + 1), flying)
                    continue
            done += 1
            self._listen(RunsDone(title, min(done, count), count))
            yield position, outcome

    def _note_stragglers(self, attempts: Iterable[_Attempt]) -> None:
        """Tell, once, of a run that takes far longer than any that has succeeded."""
        for attempt in attempts if not (self._policy.timeout or self._told_of_straggler) else ():
            longest = self._longest.get(attempt.task.command, math.inf)
            age = time.monotonic() - attempt.submitted
            if age > max(_STRAGGLING * longest, _PATIENCE):
                self._told_of_straggler = True
                text = f"the run for {attempt.run.purpose} has not ended after {age:.0f} s, and no other took over "
                self._listen(Notice(f"{text}{longest:.2g} s. If it hangs, stop the job and resume it with --timeout"))
                return

    def _recalled(self, key: bytes) -> Outcome | None:
        outcome = self.journal.get(key)
        if self._screen and outcome is not None and not isinstance(outcome, ModelFailure):
            # an earlier release may have let a flag in
            if self._screen.problem(outcome):
                return None
            return outcome
        return outcome

    def _saved_statuses(self) -> dict[str, int]:
        if not (self._statuses and self._statuses.exists()):
            return {}
        with suppress(ValueError):
            saved = json.loads(self._statuses.read_bytes())
            if isinstance(saved, dict) and all(isinstance(value, int) for value in saved.values()):
                return saved
        self._listen(Notice(f"{self._statuses} is damaged, so the usual exit status is learnt afresh", warning=True))
        return {}

    def _submit(self, attempt: _Attempt, flying: dict[Future[list[Report]], _Attempt]) -> None:
        task = replace(attempt.task, tolerated=dict(self._tolerated), evidence=self.failed / str(next(self._numbers)))
        flying[self.site.submit(task)] = replace(attempt, task=task, submitted=time.monotonic())

    def _judged(self, attempt: _Attempt, reports: list[Report], journalled: bool) -> Outcome | None:
        """Log an attempt's reports, and give its outcome. None calls for another attempt."""
        if not reports:
            return attempt.task.expected
        last = reports[-1]
        purpose = attempt.run.purpose
        for report in reports:
            if self._screen and report.command == "Command" and report.result is not None:
                report.result = self._screen.with_levels(report.result)
                report.problem = self._screen.problem(report.result)
                report.warnings += self._screen.warnings(report.result)
            if not report.problem:
                self._learn_status(report)
                self._longest[report.command] = max(report.seconds, self._longest.get(report.command, 0))
        outcome: Outcome | None = last.result
        if last.problem:
            outcome = self._failure(attempt, last)
            if outcome is not None:
                self._given_up += 1
        elif attempt.number > 1:
            self._given_up = 0
        if outcome is not None and journalled and not last.passing:
            self.journal.add(attempt.key, outcome)
        for report in reports:
            self.log.add(purpose, report)
            for warning in report.warnings:
                self._warn(warning)
        return outcome

    def _failure(self, attempt: _Attempt, report: Report) -> ModelFailure | None:
        evidence = attempt.task.evidence
        kept = ""
        if evidence.exists():
            kept = f"\n  Its files and screen output are kept in {evidence}"
        for number in sorted(self._kept_failures())[:-_FAILURES_KEPT]:
            if number != int(evidence.name):
                remove_folder(self.failed / str(number))
        problem = report.problem.splitlines()[0]
        if attempt.number <= self._policy.retries:
            self._tell_failure(f"the run for {attempt.run.purpose} failed, and is repeated: {problem}{kept}")
            return None
        tries = f" {attempt.number} times" if attempt.number > 1 else ""
        if not attempt.task.alone:
            self._tell_failure(f"the run for {attempt.run.purpose} is given up: {problem}{kept}")
        return ModelFailure(f"the run for {attempt.run.purpose} failed{tries}: {report.problem}{kept}")

    def _tell_failure(self, text: str) -> None:
        self._failures_told += 1
        if self._failures_told <= _FAILURES_KEPT:
            if self._failures_told == _FAILURES_KEPT:
                text += "\n  Further failed runs are only logged"
            self._listen(Notice(text, warning=True))

    def _kept_failures(self) -> list[int]:
        found = self.failed.glob("*") if self._statuses else ()
        return [int(path.name) for path in found if path.name.isdecimal()]

    def _learn_status(self, report: Report) -> None:
        if report.command in self._tolerated:
            return
        self._tolerated |= report.habits | {report.command: report.status or 0}
        if self._statuses:
            with replacing(self._statuses, durable=True) as file:
                file.write(json.dumps(self._tolerated).encode())

    def _warn(self, text: str) -> None:
        if (gist := text.partition("\n")[0]) not in self._warned:
            self._warned.add(gist)
            self._listen(Notice(text, warning=True))
