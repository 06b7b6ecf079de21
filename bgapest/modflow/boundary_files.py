"""The files of the simple boundary packages, rewritten so that each run can scale their flows and move their heads.

A multiplier is one more auxiliary variable, which MODFLOW applies by AUXMULTNAME. So it scales a time series too.
It replaces any multiplier of the user's, and includes that.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.modflow.arrays import read_array
from bgapest.modflow.field_lookup import FieldLookup
from bgapest.modflow.grid import Grid
from bgapest.modflow.input_files import BinaryList, InputBlock, InputFile, spelled, words_of
from bgapest.modflow.kinds.kind import Effect, Extent
from bgapest.modflow.simulation import Package, Simulation
from bgapest.modflow.slots import Slots, number_in, period_lines, set_period_lines, with_slot_before

_MULTIPLIER = "bgapest_mult"
_VALUES = {"chd": 1, "wel": 1, "rch": 1, "ghb": 2, "drn": 2, "riv": 3}  # that follow the cell on a line
_TIME_SERIES = "its AUXMULTNAME is a time series, and MODFLOW takes only one multiplier"
_GRID_ARRAYS = "it is given with READARRAYGRID, and not as a list"
# Has an array written at each run, from each value's parameter and factor. It gives the file's name.
ArrayWriter = Callable[[str, Indices, Array], str]


class BoundaryFile(ABC):
    """One package's file. `blocks` has the lines of each PERIOD block, and `fields` those that act on it."""

    def __init__(self, package: Package, file: InputFile, simulation: Simulation, grid: Grid) -> None:
        self.package = package
        self.file = file
        self.fields: list[FieldLookup] = []
        self._simulation = simulation
        self._grid = grid
        options = file.options()
        self._auxiliary = options.get("auxiliary", options.get("aux", []))
        self._own_multiplier = options.get("auxmultname", [""])[0].lower()
        earlier = self.multipliers_of_ours
        self._multiplier = f"{_MULTIPLIER}{earlier + 1}" if earlier else _MULTIPLIER
        self.blocks = self._read_blocks()

    @abstractmethod
    def nodes(self, period: int | None = None, idle_too: bool = True) -> Indices:
        """Give the cells that have the boundary in one period, or in any. Unless `idle_too`, a rate of 0 is none."""

    @abstractmethod
    def obstacle_to_multipliers(self) -> str:
        """Say why the package cannot take a multiplier, or nothing."""

    @property
    def multipliers_of_ours(self) -> int:
        """How many multipliers earlier imports have put into the package."""
        return sum(name.lower().startswith(_MULTIPLIER) for name in self._auxiliary)

    def obstacle_to_levels(self) -> str:
        """Say why its heads cannot be moved, or nothing."""
        return "it is not a list"

    def room_below(self) -> Array:
        """Give how far the head at each of the `nodes` can fall before MODFLOW refuses it."""
        return np.full(len(self.nodes()), np.inf)

    @abstractmethod
    def rewrite(self, write_array: ArrayWriter) -> Slots:
        """Make room in `file` for all the `fields`."""

    @property
    def factor_column(self) -> int:
        """The word of each row that holds the user's own multiplier, or -1."""
        return -1

    def _read_blocks(self) -> dict[int, list[str]]:
        return period_lines(self.file, self._simulation)

    def _in_force(self, period: int) -> int | None:
        """Give the period of the block that holds in this one."""
        return max((given for given in self.blocks if given <= period), default=None)

    def _periods_to_write(self) -> list[int]:
        if any(field.kind.is_by_period for field in self.fields):
            return list(range(min(self.blocks), len(self._simulation.period_ends)))
        return list(self.blocks)

    def _add_multiplier_option(self) -> None:
        self.file.set_option("aux", None)
        self.file.set_option("auxiliary", " ".join(map(spelled, [*self._auxiliary, self._multiplier])))
        self.file.set_option("auxmultname", self._multiplier)


