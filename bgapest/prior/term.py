"""The interface of a term of the prior. An association's covariance is the sum of its terms."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

from bgapest.core.options import Option
from bgapest.core.settings import Settings
from bgapest.core.structure import StructuralParameter, Structure
from bgapest.prior.anisotropy_fit import FittedAnisotropy
from bgapest.prior.correlations import Covariance
from bgapest.prior.geometry import Anisotropy
from bgapest.prior.points import PointSet
from bgapest.prior.variograms import Variogram


@dataclass(frozen=True)
class AssociationInput:
    """What the case says of one beta association's prior."""

    label: int
    points: PointSet
    variogram: Variogram
    thetas: tuple[StructuralParameter, ...]  # the variogram's
    linear_length: float = 0.0  # L of the linear variogram, which is one number for the whole case
    anisotropy: Anisotropy | FittedAnisotropy | None = None  # if it is not that of the points


class PriorTerm(ABC):
    """One additive part of an association's covariance, as a function of its structural parameters."""

    options: ClassVar[tuple[Option, ...]] = ()  # become keywords of algorithmic_cv, and flags
    parameters: tuple[StructuralParameter, ...]

    @classmethod
    @abstractmethod
    def of(cls, association: AssociationInput, settings: Settings) -> Self | None:
        """Make the term for one association, or give None if the case does not ask for it."""

    @abstractmethod
    def covariance(self, structure: Structure) -> Covariance:
        """Give the term at these values of the structural parameters."""

    @abstractmethod
    def derivatives(self, structure: Structure) -> dict[str, Covariance]:
        """Give the term's derivative by the log of each of its parameters, by name."""
