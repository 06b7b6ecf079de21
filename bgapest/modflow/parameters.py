"""Chooses a simulation's parameters, and rewrites our copy of it so that each run can set them."""

from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import InputError
from bgapest.modflow.arrays import read_grid_data
from bgapest.modflow.boundary_files import BoundaryFile, boundary_file
from bgapest.modflow.field_lookup import FieldLookup
from bgapest.modflow.geology import Geology
from bgapest.modflow.grid import Grid
from bgapest.modflow.input_files import InputFile
from bgapest.modflow.kinds import KINDS
from bgapest.modflow.kinds.kind import Extent, FieldKind, Kind
from bgapest.modflow.layout import Field, Layout
from bgapest.modflow.remarks import Remarks
from bgapest.modflow.rendering import unstamped
from bgapest.modflow.simulation import Model, Package, Simulation
from bgapest.modflow.slots import Slots

# All that the GRIDDATA blocks of NPF, STO, MST, EST, DSP and CND can hold.
_ARRAYS = (
    *("icelltype", "k", "k22", "k33", "angle1", "angle2", "angle3", "wetdry", "iconvert", "ss", "sy"),
    *("porosity", "decay", "decay_sorbed", "bulk_density", "distcoef", "sp2", "decay_water", "decay_solid"),
    *("heat_capacity_solid", "density_solid", "diffc", "alh", "alv", "ath1", "ath2", "atv", "ktw", "kts"),
)


class Parameters:
    """The choice of a simulation's parameters, which fills in the layout.

    `starts` and `stems` have each field's start values, and the stem of its names. `floors` has each parameter's
    least value that MODFLOW takes. `further` kinds are added after those of the `flags`.
    """

    def __init__(
        self,
        simulation: Simulation,
        grids: list[Grid],
        flags: Collection[str],
        geology: Geology,
        layout: Layout,
        remarks: Remarks,
        further: Sequence[Kind] = (),
    ) -> None:
        self.simulation = simulation
        self.geology = geology
        self.layout = layout
        self.remarks = remarks
        self.starts: list[Array] = []
        self.stems: list[str] = []
        self.floors: Array = np.zeros(0)
        self._names: list[str] = []
        left_out: dict[str, list[str]] = {flag: [] for flag in flags}
        layout.arrays |= {"nodes": np.zeros(0, np.int64), "periods": np.zeros(0, np.int64)}
        for model, grid in zip(simulation.models, grids):
            own = ModelParameters(self, model, grid)
            for flag in (flag for flag in KINDS if flag in flags):
                own.left_out = left_out[flag]
                KINDS[flag]().add_to(own)
            for kind in further:
                kind.add_to(own)
            own.rewrite_boundaries()
        self.left_out = left_out
        layout.arrays["names"] = np.array(self._names, "S")

    def check_found(self) -> None:
        """Refuse a kind of which nothing is estimated, and name the packages that are left out of the others."""
        for flag, notes in self.left_out.items():
            self._check_found(flag, notes)

    def add(self, field: Field, stem: str, names: list[str], starts: Array, nodes: Indices, periods: Indices) -> None:
        """Add a field. Its `names` lack the stem, which gets a number if it is taken."""
        repeats = sum(other.partition(".")[0] == stem for other in self.stems)
        if repeats:
            stem = f"{stem}.{repeats + 1}"
        self.layout.fields.append(field)
        self.stems.append(stem)
        self.starts.append(starts)
        self.floors = np.append(self.floors, np.full(len(starts), -np.inf))
        self._names += [f"{stem}_{name}" for name in names]
        for key, values in ("nodes", nodes), ("periods", periods):
            self.layout.arrays[key] = np.append(self.layout[key], values)

    def _check_found(self, flag: str, left_out: list[str]) -> None:
        names = {kind.name for kind in KINDS[flag].fields}
        if any(field.kind in names for field in self.layout.fields):
            for note in left_out:
                self.remarks.unused(note)
        elif left_out:
            if flag == "k":
                raise InputError(f"{'; '.join(left_out)}. Leave a zone free")
            raise InputError(f"--estimate {flag}: {'; '.join(left_out)}. Change that, or leave the flag out")
        else:
            raise InputError(f"--estimate {flag}: the simulation has nothing of that kind to estimate")


