"""Chooses a simulation's parameters, and rewrites our copy of it so that each run can set them."""

from collections.abc import Collection
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import InputError
from bgapest.modflow.grid import Grid
from bgapest.modflow.input_files import BinaryList, InputFile, around, spelled, words_of
from bgapest.modflow.layout import Field, Layout
from bgapest.modflow.remarks import Remarks
from bgapest.modflow.simulation import Model, Package, Simulation
from bgapest.text.numbers import parse_number

_LIST_VALUES = {"rch": 1, "ghb": 2, "drn": 2, "riv": 3}  # that follow the cell on a line
_MULTIPLIER = "bgapest_mult"
_ARRAYS = ("icelltype", "k", "k22", "k33", "angle1", "angle2", "angle3", "wetdry", "iconvert", "ss", "sy")


class NotScalable(Exception):
    """The signal that a package is written in a way that leaves no room for a multiplier."""


class Parameters:
    """The choice of a simulation's parameters, which fills in the layout.

    `starts` has each field's start values. What cannot be estimated is named in `remarks`.
    """

    def __init__(
        self, simulation: Simulation, grids: list[Grid], kinds: Collection[str], layout: Layout, remarks: Remarks
    ) -> None:
        self._simulation = simulation
        self._layout = layout
        self._remarks = remarks
        self._unscalable: list[str] = []  # a note on each package that takes no multiplier
        self.starts: list[Array] = []
        self.stems: list[str] = []
        self._nodes: list[Indices] = []
        for index, (model, grid) in enumerate(zip(simulation.models, grids)):
            self._index = index
            self._model = model
            self._grid = grid
            self._conductivities(model, grid, kinds)
            if "storage" in kinds:
                self._storage(model, grid)
            for package in model.packages:
                if package.kind in _LIST_VALUES and ("recharge" if package.kind == "rch" else "conductance") in kinds:
                    self._multiplier(package)
        found = {"storage" if one.kind in ("ss", "sy") else one.kind for one in layout.fields}
        missing = [kind for kind in kinds if kind not in found]
        if missing:
            why = "the simulation has nothing of that kind to estimate"
            if self._unscalable and missing[0] in ("recharge", "conductance"):
                why = f"{'; '.join(self._unscalable)}. Change that, or leave the flag out"
            raise InputError(f"--estimate {missing[0]}: {why}")
        for note in self._unscalable:
            remarks.unused(note)
        names = [np.char.add(f"{stem}_", (nodes + 1).astype(str)) for stem, nodes in zip(self.stems, self._nodes)]
        layout.arrays |= {"names": np.array(np.concatenate(names).tolist(), "S"), "nodes": np.concatenate(self._nodes)}

    def _conductivities(self, model: Model, grid: Grid, kinds: Collection[str]) -> None:
        package = model.package("npf")
        assert package
        file = InputFile(package.path)
        given = grid.properties
        options = file.options()
        k = given["k"]
        follows = "k33" not in given or "k33overk" in options
        if "k" in kinds:
            sources = self._field("k", np.flatnonzero(grid.active), k)
            self._array(file, "k", sources, k, k)
            if "k22" in given and "k22overk" not in options:  # it keeps its ratio to K
                self._array(file, "k22", sources, given["k22"], k)
        if "tvk6" in options:
            self._remarks.unused(f"the estimate of K in a cell of {model.name}, from the time at which TVK sets that")
        if "k33" in kinds and grid.layer.any():
            k33 = given.get("k33", np.ones(len(k))) * (k if follows else 1)
            follows = False
            file.set_option("k33overk", None)
            self._array(file, "k33", self._field("k33", np.flatnonzero(grid.active), k33), k33, k33)
        self._layout.models[self._index]["k33_follows_k"] = follows
        file.write()

    def _storage(self, model: Model, grid: Grid) -> None:
        if not (package := model.package("sto")) or all(self._simulation.steady(model)):
            return
        file = InputFile(package.path)
        convertible = grid.properties.get("iconvert", 0) != 0
        for name, matters in ("ss", grid.active), ("sy", grid.active & convertible):
            values = grid.properties.get(name)
            if values is None:
                continue
            nodes = np.flatnonzero(matters & (values > 0))
            if len(nodes):
                self._array(file, name, self._field(name, nodes, values), values, values)
        file.write()

    def _field(self, kind: str, nodes: Indices, values: Array, package: Package | None = None) -> Indices:
        """Add a parameter for each of these nodes. Give every node's parameter, or -1."""
        layout = self._layout
        sources = np.full(len(self._grid.active), -1)
        start = layout.fields[-1].stop if layout.fields else 0
        layout.fields.append(Field(kind, self._index, start, start + len(nodes), package.name if package else ""))
        stem = package.kind if package else kind
        repeats = sum(other.partition(".")[0] == stem for other in self.stems)
        self.stems.append(f"{stem}.{repeats + 1}" if repeats else stem)
        self.starts.append(values[nodes])
        self._nodes.append(nodes)
        sources[nodes] = start + np.arange(len(nodes))
        return sources

    def _rendered(self, path: Path, sources: Indices, factors: Array, text: bytes = b"") -> None:
        layout = self._layout
        layout.arrays |= {f"sources {len(layout.files)}": sources, f"factors {len(layout.files)}": factors}
        if text:
            layout.arrays[f"text {len(layout.files)}"] = np.frombuffer(text, np.uint8)
        layout.files.append(path.relative_to(self._simulation.folder).as_posix())

    def _array(self, file: InputFile, name: str, sources: Indices, values: Array, start: Array) -> None:
        path = self._simulation.new_file(f"{self._model.name}.estimated.{name}", "txt")
        self._rendered(path, sources, values / np.where(sources < 0, 1, start))
        file.set_array(name, path.name, _ARRAYS)

    def _multiplier(self, package: Package) -> None:
        """Scale a recharge or a conductance, be it a number or a time series, by MODFLOW's own AUXMULTNAME."""
        file = InputFile(package.path)
        try:
            if file.options().keys() & {"readasarrays", "readarraygrid"}:
                self._array_multiplier(package, file)
            else:
                self._list_multiplier(package, file)
        except BinaryList:
            self._unscalable.append(f"the package {package.name} is not estimated, since its lists are in binary files")
        except NotScalable as reason:
            self._unscalable.append(f"the package {package.name} is not estimated, since {reason}")

    def _array_multiplier(self, package: Package, file: InputFile) -> None:
        if package.kind != "rch" or "readarraygrid" in file.options():
            raise NotScalable("it is given with READARRAYGRID, and not as a list")
        if "auxmultname" in file.options():
            raise NotScalable("its arrays have an AUXMULTNAME already, and MODFLOW takes only one")
        places = len(self._grid.centres)
        path = self._simulation.new_file(f"{self._model.name}.estimated.{package.name}", "txt")
        wet = np.flatnonzero(self._grid.active.reshape(-1, places).any(axis=0))
        self._rendered(path, self._field("recharge", wet, np.ones(places), package)[:places], np.ones(places))
        _add_multiplier_option(file)
        for block in reversed(file.blocks("period")):
            own = list(file.contents(block, self._simulation.folder))
            file.lines[block.start + 1 : block.end] = [*own, f"  {_MULTIPLIER}", f"    OPEN/CLOSE {path.name}"]
        file.write()

    def _list_multiplier(self, package: Package, file: InputFile) -> None:
        """Give each row one more auxiliary value. It replaces any multiplier of the user's, and includes that."""
        options = file.options()
        grid = self._grid
        auxiliary = [name.lower() for name in _auxiliary_names(file)]
        first = len(grid.shape) + _LIST_VALUES[package.kind]
        column = first + len(auxiliary)
        factor_column = -1
        if "auxmultname" in options:
            factor_column = first + auxiliary.index(options["auxmultname"][0].lower())
        rows: list[list[str]] = []
        for block in reversed(file.blocks("period")):
            lines = list(file.contents(block, self._simulation.folder))
            rows[:0] = map(words_of, lines)
            file.lines[block.start + 1 : block.end] = [_with_room(line, column) for line in lines]
        if not rows:
            raise NotScalable("it has no cells")
        if min(map(len, rows)) < column:
            raise NotScalable("some of its rows lack a value")
        factors = np.ones(len(rows))
        if factor_column >= 0:
            factors = np.array([parse_number(words[factor_column].encode(errors="replace")) for words in rows])
        if np.isnan(factors).any():
            raise NotScalable("its AUXMULTNAME is a time series, and MODFLOW takes only one multiplier")
        _add_multiplier_option(file)

        cells = np.ravel_multi_index(
            tuple(np.array([words[: len(grid.shape)] for words in rows], int).T - 1), grid.shape
        )
        kind = "conductance"
        if package.kind == "rch":  # it passes down to the highest active cell
            kind = "recharge"
            cells = grid.place(cells)
        sources = self._field(kind, np.unique(cells), np.ones(len(grid.active)), package)
        if factor_column >= 0:
            self._layout.arrays[f"factor column {len(self._layout.files)}"] = np.array(factor_column)
        self._rendered(package.path, sources[cells], factors, file.data().rstrip() + b"\n")
        package.path.unlink()  # the first run writes it


def _auxiliary_names(file: InputFile) -> list[str]:
    options = file.options()
    return options.get("auxiliary", options.get("aux", []))


def _add_multiplier_option(file: InputFile) -> None:
    names = [*_auxiliary_names(file), _MULTIPLIER]
    file.set_option("aux", None)
    file.set_option("auxiliary", " ".join(map(spelled, names)))
    file.set_option("auxmultname", _MULTIPLIER)


def _with_room(line: str, column: int) -> str:
    """Put a NUL byte before one of a row's words, to stand for our value."""
    before, _ = around(line, column)
    rest = line[len(before) :]
    return f"{before.rstrip()}\0 {rest}".rstrip(" ")