class ListFile(BoundaryFile):
    """A package that has a row for each cell."""

    def __init__(self, package: Package, file: InputFile, simulation: Simulation, grid: Grid) -> None:
        super().__init__(package, file, simulation, grid)
        self._ids = len(grid.shape)
        self._end = self._ids + _VALUES[package.kind] + len(self._auxiliary)
        self._row_nodes = cache(self._nodes_of)

    @property
    def factor_column(self) -> int:
        if not self._own_multiplier:
            return -1
        return self._column_of(self._own_multiplier)

    def nodes(self, period: int | None = None, idle_too: bool = True) -> Indices:
        given = list(self.blocks) if period is None else [self._in_force(period)]
        found = [np.zeros(0, np.int64)]
        for block in (block for block in given if block is not None):
            nodes = self._row_nodes(block)
            if not idle_too:
                nodes = nodes[np.array([number_in(line, self._ids) != 0 for line in self.blocks[block]], bool)]
            found.append(nodes)
        return np.unique(np.concatenate(found))

    def obstacle_to_multipliers(self) -> str:
        if any(len(words_of(line)) < self._end for line in self._lines()):
            return "some of its rows lack a value"
        if self._own_multiplier and any(np.isnan(number_in(line, self.factor_column)) for line in self._lines()):
            return _TIME_SERIES
        return ""

    def obstacle_to_levels(self) -> str:
        if self.package.kind == "chd" and self._own_multiplier:
            return "its heads have an AUXMULTNAME"
        if any(np.isnan(number_in(line, self._ids)) for line in self._lines()):
            return "its heads are time series"
        return ""

    def numbers(self, position: int) -> dict[int, tuple[Indices, Array]]:
        """Give each block's cells, and their numbers at a position after the cell. A time series gives NaN."""
        column = self._ids + position
        return {
            period: (self._row_nodes(period), np.array([number_in(line, column) for line in lines]))
            for period, lines in self.blocks.items()
        }

    def room_below(self) -> Array:
        grid = self._grid
        room = np.full(len(grid.active), np.inf)
        depth_name = self.file.options().get("auxdepthname", [""])[0].lower()
        for block, lines in self.blocks.items():
            nodes = self._row_nodes(block)
            lowest = np.where(grid.can_dry[nodes], grid.bottom[nodes], -np.inf)
            if self.package.kind == "riv":
                lowest = np.fmax(lowest, [number_in(line, self._ids + 2) for line in lines])
            if depth_name:  # a negative depth reaches below the drain
                column = self._column_of(depth_name)
                lowest -= np.fmin([number_in(line, column) for line in lines], 0)
            np.minimum.at(room, nodes, [number_in(line, self._ids) for line in lines] - lowest)
        return room[self.nodes()]

    def rewrite(self, write_array: ArrayWriter) -> Slots:
        slots = Slots()
        levels = [field for field in self.fields if field.kind.effect is Effect.LEVEL]
        multipliers = [field for field in self.fields if field not in levels]
        blocks = {}
        for period in self._periods_to_write():
            given = self._in_force(period)
            assert given is not None
            nodes = self._row_nodes(given)
            moved = [field.parameters(nodes, period).tolist() for field in levels]
            scaled = [field.parameters(nodes, period).tolist() for field in multipliers]
            blocks[period] = lines = list(self.blocks[given])
            for row, line in enumerate(self.blocks[given]):
                if levels:
                    lines[row] = slots.in_place_of(line, self._ids, [moved[0][row]], is_sum=True)
                if multipliers:
                    factor = number_in(line, self.factor_column) if self._own_multiplier else 1.0
                    slots.new([sources[row] for sources in scaled], factor)
                    lines[row] = with_slot_before(lines[row], self._end)
        set_period_lines(self.file, blocks)
        if multipliers:
            self._add_multiplier_option()
        return slots

    def _column_of(self, auxiliary: str) -> int:
        names = [name.lower() for name in self._auxiliary]
        return self._end - len(names) + names.index(auxiliary)

    def _lines(self) -> list[str]:
        return [line for lines in self.blocks.values() for line in lines]

    def _nodes_of(self, block: int) -> Indices:
        ids = np.array([words_of(line)[: self._ids] for line in self.blocks[block]], int).reshape(-1, self._ids)
        return np.ravel_multi_index(tuple(ids.T - 1), self._grid.shape)

    def _read_blocks(self) -> dict[int, list[str]]:
        blocks = {}
        for block in self.file.blocks("period"):
            if (period := int(block.suffix[0]) - 1) < len(self._simulation.period_ends):
                try:
                    blocks[period] = list(self.file.contents(block, self._simulation.folder))
                except BinaryList:
                    blocks[period] = self._binary_lines(block)
        return blocks

    def _binary_lines(self, block: InputBlock) -> list[str]:
        _, words = next(self.file.rows(block))
        count = _VALUES[self.package.kind] + len(self._auxiliary)
        record = np.dtype([("cell", "<i4", (len(self._grid.shape),)), ("values", "<f8", (count,))])
        rows = np.fromfile(self._simulation.folder / words[1], record)
        pairs = zip(rows["cell"].tolist(), rows["values"].tolist())
        return ["  " + " ".join(map(repr, [*cell, *values])) for cell, values in pairs]


