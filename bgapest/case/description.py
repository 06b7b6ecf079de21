"""A case after checking. Nothing in it changes, its arrays included."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, ByteStrings, Indices, Mask
from bgapest.core.bounds import Bounds
from bgapest.core.matrices import Matrix
from bgapest.core.settings import Settings
from bgapest.core.structure import SIG, theta_name
from bgapest.core.transform import Transform
from bgapest.pest.interface import Interface
from bgapest.prior.geometry import Anisotropy
from bgapest.prior.space_time import Layout
from bgapest.prior.variograms import Variogram
from bgapest.text.names import Names


@dataclass(frozen=True, eq=False)
class Frozen:
    """The base of the parts of a case, which makes their arrays read-only."""

    def __post_init__(self) -> None:
        for one in fields(self):
            if isinstance(value := getattr(self, one.name), np.ndarray):
                value.setflags(write=False)


@dataclass(frozen=True, eq=False)
class Parameters(Frozen):
    """The parameters that are estimated.

    `group` indexes `group_names` and `derinc`. `association` holds each parameter's BetaAssoc.

    `bounds` are as written; `Case.bounds` has those that count.
    """

    names: Names
    start: Array
    group: Indices
    group_names: Names
    derinc: Array
    association: Indices
    coordinates: Array
    covariate_names: tuple[str, ...]
    covariates: Array
    bounds: tuple[Array, Array] | None
    derinclb: Array | None = None  # by group
    prior_mean: Array | None = None  # physical; an infinity stands for none
    totals: Mapping[str, ByteStrings] = field(default_factory=dict)  # the total that each is part of, by column
    total_weights: Array | None = None


@dataclass(frozen=True, eq=False)
class Listing(Frozen):
    """Every row of `parameter_data`, if some are fixed, tied or scaled. `source` indexes the estimated parameters."""

    names: Names
    group: Indices
    group_names: Names
    association: Indices
    estimated: Mask
    source: Indices
    ratio: Array
    constant: Array
    scale: Array
    offset: Array

    def expand(self, values: Array) -> Array:
        """Give every row's value, before its scale and offset, from those of the estimated parameters."""
        return self.constant + self.ratio * np.where(self.ratio != 0, values[self.source], 0)


@dataclass(frozen=True, eq=False)
class Observations(Frozen):
    """The observations, with their weights and groups, and any places, sites and times."""

    names: Names
    values: Array
    weights: Array
    group: Indices
    group_names: Names
    named_forecasts: Indices
    places: Array | None = None  # (n, 2), with an infinity for none; so too for `times`
    sites: Names | None = None
    times: Array | None = None
    sides: Array | None = None  # -1 if the true reading is less than the value, +1 if greater, and 0 if equal
    # The columns of observation_groups that set the fitted errors: NaN to fit a term, and 0 to switch it off.
    error_choices: Mapping[str, Array] = field(default_factory=dict)
    dry_levels: Array | None = None  # that stand in for a flag; an infinity stands for none

    @property
    def forecasts(self) -> Indices:
        """The forecasts: those that the user named, or else all observations of weight 0."""
        if len(self.named_forecasts):
            return self.named_forecasts
        return np.flatnonzero(self.weights == 0)


@dataclass(frozen=True, eq=False)
class TimePrior:
    """An association's times, with the variogram among them. `length` is infinite if that has none."""

    layout: Layout
    variogram: Variogram
    length: float
    is_fitted: bool


@dataclass(frozen=True)
class Nested:
    """A further structure of an association's variogram. Without an `anisotropy`, it takes the association's."""

    variogram: Variogram
    thetas: tuple[float, ...]
    is_fitted: bool
    anisotropy: Anisotropy | None


