"""What the search saves. The field names are a saved format."""

from dataclasses import dataclass, field

import numpy as np

from bgapest.core.arrays import Array, nothing
from bgapest.core.events import Finding
from bgapest.inversion.search.broyden import Correction
from bgapest.inversion.search.damping import StepControl
from bgapest.inversion.search.point import Point
from bgapest.inversion.search.relaxation import Relaxation
from bgapest.inversion.state import State


@dataclass
class Progress:
    """How far the search has come, and how much is left to gain."""

    jacobians: int = 0
    steps_on_jacobian: int = 0
    rounds_on_jacobian: int = 0  # of trials, whether or not they led to a step
    refits_on_jacobian: int = 0
    gain_on_jacobian: float = 0.0  # in phi, of all the steps
    was_blocked: bool = False  # a trial on this Jacobian has failed
    predicted_gain: float = 0.0  # in phi, of an undamped step
    refit_gain: float | None = None  # of the last structural fit on this Jacobian; None until one is made


@dataclass
class Corrections:
    """Corrections of rank one to a Jacobian, one in each row."""

    misses: Array = field(default_factory=nothing)
    weights: Array = field(default_factory=nothing)

    def listed(self) -> list[Correction]:
        """Give the corrections, in the order in which they were made."""
        return list(map(Correction, self.misses, self.weights))

    def extended(self, more: list[Correction]) -> "Corrections":
        """Give these corrections, and some more."""
        every = [*self.listed(), *more]
        return Corrections(np.array([one.miss for one in every]), np.array([one.weights for one in every]))


@dataclass
class Ending:
    """Why the search ends, and the standard errors at its last estimate."""

    verdict: str = ""  # becomes `State.stop`
    obstacle: Finding | None = None  # of the kind "failed run", "unwritable step" or "rounding"
    jacobian_fault: Finding | None = None  # that its check at the estimate has found
    log_structure_errors: Array = field(default_factory=nothing)
    beta_errors: Array = field(default_factory=nothing)


@dataclass
class Probes:
    """What the runs that check the forecasts have shown (`sources/forecast_probes.py`)."""

    count: int | None = None  # that succeeded; None if no forecast needs any
    dominated: list[int] = field(default_factory=list)  # the observations whose variance is mostly from the probes


@dataclass
class SearchState(State):
    """The state of the search. A source of Jacobians may add to it."""

    point: Point = field(default_factory=Point)  # `values` is its rounded physical form
    control: StepControl = field(default_factory=StepControl)
    progress: Progress = field(default_factory=Progress)
    corrections: Corrections = field(default_factory=Corrections)
    repair: Corrections = field(default_factory=Corrections)  # of all the model's own Jacobians
    relaxation: Relaxation = field(default_factory=Relaxation)
    ending: Ending = field(default_factory=Ending)
    probes: Probes = field(default_factory=Probes)
