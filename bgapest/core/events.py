"""What the model runner and the numerics report as they go. `output/` does the writing."""

from collections.abc import Callable
from dataclasses import dataclass

from bgapest.core.arrays import Array
from bgapest.core.structure import Structure


@dataclass(frozen=True)
class Notice:
    """A line for the user. One that `is_essential` must reach a user who sees nothing but warnings."""

    text: str
    warning: bool = False
    is_essential: bool = False


@dataclass(frozen=True)
class Finding:
    """A reason to distrust a result. Programs go by `kind`, which stays the same; `text` is for people."""

    kind: str
    text: str


@dataclass(frozen=True)
class RunsDone:
    """The news that `done` of the `total` model runs (or samples) of one batch have ended.

    A batch without a title is not shown.
    """

    title: str
    done: int
    total: int
    unit: str = "model run"


@dataclass(frozen=True)
class Iteration:
    """One entry of the record."""

    outer: int
    inner: int
    misfit: float
    regularisation: float

    @property
    def total(self) -> float:
        """The whole objective phi."""
        return self.misfit + self.regularisation


@dataclass(frozen=True)
class Refit:
    """New values of the structural parameters."""

    structure: Structure
    converged: bool


@dataclass(frozen=True)
class Iterated:
    """An iteration with its parameter values (physical space) and simulated observations."""

    iteration: Iteration
    values: Array
    simulated: Array


Event = Notice | RunsDone | Iterated | Refit
Listener = Callable[[Event], None]
