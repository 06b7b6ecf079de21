"""The run log: a CSV row for each execution of a command. It also remembers counts across a resume."""

import csv
from collections import Counter
from datetime import datetime
from pathlib import Path

from bgapest.model.tasks import Report
from bgapest.text.held_files import is_held, patiently

_COLUMNS = ("run", "command", "purpose", "worker", "started", "seconds", "exit_status", "result")


def logged_runs(path: Path) -> tuple[int, int] | None:
    """Give the number of commands in a log, and of those that failed. The file is left as it is."""
    if not path.is_file():
        return None
    text = patiently(path.read_bytes, path)
    rows = _rows(text[: text.rfind(b"\n") + 1])
    return len(rows), sum(row[-1] != "ok" for row in rows)


def _rows(text: bytes) -> list[list[str]]:
    rows = csv.reader(text.replace(b"\0", b"").decode(errors="replace").splitlines()[1:])
    return [row for row in rows if len(row) == len(_COLUMNS)]


class RunLog:
    """The log of every command that was run. `counts` goes by command. Without a path, it only counts."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.failures = 0
        self.seconds = 0.0
        self.counts: Counter[str] = Counter()
        self._unwritten: list[tuple[object, ...]] = []
        if not path:
            return
        text = patiently(path.read_bytes, path) if path.exists() else b""
        whole = text[: text.rfind(b"\n") + 1]
        if whole != text:
            patiently(lambda: path.write_bytes(whole), path)
        for row in _rows(whole):
            self.counts[row[1]] += 1
            self.failures += row[-1] != "ok"
        if not whole:
            self._append(_COLUMNS)

    def add(self, purpose: str, report: Report) -> None:
        """Log one command."""
        self.counts[report.command] += 1
        self.failures += bool(report.problem)
        self.seconds += report.seconds
        if self.path:
            started = datetime.fromtimestamp(report.started).astimezone().isoformat(timespec="seconds")
            result = "ok"
            if report.problem:
                result = f"failed: {report.problem.splitlines()[0]}"
            seconds = f"{report.seconds:.3f}"
            self._append(
                (self.counts.total(), report.command, purpose, report.worker, started, seconds, report.status, result)
            )

    def flush(self, wait: bool) -> None:
        """Write the rows that are due. While another program holds the file, either wait or keep them for later."""
        if not (self.path and self._unwritten):
            return
        try:
            patiently(self._write, self.path, give_up=lambda: not wait)
        except OSError as error:
            if not is_held(error, self.path):
                raise

    def _append(self, row: tuple[object, ...]) -> None:
        self._unwritten.append(row)
        self.flush(wait=False)

    def _write(self) -> None:
        assert self.path
        with self.path.open("a", newline="", encoding="utf-8", errors="replace") as file:
            csv.writer(file, lineterminator="\n").writerows(self._unwritten)
        self._unwritten = []
