"""All that a report shows. Whatever the run's files do not tell is None or empty."""

from dataclasses import dataclass, field

from bgapest.core.arrays import Array
from bgapest.report.run_files import Record


@dataclass(frozen=True)
class Field:
    """One association. `sd` is in estimation space. `sides` is +1 at a lower bound and -1 at an upper one."""

    label: str
    names: list[str]
    transform: str
    points: Array | None
    group: str = "value"
    values: Array | None = None
    limits: tuple[Array, Array] | None = None
    sd: Array | None = None
    sides: Array | None = None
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
    record: list[str]
    fields: list[Field]
    cloud: Array | None  # for the scaling plot
    forecasts: list[tuple[object, ...]]


@dataclass
class Contents:
    """`stop` is a driver's reason in words, and `converged` None while the run is not over."""

    name: str
    record: Record | None = None
    step: str = ""
    converged: bool | None = None
    stop: str = ""
    changed: str = ""
    unknown_means: int = 0
    fields: list[Field] = field(default_factory=list)
    fit: Fit | None = None
    ensembles: list[Ensemble] = field(default_factory=list)
    scaled_on: str = ""
    notes: list[str] = field(default_factory=list)
