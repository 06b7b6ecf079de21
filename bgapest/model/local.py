"""Runs on this machine: single runs in the working folder, and batches in its copies."""

import itertools
import os
import re
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue

from bgapest.core.errors import RunError
from bgapest.model.copies import copy_folder, remove_folder
from bgapest.model.folder import Folder
from bgapest.model.launcher import Launcher, share_of_cores
from bgapest.model.tasks import Report, Task
from bgapest.pest.interface import Interface

_MARKER = ".bgapest-copy"  # only a folder that holds this file is ever removed


@dataclass(frozen=True)
class Workplace:
    """Where a job works.

    `home` is the working folder, `scratch` a folder of ours, and `ours` matches the names not to copy.

    `owner` tells this case's processes and copies from any other's. If it `spares_home`, every run is made in a copy.
    """

    home: Path
    scratch: Path
    ours: re.Pattern[str]
    owner: str
    spares_home: bool = False

    def copy_name(self, worker: int) -> str:
        """Give the name of a worker's copy of the working folder."""
        return f"{self.home.name}.worker{worker}-{self.owner}"

    def remove_copies(self, parent: Path) -> None:
        """Remove this job's copies from a folder."""
        for path in parent.glob(f"*.worker*-{self.owner}"):
            if (path / _MARKER).exists():
                remove_folder(path)


class LocalSite:
    """The site that runs the model on this machine: in the working folder, or in a copy for each worker."""

    def __init__(self, interface: Interface, place: Workplace, workers: int, parent: Path) -> None:
        self.slots = workers
        self._place = place
        self._parent = parent
        self._launcher = Launcher(place.owner, share_of_cores(workers))
        self._pool = ThreadPoolExecutor(workers)

        def folder(path: Path, number: int) -> Folder:
            screen = place.scratch / f"screen-{number}.txt"
            return Folder(interface, path, str(number) if number else "main", self._launcher, screen, place.ours)

        self._home = folder(place.home, 0)
        self._idle: SimpleQueue[Folder] = SimpleQueue()
        self._made: set[str] = set()
        paths = (parent / place.copy_name(number) for number in itertools.count(1))
        free = (path for path in paths if not os.path.lexists(path) or (path / _MARKER).exists())
        for number, path in zip(range(1, workers + 1), free):
            self._idle.put(folder(path, number))

    def submit(self, task: Task) -> Future[list[Report]]:
        at_home = (task.alone or self.slots == 1) and not self._place.spares_home
        return self._pool.submit(self._home.perform if at_home else self._in_copy, task)

    def close(self, clean: bool) -> None:
        self._launcher.close(clean)
        self._pool.shutdown(cancel_futures=True)
        self._place.remove_copies(self._parent)
        for screen in self._place.scratch.glob("screen-*.txt"):
            with suppress(OSError):  # a helper that the model left running may hold it
                screen.unlink()

    def _in_copy(self, task: Task) -> list[Report]:
        folder = self._idle.get()
        try:
            if folder.name not in self._made:
                try:
                    folder.path.mkdir(parents=True, exist_ok=True)
                    (folder.path / _MARKER).touch()
                    copy_folder(self._place.home, folder.path, self._place.ours, [self._parent])
                except OSError as error:
                    raise RunError(
                        f"cannot copy the working folder to {folder.path}: {error}; try --worker-dir"
                    ) from None
                self._made.add(folder.name)
            return folder.perform(task)
        finally:
            self._idle.put(folder)
