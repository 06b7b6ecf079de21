"""A sampling job's state, which is all that a resume needs besides the samples themselves."""

from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.inversion.driver import nothing


@dataclass
class Tally:
    """The field names are part of the saved format.

    `chain_of` has each sample's chain, or -1 while its slot is empty. `walks` are the live chains (see `Walk`),
    with their `fields` and `simulated` observations as rows. `proposals` and `moves` leave the burn-in out.
    """

    chain_of: Indices
    phase: str = "draw"
    walks: list[dict[str, Any]] = field(default_factory=list)
    fields: Array = field(default_factory=nothing)
    simulated: Array = field(default_factory=nothing)
    started: int = 0
    evaluated: int = 0
    runs: int = 0
    failures: int = 0
    outside: int = 0
    above_maximum: int = 0
    proposals: int = 0
    moves: int = 0
    step_sizes: list[float] = field(default_factory=list)
    capped: bool = False

    @classmethod
    def empty(cls, count: int) -> "Tally":
        return cls(np.full(count, -1))

    @property
    def filled(self) -> Indices:
        return np.flatnonzero(self.chain_of >= 0)


class Rows(Protocol):
    """Where samples go, one row to a slot."""

    def put(self, slot: int, row: Array) -> None: ...

    def get(self, slot: int) -> Array: ...