class ArrayFile(BoundaryFile):
    """An RCH package that has arrays over the places in plan."""

    def nodes(self, period: int | None = None, idle_too: bool = True) -> Indices:
        if not self.blocks or (period is not None and period < min(self.blocks)):
            return np.zeros(0, np.int64)
        return np.flatnonzero(self._grid.active.reshape(-1, len(self._grid.centres)).any(axis=0))

    def obstacle_to_multipliers(self) -> str:
        for period in self.blocks:
            lines = self._own_multiplier_lines(period)
            if lines and "timearrayseries" in lines[0].lower():
                return _TIME_SERIES
        return ""

    def rewrite(self, write_array: ArrayWriter) -> Slots:
        places = np.arange(len(self._grid.centres))
        pattern = next((field for field in self.fields if field.kind.extent is Extent.PLACE), None)
        slots = Slots()
        blocks = {}
        name = ""
        factors = np.ones(len(places))
        for period in self._periods_to_write():
            if own := self._own_multiplier_lines(period):
                factors = read_array(own[1:], self._simulation.folder, len(places))
            if own or not name or (pattern and pattern.kind.is_in_time):
                sources = pattern.parameters(places, period) if pattern else np.full(len(places), -1)
                name = write_array(self.package.name, sources, factors)
            control = f"    OPEN/CLOSE {name}"
            for field in (field for field in self.fields if field.kind.is_independent):
                control += f" FACTOR {slots.new(field.parameters(places[:1], period).tolist())}"
            blocks[period] = [*self.blocks.get(period, ()), f"  {self._multiplier}", control]
        set_period_lines(self.file, blocks)
        self._add_multiplier_option()
        return slots

    def _own_multiplier_lines(self, period: int) -> list[str]:
        """Give a block's lines from the name of the user's multiplier on, if it has that."""
        lines = self.blocks.get(period, [])
        starts = (row for row, line in enumerate(lines) if words_of(line)[0].lower() == self._own_multiplier)
        return lines[next(starts, len(lines)) :]


def boundary_file(package: Package, simulation: Simulation, grid: Grid) -> BoundaryFile | str:
    """Read a package's file, or else say why its parameters cannot be estimated."""
    file = InputFile(package.path)
    options = file.options()
    if "readarraygrid" in options:
        return _GRID_ARRAYS
    kind = ArrayFile if "readasarrays" in options else ListFile
    boundary = kind(package, file, simulation, grid)
    if not len(boundary.nodes()):
        return "it has no cells"
    return boundary
