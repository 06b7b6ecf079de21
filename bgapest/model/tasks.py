"""What the runner asks of a site, and what it gets back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Protocol

from bgapest.core.arrays import Array

if TYPE_CHECKING:
    from concurrent.futures import Future

Command = Literal["Command", "DerivCommand"]


@dataclass(frozen=True)
class Task:
    """One model run, or one Jacobian, for a site to carry out.

    `tolerated` has the `habits` of each command's first success.

    A failure's files go to `evidence`. With `expected`, the run is skipped if the folder already holds that result.
    `alone` tasks belong to no batch, and keep to one folder where they can.
    """

    command: Command
    values: Array
    tolerated: dict[str, int]
    timeout: float | None
    evidence: Path
    alone: bool
    expected: Array | None = None
    pause: float = 0.0  # seconds to wait first, so that whatever spoilt the last try may pass


@dataclass
class Report:
    """One execution of a command. It has a `result`, or else a `problem`, which is `passing` if a stop caused it.

    `habits` has its exit status under its own name, and under each output file's whether that lacks a last line end.
    """

    command: Command
    worker: str
    started: float
    seconds: float = 0.0
    status: int | None = None
    result: Array | None = None
    problem: str = ""
    passing: bool = False
    habits: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class ClusterOptions:
    """The user's description of a cluster.

    `kind` names a batch system, or else `scheduler` a running cluster. None leaves a value to Dask's settings.
    """

    kind: str = ""
    scheduler: str = ""
    ship: tuple[Path, ...] = ()
    queue: str | None = None
    cores: int | None = None
    memory: str | None = None
    walltime: str | None = None
    interface: str | None = None


class Site(Protocol):
    """Where runs happen: this machine's folders, a cluster, or a Python function."""

    @property
    def slots(self) -> int:
        """The number of tasks to keep in flight."""

    def submit(self, task: Task) -> "Future[list[Report]]":
        """Start a task. Its result is the reports of the commands that it took, of which the last decides."""

    def close(self, clean: bool) -> None:
        """End whatever still runs, and remove the workers' folders."""
