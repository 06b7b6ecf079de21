"""All that a report shows. Whatever the run's files do not tell is None or empty."""

from dataclasses import dataclass, field

from bgapest.core.arrays import Array
from bgapest.core.events import Iteration


@dataclass(frozen=True)
class Course:
    """How a run went. `converged` and `reason` hold only if it is over."""

    iterations: list[Iteration]
    structure: dict[str, list[tuple[int, float]]]  # each one's values as (iterations done, value), from the start
    unknown_means: int
    converged: bool
    reason: str
    warnings: list[str]

    @property
    def sig(self) -> float:
        return self.structure.get("error variance (sig)", [(0, float("nan"))])[-1][1]


@dataclass(frozen=True)
class Field:
    """One association. `sd` is in estimation space. `active_bounds` is +1 at a lower bound, -1 at an upper one."""

    label: str
    names: list[str]
    transform: str
    points: Array | None
    group: str = "value"
    values: Array | None = None
    limits: tuple[Array, Array] | None = None
    sd: Array | None = None
    active_bounds: Array | None = None
    sampled: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Fit:
    """`errors` are standard deviations, infinite for a forecast. `spreads` has their prior and posterior sd."""

    names: list[str]
    groups: Array
    modelled: Array
    measured: Array
    errors: Array | None
    misfit: float
    spreads: tuple[Array, Array] | None = None


@dataclass(frozen=True)
class Ensemble:
    name: str
    diagnostics: list[tuple[str, str]]
    warnings: list[str]
    fields: list[Field]
    cloud: Array | None  # for the scaling plot
    forecasts: list[tuple[object, ...]]


@dataclass
class Contents:
    """`step` names the tables that are shown, and `changed` the input that differs from the run's."""

    name: str
    course: Course | None = None
    step: str = ""
    over: bool = False
    changed: str = ""
    fields: list[Field] = field(default_factory=list)
    fit: Fit | None = None
    ensembles: list[Ensemble] = field(default_factory=list)
    scaled_on: str = ""
    notes: list[str] = field(default_factory=list)
