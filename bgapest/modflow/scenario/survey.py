"""A simulation that a forecast runs: our copy of it, and its grids as MODFLOW reads them."""

import hashlib
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from bgapest.core.errors import InputError
from bgapest.modflow.copying import copy_simulation, input_names
from bgapest.modflow.grid import Grid
from bgapest.modflow.grid_reading import read_grids, written_grids
from bgapest.modflow.layout import SIMULATION, Layout
from bgapest.modflow.original import Original
from bgapest.modflow.remarks import Remarks
from bgapest.modflow.simulation import Simulation
from bgapest.modflow.table.clock import Clock
from bgapest.modflow.table.units import ModelUnits
from bgapest.text.digests import file_digest

MODEL = "model"  # the folder in which the runs are made


class Survey:
    """The simulation of `name_file`, which is never written to. All our files for it are in `folder`.

    `simulation` is the copy that will be run, and `given` one that stays as it was. `own_grids` lie where the
    simulation puts them. `stamp` is a digest of its input files. `fill` completes a fresh copy before it is read.
    """

    def __init__(
        self, name_file: Path, folder: Path, case_layout: Layout, fill: Callable[[Path], None] | None = None
    ) -> None:
        self.name_file = name_file
        self.folder = folder
        self._case_layout = case_layout
        copy = folder / MODEL / SIMULATION
        shutil.rmtree(copy.parent, ignore_errors=True)
        copy_simulation(name_file, copy)
        if fill:
            fill(copy)
        self.stamp = _digest_of(copy)
        self.own_grids = self._read_grids(fill)
        with self.blamed():
            self.given = self._original.simulation()
            self.simulation = Simulation(copy)
        units = ModelUnits(self.given.metres_per_unit, self.given.seconds_per_unit, Remarks())
        self.clock = Clock(self.given, units, Remarks())

    @property
    def grids(self) -> list[Grid]:
        """The grids at the case's place on the map, which `--origin` may have set."""
        layout = self._case_layout
        return [
            replace(grid, centres=layout[f"centres {model}"], outlines=layout[f"outlines {model}"])
            for model, grid in enumerate(self.own_grids)
        ]

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """If we fail to read the simulation, give MODFLOW's own message for it."""
        with self._original.blamed_only_if_it_fails():
            yield

    def _read_grids(self, fill: Callable[[Path], None] | None) -> list[Grid]:
        """Have MODFLOW write the grids, unless it has done so for these very files."""
        folder = self.folder / "as given"
        mark = folder / "bgapest.stamp"
        is_read = mark.is_file() and mark.read_text("ascii", "replace") == self.stamp
        if not is_read:
            shutil.rmtree(folder, ignore_errors=True)
        self._original = Original(self.name_file, folder)
        centres = [self._case_layout[f"centres {model}"] for model in range(len(self._case_layout.models))]
        if fill and not is_read:
            fill(folder)
        with self.blamed():
            simulation = self._original.simulation()
            try:
                grids = (written_grids if is_read else read_grids)(simulation, centres)
            except InputError as error:
                raise InputError(f"{self.name_file}: {error}") from None
        mark.write_text(self.stamp)
        return grids


def _digest_of(folder: Path) -> str:
    parts = [(name, file_digest(folder / name)) for name in input_names(folder)]
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]
