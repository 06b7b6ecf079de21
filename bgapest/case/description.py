"""A case after checking. Nothing in it changes, its arrays included."""

from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.settings import Settings
from bgapest.core.transform import Transform
from bgapest.pest.interface import Interface
from bgapest.prior.geometry import Anisotropy
from bgapest.prior.variograms import Variogram
from bgapest.text.names import Names


@dataclass(frozen=True, eq=False)
class Frozen:
    def __post_init__(self) -> None:
        for field in fields(self):
            if isinstance(value := getattr(self, field.name), np.ndarray):
                value.setflags(write=False)


@dataclass(frozen=True, eq=False)
class Parameters(Frozen):
    """`group` indexes `group_names` and `derinc`. `association` holds each parameter's BetaAssoc."""

    names: Names
    start: Array
    group: Indices
    group_names: Names
    derinc: Array
    association: Indices
    coordinates: Array


@dataclass(frozen=True, eq=False)
class Observations(Frozen):
    names: Names
    values: Array
    weights: Array
    group: Indices
    group_names: Names


@dataclass(frozen=True, eq=False)
class Association(Frozen):
    """`search_alpha` is the thetas' power transform, if any. `grid` is (Nrow, Ncol, Nlay), with Toep_flag=1."""

    label: int
    members: Indices
    transform: str
    alpha: float
    variogram: Variogram
    thetas: tuple[float, ...]
    estimated: tuple[bool, ...]
    search_alpha: float | None
    anisotropy: Anisotropy
    grid: tuple[int, int, int] | None
    grid_place: str


@dataclass(frozen=True, eq=False)
class MeanPrior(Frozen):
    """In estimation space, one entry per association."""

    form: int
    values: Array
    covariance: Array


@dataclass(frozen=True)
class ErrorTerm:
    sig: float
    estimated: bool
    prior_variance: float
    search_alpha: float | None


@dataclass(frozen=True, eq=False)
class Case(Frozen):
    """`mean_prior` is None for unknown means. `theta_covariance` covers the estimated thetas, if they have a prior."""

    path: Path
    settings: Settings
    parameters: Parameters
    observations: Observations
    associations: tuple[Association, ...]
    mean_prior: MeanPrior | None
    theta_covariance: Array | None
    error: ErrorTerm
    interface: Interface
    warnings: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.path.stem if self.path.suffix.lower() == ".bgp" else self.path.name

    def output(self, suffix: str) -> Path:
        return self.path.with_name(f"{self.name}.{suffix}")

    @property
    def estimates_structure(self) -> bool:
        return self.error.estimated or any(any(association.estimated) for association in self.associations)

    @property
    def transform(self) -> Transform:
        count = len(self.parameters.names)
        log, power, alpha = np.zeros(count, bool), np.zeros(count, bool), np.ones(count)
        for association in self.associations:
            log[association.members] = association.transform == "log"
            power[association.members] = association.transform == "power"
            alpha[association.members] = association.alpha
        return Transform(log, power, alpha)
