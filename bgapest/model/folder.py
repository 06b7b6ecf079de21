"""Runs the model in one folder: writes its inputs, starts it, and reads its outputs."""

import os
import re
import shutil
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import BgapestError, ModelFailure, quoted
from bgapest.model.launcher import Exit, Launcher
from bgapest.model.tasks import Command, Report, Task
from bgapest.model.watchdog import end_processes
from bgapest.pest.interface import Interface
from bgapest.pest.jacobians import read_jacobian
from bgapest.pest.reading import read_output
from bgapest.text.encoding import decode, plain, read_plain
from bgapest.text.held_files import patiently
from bgapest.text.paths import Stamp, case_variants, locate, one_listing, stamp

_LOOKS = 4  # for a missing output file, a second apart, as in 1.0
_SCREEN_LINES = 15
_EVIDENCE_BYTES = 2**30
_SHELL_HINTS = {
    126: "\n  Is the script executable (chmod +x)?",
    127: "\n  Is the program there, and a script free of CRLF?",
}


class Folder:
    """A folder in which the model runs.

    `ours` matches the names of bgapest's own outputs, and `screen` is the file that takes the model's.
    """

    def __init__(
        self, interface: Interface, path: Path, name: str, launcher: Launcher, screen: Path, ours: re.Pattern[str]
    ) -> None:
        self.interface = interface
        self.path = path
        self.name = name
        self._launcher = launcher
        self._screen = screen
        self._ours = ours
        self._last_run: Array | None = None

    def perform(self, task: Task) -> list[Report]:
        """Write the inputs, run the task's commands and read their outputs. Give a report for each command."""
        if task.expected is not None and self._holds(task.values, task.expected):
            return []
        self._launcher.closed.wait(task.pause)
        reports = []
        # An adjoint may reuse the files of the last run.
        has_run = np.array_equal(self._last_run, task.values)  # type: ignore[arg-type]
        if task.command == "Command" or (self.interface.deriv_needs_run and not has_run):
            reports.append(self._execute("Command", task))
        if task.command == "DerivCommand" and not (reports and reports[-1].problem):
            reports.append(self._execute("DerivCommand", task))
        self._last_run = None
        if task.command == "Command" and not reports[-1].problem:
            self._last_run = task.values
        return reports

    def files_written(self, since: float) -> Iterator[Path]:
        """Give the files that have been written since a time."""
        for root, folders, files in os.walk(self.path):
            folders[:] = [name for name in folders if not self._ours.fullmatch(name)]
            for path in (Path(root, name) for name in files if not self._ours.fullmatch(name)):
                with suppress(OSError):
                    if path.is_file() and path.stat().st_mtime >= since:
                        yield path

    def _execute(self, command: Command, task: Task) -> Report:
        report = Report(command, self.name, time.time())
        interface = self.interface
        if command == "Command":
            line = interface.command
        else:
            line = interface.deriv_command
        ended: Exit | None = None
        mark = ""
        since = report.started
        try:
            since = self._write_inputs(task.values)
            if command == "Command":
                read = partial(self._simulated, self._clear_outputs(), report.habits, task.tolerated)
            else:
                read = partial(self._jacobian, self._stamps(interface.jacobian_file), report)
            ended, mark = self._launcher.run(line, self.path, self._screen, task.timeout)
            report.status = ended.status
            if ended.ended_by or ended.signal or ended.status not in (0, task.tolerated.get(command, ended.status)):
                raise ModelFailure("")
            report.result = read(ended.status)
            if ended.status and command not in task.tolerated:
                report.warnings.append(
                    f"{command} {ended}, but its output is readable. That status is taken as success from now on"
                    + self._end_of_screen()
                )
        except (BgapestError, OSError) as error:
            if isinstance(error, OSError):
                reason = f"{error.filename or line}: {error.strerror}"
            else:
                reason = str(error)
            reason = reason.replace(f"{self.path}{os.sep}", "")
            report.problem = f"{command} {quoted(line, 200)} {ended or 'was not started'}"
            if reason:
                report.problem += f": {reason}"
            if ended:
                end_processes([], mark)
                report.passing = ended.ended_by == "stop" or (not ended.ended_by and ended.signal in (1, 2, 9, 15))
                report.problem += self._end_of_screen() + _SHELL_HINTS.get(ended.status, "")
                if ended.ended_by != "stop":
                    self._keep_evidence(task.evidence, since)
        report.seconds = time.time() - report.started
        return report

    @one_listing()
    def _write_inputs(self, values: Array) -> float:
        """Write the model's input files.

        Give the time by the file system's clock, which on a network may not be ours.
        """
        times = []
        for name, text in zip(self.interface.input_files, self.interface.templates.filled(values)):
            # On Windows, names that differ in case are one file, so the model may read any of them.
            for path in self._stamps(name) or [locate(name, self.path)]:
                try:
                    patiently(partial(path.write_bytes, text), path, self._launcher.closed.is_set)
                except OSError as error:
                    error.filename = str(path)
                    raise
                times.append(path.stat().st_mtime)
        return min(times)

    def _stamps(self, name: str) -> dict[Path, Stamp | None]:
        return {path: stamp(path) for path in case_variants(locate(name, self.path))}

    @one_listing()
    def _clear_outputs(self) -> dict[Path, Stamp | None]:
        """Remove the old outputs.

        Give the files that remain under the same names in another letter case: they are stale too.
        """
        stale: dict[Path, Stamp | None] = {}
        for name in self.interface.output_files:
            path = locate(name, self.path)
            if os.path.islink(path):  # the model writes through the link, so it has to stay
                path = Path(os.path.realpath(path))
            patiently(partial(path.unlink, missing_ok=True), path, self._launcher.closed.is_set)
            stale |= self._stamps(name)
        return stale

    def _fresh(self, name: str, stale: dict[Path, Stamp | None]) -> Path | None:
        return next((path for path, now in self._stamps(name).items() if now and now != stale.get(path)), None)

    def _simulated(
        self, stale: dict[Path, Stamp | None], habits: dict[str, int], usual: dict[str, int], status: int
    ) -> Array:
        simulated = np.full(len(self.interface.observations), np.nan)
        for look in range(1 if status else _LOOKS):
            time.sleep(bool(look))
            with one_listing():
                paths = [self._fresh(name, stale) for name in self.interface.output_files]
            if all(paths):
                break
        if self.interface.hands_back_file:
            if not paths[0]:
                raise ModelFailure("it gave no result")
            return patiently(partial(np.fromfile, paths[0], np.uint8), paths[0])
        for name, path, instructions in zip(self.interface.output_files, paths, self.interface.instructions):
            if not path:
                raise ModelFailure(f"it did not write {name}")
            key = f"open end of {name}"
            patiently(partial(_try_opening, path), path, self._launcher.closed.is_set)
            habits[key] = read_output(instructions, read_plain(path), name, simulated)
            if habits[key] > usual.get(key, True):
                raise ModelFailure(f"{name} stops in the middle of a line, unlike the first run's, so it was cut short")
        return simulated

    def _jacobian(self, stale: dict[Path, Stamp | None], report: Report, status: int) -> Array:
        interface = self.interface
        name = self.interface.jacobian_file
        path = self._fresh(name, stale)
        if not path:
            path = locate(name, self.path)
            if status or not path.exists():
                raise ModelFailure(f"it did not write {name}")
            report.warnings.append(
                f"DerivCommand did not rewrite {name}, so it is reused. That suits only a linear model"
                + self._end_of_screen()
            )
        names = interface.observations, interface.templates.names
        return read_jacobian(path, interface.jacobian_is_binary, *names, report.warnings.append)

    @one_listing()
    def _holds(self, values: Array, simulated: Array) -> bool:
        try:
            inputs = [locate(name, self.path).read_bytes() for name in self.interface.input_files]
            return inputs == self.interface.templates.filled(values) and np.array_equal(
                self._simulated({}, {}, {}, 1), simulated
            )
        except (BgapestError, OSError):
            return np.array_equal(self._last_run, values)  # type: ignore[arg-type]

    def _end_of_screen(self) -> str:
        lines = []
        with suppress(OSError), self._screen.open("rb") as file:
            file.seek(max(file.seek(0, os.SEEK_END) - 8192, 0))
            lines = [line for line in decode(plain(file.read())).splitlines() if line.strip()][-_SCREEN_LINES:]
        shown = "".join(f"\n    | {quoted(line, 300)[1:-1]}" for line in lines)
        if lines:
            return f"\n  The end of its screen output:{shown}"
        return ""

    def _keep_evidence(self, target: Path, since: float) -> None:
        with suppress(OSError):  # a full disk must not hide the failure itself
            target.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(self._screen, target / "screen-output.txt")
            room = _EVIDENCE_BYTES
            for size, path in sorted((path.stat().st_size, path) for path in self.files_written(since)):
                room -= size
                if room >= 0:
                    (target / path.relative_to(self.path)).parent.mkdir(parents=True, exist_ok=True)
                    shutil.copy2(path, target / path.relative_to(self.path))


def _try_opening(path: Path) -> None:
    """Raise an error if the file cannot be opened yet."""
    path.open("rb").close()
