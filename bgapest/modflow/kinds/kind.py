"""The interface of a kind of parameter that `--estimate` offers."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING, ClassVar

if TYPE_CHECKING:
    from bgapest.modflow.parameters import ModelParameters


class Extent(Enum):
    """What one parameter of a field stands for."""

    CELL = "one cell"
    PLACE = "all cells at one place in plan"
    PACKAGE = "a whole package"


class Effect(Enum):
    """How a parameter enters MODFLOW's equations, which tells the adjoint how to find its derivatives."""

    CONDUCTION = "it is read once, and moves the flows between its cell and the neighbours"
    LOCAL = "it is read once, and moves only what happens in its own cell"
    MULTIPLIER = "it scales a boundary's flow"
    LEVEL = "it is added to a boundary's head"
    DELAYED = "it acts through a memory that the adjoint cannot follow, so it takes a run of its own"


@dataclass(frozen=True)
class FieldKind:
    """One kind of field. Its `name` is a saved format. In the `title`, {package} stands for the package's name.

    `variance` is that of ln p, or of p in square metres if it is not logged. A value above `most` is impossible.
    """

    name: str
    title: str
    variance: float
    extent: Extent
    effect: Effect
    is_by_period: bool = False
    most: float = math.inf

    @property
    def is_logged(self) -> bool:
        """Whether its log is estimated."""
        return self.effect is not Effect.LEVEL

    @property
    def is_in_time(self) -> bool:
        """Whether it is a field in space and time, whose values are correlated in both."""
        return self.is_by_period and self.extent is Extent.PLACE

    @property
    def is_independent(self) -> bool:
        """Whether its values go by period, and are independent of each other."""
        return self.is_by_period and not self.is_in_time

    @property
    def is_property(self) -> bool:
        """Whether it is a property of the aquifer's cells, and so can have zones."""
        return self.extent is Extent.CELL and self.effect in (Effect.CONDUCTION, Effect.LOCAL)


class Kind(ABC):
    """One word of `--estimate`, with the kinds of field that it brings."""

    flag: ClassVar[str]
    fields: ClassVar[tuple[FieldKind, ...]]

    @abstractmethod
    def add_to(self, parameters: "ModelParameters") -> None:
        """Add its fields for one flow model, and make room for them in the simulation's files."""
