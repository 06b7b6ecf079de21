"""The interface of a package that the adjoint follows."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.modflow.adjoint.library import Library, Part, user_nodes
from bgapest.modflow.adjoint.wiring import Wiring
from bgapest.modflow.layout import Series
from bgapest.modflow.simulation import Model, Package

Observed = list[tuple[int, Series]]  # each with its number in the layout
_OF_A_MOVER = ("QFORMVR", "QTFORMVR", "QTOMVR", "QFROMMVR", "QFROMMVR0")
_RELATIVE_STEP = 1e-6


@dataclass(frozen=True, eq=False)
class OpenModel:
    """A model in the library. Its unknowns are numbered from `start` on."""

    library: Library
    model: Model
    start: int

    @cached_property
    def memory(self) -> Part:
        """Its own variables."""
        return Part(self.library, self.model.name)

    @cached_property
    def nodes(self) -> Indices:
        """The user's node for each of its cells."""
        return user_nodes(self.library, self.model.name)

    def unknowns(self, cells: Indices) -> Indices:
        """Give the unknowns of some of its cells, and -1 for a cell of -1."""
        return np.where(cells < 0, -1, self.start + cells)

    def unknowns_at(self, nodes: Indices) -> Indices:
        """Give the unknowns at some of the user's nodes, or -1 where the model has no cell."""
        cells = np.minimum(np.searchsorted(self.nodes, nodes), len(self.nodes) - 1)
        return np.where(self.nodes[cells] == nodes, self.start + cells, -1)


class FollowedPackage(ABC):
    """A package of an open model. After `declare`, `features` has its entries, reaches, lakes or wells."""

    kinds: ClassVar[tuple[str, ...]]
    changing: ClassVar[tuple[str, ...]] = ()  # the arrays that a formulation changes, and that matter to the next
    settings: ClassVar[dict[str, float]] = {}  # that hold while it is differenced
    outputs: ClassVar[tuple[str, ...]] = ()  # the types in an OBS file whose derivatives it gives
    boundnames: ClassVar[str] = "BOUNDNAME_CST"

    def __init__(self, model: OpenModel, package: Package, observed: Observed) -> None:
        self.model = model
        self.package = package
        self.observed = observed
        self.memory = Part(model.library, model.model.name, package.name)
        self.features: Indices = np.zeros(0, np.int64)

    @abstractmethod
    def declare(self, wiring: Wiring) -> None:
        """Declare its unknowns, its parts and its series, for the time step that has just been solved."""

    def saved(self) -> list[Array]:
        """Give the arrays that must be put back before each formulation."""
        return self.memory.present("HCOF", "RHS", *_OF_A_MOVER, *self.changing)

    def while_differenced(self) -> Iterator[tuple[Array, Array | float]]:
        """Give each variable that is set while it is differenced, with its value."""
        for name, value in self.settings.items():
            yield self.memory[name], value

    def providers(self) -> Indices:
        """Give the feature of each of its providers, as a mover numbers them."""
        return self.features

    @property
    def has_mover(self) -> bool:
        """Whether it has the option MOVER."""
        return bool(self.memory.number("IMOVER"))

    def cells(self) -> Indices:
        """Give the unknown of each entry's cell, or -1."""
        return self.model.unknowns(self.memory.indices("NODELIST")[: self.memory.number("NBOUND")])

    def named(self, name: str) -> Indices:
        """Give the entries that have a boundname."""
        names = self.model.library.names(f"{self.memory.path}/{self.boundnames}")
        return np.flatnonzero(names[: self.memory.number("NBOUND")] == name)

    def observe(
        self, wiring: Wiring, number: int, name: str, places: Indices, features: Indices, sign: float = 1
    ) -> None:
        """Make a series the sum of some entries of an array, as they stand once the flows are worked out."""
        if len(places) and name in self.memory and len(self.memory[name]):
            is_late = name not in _OF_A_MOVER and name not in self.changing
            wiring.series_of_parts.add(number, wiring.add_parts(self.memory[name], places, features, is_late), sign)


def flow_steps(flows: Array) -> Array:
    """Give the steps by which flows are nudged. A flow of 0 takes its size from the others."""
    return _RELATIVE_STEP * np.maximum(np.abs(flows), 1e-3 * np.abs(flows).max(initial=0) or 1e-3)


def level_step(levels: Array) -> float:
    """Give the step by which heads or concentrations are nudged: well above their round-off, and below any bend."""
    return _RELATIVE_STEP * max(float(np.abs(levels).max(initial=0)) / 30, 1.0)