@dataclass(frozen=True, eq=False)
class Association(Frozen):
    """A beta association: parameters that share a mean and a variogram.

    `search_alpha` is the thetas' power transform, if any. `grid` is (Nrow, Ncol, Nlay), with Toep_flag=1.

    `shares` is the position of the association whose thetas this one takes.
    """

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
    shares: int | None = None
    in_time: TimePrior | None = None
    nested: tuple[Nested, ...] = ()
    sds: Array | None = None  # that multiply each member's prior sd
    is_on_sphere: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether its prior is one variogram on a plane, as in bgaPEST 1.0."""
        return not (self.in_time or self.nested or self.is_on_sphere) and self.sds is None

    @property
    def is_fitted(self) -> bool:
        """Whether any of its thetas is fitted."""
        parts = [*self.nested, self.in_time]
        return any(self.estimated) or any(part.is_fitted for part in parts if part)

    @property
    def theta_names(self) -> list[str]:
        """The names of its thetas, as structural parameters."""
        return [theta_name(theta, self.label) for theta in self.variogram.theta_names]


@dataclass(frozen=True, eq=False)
class MeanPrior(Frozen):
    """The prior of the means, in estimation space and with one entry for each association.

    A mean that is unknown has an infinite variance.
    """

    form: int
    values: Array
    covariance: Array

    @property
    def is_known(self) -> Mask:
        """Which means have a prior."""
        return np.isfinite(np.diag(self.covariance))


@dataclass(frozen=True, eq=False)
class CorrelatedErrors(Frozen):
    """The covariance of the errors that are not independent. `members` are counted observations, in rising order."""

    members: Indices
    covariance: Array
    file: str


@dataclass(frozen=True, eq=False)
class Categories(Frozen):
    """A training image, with its facies.

    `image` holds positions in `codes` and `values`, as (z, y, x). `cells` has each parameter's (z, y, x).
    """

    image: np.ndarray
    cells: Indices
    codes: Indices
    values: Array


@dataclass(frozen=True, eq=False)
class HardData(Frozen):
    """The parameters whose values are known.

    `values` are physical, or else facies codes. `places` say where each stands in the input.
    """

    members: Indices
    values: Array
    places: tuple[str, ...]


@dataclass(frozen=True)
class EpistemicError:
    """The block epistemic_error_term: the error variance sig, and how it is fitted."""

    sig: float
    estimated: bool
    prior_variance: float
    search_alpha: float | None


@dataclass(frozen=True, eq=False)
class Case(Frozen):
    """All that a control file says.

    `mean_prior` is None for unknown means. `theta_covariance` covers the estimated thetas, if they have a prior.
    """

    path: Path
    settings: Settings
    parameters: Parameters
    observations: Observations
    associations: tuple[Association, ...]
    mean_prior: MeanPrior | None
    theta_covariance: Array | None
    error: EpistemicError
    interface: Interface
    warnings: tuple[str, ...]
    correlated_errors: CorrelatedErrors | None = None
    flags: tuple[tuple[str, object], ...] = ()
    listing: Listing | None = None
    sampling: tuple[tuple[str, Any], ...] = ()
    categories: Categories | None = None
    hard_data: HardData | None = None
    bounds: Bounds | None = None
    unused_keywords: tuple[str, ...] = ()  # that the case has, but its method does not use
    matrix: Matrix | None = None  # the model, if that is linear and given as such

    @property
    def name(self) -> str:
        """The stem of all the case's output files."""
        return case_name(self.path)

    def output(self, suffix: str) -> Path:
        """Give the path of the output file with this suffix."""
        return self.path.with_name(f"{self.name}.{suffix}")

    @property
    def estimates_structure(self) -> bool:
        """Whether any theta, or sig, is fitted."""
        is_fitted = any(association.is_fitted for association in self.associations)
        return is_fitted or self.error.estimated or bool(self.settings.fit_anisotropy)

    @property
    def structure_names(self) -> list[str]:
        """The names of the structural parameters that bgaPEST 1.0 has, in its order."""
        thetas = [name for association in self.associations for name in association.theta_names]
        return [*thetas, SIG]

    @property
    def transform(self) -> Transform:
        """The transform of every parameter, with any PriorMean taken out."""
        count = len(self.parameters.names)
        log = np.zeros(count, bool)
        power = np.zeros(count, bool)
        alpha = np.ones(count)
        for association in self.associations:
            log[association.members] = association.transform == "log"
            power[association.members] = association.transform == "power"
            alpha[association.members] = association.alpha
        plain = Transform(log, power, alpha)
        centre = self.parameters.prior_mean
        if centre is None:
            return plain
        return Transform(log, power, alpha, np.where(np.isinf(centre), 0, plain.forward(centre)))


def case_name(path: Path) -> str:
    """Give a control file's name without its extension."""
    if path.suffix.lower() == ".bgp":
        return path.stem
    return path.name