class ModelParameters:
    """One flow model's parameters, as the kinds add them. `left_out` takes a note on each package that is not used."""

    def __init__(self, whole: Parameters, model: Model, grid: Grid) -> None:
        self.simulation = whole.simulation
        self.remarks = whole.remarks
        self.model = model
        self.grid = grid
        self.periods = range(len(whole.simulation.period_ends))
        self.left_out: list[str] = []
        self._whole = whole
        self._layout = whole.layout
        self._boundaries: dict[Package, BoundaryFile | str] = {}

    def package(self, kind: str) -> Package:
        """Give a package that the model must have."""
        return self.packages(kind)[0]

    def packages(self, *kinds: str) -> list[Package]:
        """Give all packages of these kinds."""
        return [package for package in self.model.packages if package.kind in kinds]

    def boundaries(self, *kinds: str) -> Iterator[BoundaryFile]:
        """Give the files of the simple boundaries of these kinds."""
        for package in self.packages(*kinds):
            if package not in self._boundaries:
                self._boundaries[package] = boundary_file(package, self.simulation, self.grid)
            found = self._boundaries[package]
            if isinstance(found, str):
                self.leave_out(package, found)
            else:
                yield found

    def scalable(self, *kinds: str) -> Iterator[BoundaryFile]:
        """Give those of them that can take a multiplier."""
        for boundary in self.boundaries(*kinds):
            if obstacle := boundary.obstacle_to_multipliers():
                self.leave_out(boundary.package, obstacle)
            else:
                yield boundary

    def leave_out(self, package: Package, reason: str) -> None:
        """Note that a package is not estimated."""
        self.left_out.append(f"the package {package.name} is not estimated, since {reason}")

    def note(self, name: str, value: Any) -> None:
        """Note a fact about the model in the layout."""
        self._layout.models[self.model.flow][name] = value

    def add_field(
        self,
        kind: FieldKind,
        stem: str,
        nodes: Indices,
        starts: Array,
        package: Package | None = None,
        periods: Indices | None = None,
    ) -> Field:
        """Add a parameter for each of these nodes, in the order of their periods and then of the nodes."""
        start = len(self._layout["nodes"])
        field = Field(kind.name, self.model.flow, start, start + len(nodes), package.name if package else "")
        parts = []
        if kind.extent is not Extent.PACKAGE:
            parts.append((nodes + 1).tolist())
        if periods is not None:
            parts.append((periods + 1).tolist())
        names = ["_".join(map(str, numbers)) for numbers in zip(*parts)]
        self._whole.add(field, stem, names, starts, nodes, np.zeros_like(nodes) if periods is None else periods)
        return field

    def add_property(self, kind: FieldKind, stem: str, values: Array) -> Field | None:
        """Add a parameter for each active cell that has a value above 0 and is not held, if there are any."""
        is_estimated = self.grid.active & (values > 0)
        is_held = self._whole.geology.held(kind, self.model.flow, values, is_estimated)
        if is_estimated.any() and is_held[is_estimated].all():
            self.left_out.append(f"every cell of {kind.title} is held in {self.model.name}, by --zones and --hold")
        is_estimated &= ~is_held
        if not is_estimated.any():
            return None
        return self.add_field(kind, stem, np.flatnonzero(is_estimated), values[is_estimated])

    def add_to_boundary(
        self, kind: FieldKind, stem: str, boundary: BoundaryFile, nodes: Indices, periods: Indices | None = None
    ) -> None:
        """Add a field that scales a boundary, or moves it."""
        if not len(nodes):
            self.leave_out(boundary.package, "all its rates are 0")
            return
        field = self.add_field(kind, stem, nodes, np.full(len(nodes), float(kind.is_logged)), boundary.package, periods)
        boundary.fields.append(FieldLookup(self._layout, field))

    def bound_last_field(self, floors: Array) -> None:
        """Note the least values that MODFLOW takes for the field that was added last."""
        self._whole.floors[-len(floors) :] = floors

    def grid_data(self, package: Package) -> dict[str, Array]:
        """Read the arrays of a package that MODFLOW does not write out for us."""
        layers = self.grid.shape[0] if len(self.grid.shape) > 1 else 1
        return read_grid_data(InputFile(package.path), _ARRAYS, self.simulation.folder, len(self.grid.active), layers)

    def set_array(self, package: Package, name: str, field: Field | None, values: Array) -> None:
        """Have an array of a package follow a field, in proportion."""
        if not field:
            return
        sources = FieldLookup(self._layout, field).parameters(np.arange(len(values)))
        starts = self._whole.starts[self._layout.fields.index(field)]
        factors = values / np.where(sources < 0, 1, starts[np.maximum(sources - field.start, 0)])
        file = InputFile(package.path)
        file.set_array(name, self._write_array(name, sources, factors), _ARRAYS)
        file.write()

    def render(self, file: InputFile, slots: Slots, factor_column: int = -1) -> None:
        """Have each run write a package's file, with numbers in its slots."""
        if not slots.factors:
            file.write()
            return
        number = len(self._layout.files)
        self._add_file(file.path, np.array(slots.sources), np.array(slots.factors))
        self._layout.arrays[f"text {number}"] = np.frombuffer(unstamped(file.data()).rstrip() + b"\n", np.uint8)
        self._layout.arrays[f"sums {number}"] = np.array(slots.sums)
        self._layout.arrays[f"factor column {number}"] = np.array(factor_column)
        file.path.unlink()  # the first run writes it

    def rewrite_boundaries(self) -> None:
        """Make room in the boundaries' files, once all their fields are known."""
        for boundary in self._boundaries.values():
            if not isinstance(boundary, str) and boundary.fields:
                slots = boundary.rewrite(self._write_array)
                self.render(boundary.file, slots, boundary.factor_column)

    def _write_array(self, name: str, sources: Indices, factors: Array) -> str:
        path = self.simulation.new_file(f"{self.model.name}.estimated.{name}", "txt")
        self._add_file(path, sources, factors)
        return path.name

    def _add_file(self, path: Path, sources: Indices, factors: Array) -> None:
        layout = self._layout
        layout.arrays |= {f"sources {len(layout.files)}": sources, f"factors {len(layout.files)}": factors}
        layout.files.append(path.relative_to(self.simulation.folder).as_posix())
