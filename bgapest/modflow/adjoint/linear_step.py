"""One time step of a simulation, linearised."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class LinearStep:
    """The sparse derivatives of a step's equations F(x, x_old, s) = 0, and of its series.

    x are the step's unknowns, and x_old those of the step before. s are the parameters, in estimation space.
    """

    by_unknowns: Any
    by_old: Any
    by_parameters: Any
    series_by_unknowns: Any
    series_by_old: Any
    series_by_parameters: Any


Steps = Sequence[LinearStep]
