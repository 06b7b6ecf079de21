"""The interface of an error term: a covariance that is added to that of the stated errors."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from bgapest.core.arrays import Array, Indices, nothing
from bgapest.core.deferred import Generator
from bgapest.core.options import Option
from bgapest.core.settings import Settings
from bgapest.core.structure import StructuralParameter, Structure
from bgapest.inversion.errors.series import SiteProcess
from bgapest.inversion.observed import Observed


@dataclass(frozen=True, eq=False)
class AddedErrors:
    """The covariance G = diag(diagonal) + factor factor', for all n observations and in their own units.

    `diagonal` is (n,) and `factor` is (n, K). Both are empty if there are no such errors.
    """

    diagonal: Array = field(default_factory=nothing)
    factor: Array = field(default_factory=nothing)

    def __bool__(self) -> bool:
        return bool(len(self.diagonal))

    def multiply(self, array: Array) -> Array:
        """Give G times (n,) or (n, j)."""
        return (array.T * self.diagonal).T + self.factor @ (self.factor.T @ array)

    def variances(self) -> Array:
        """Give the diagonal of G."""
        return self.diagonal + np.square(self.factor).sum(axis=1)

    def draw(self, random: Generator) -> Array:
        """Draw (n,) errors from N(0, G)."""
        count, rank = self.factor.shape
        shared = self.factor @ random.standard_normal(rank)
        return shared + np.sqrt(self.diagonal) * random.standard_normal(count)


def summed(parts: Sequence[AddedErrors]) -> AddedErrors:
    """Give the covariance of the sum of independent errors."""
    parts = [part for part in parts if part]
    if not parts:
        return AddedErrors()
    if len(parts) == 1:
        return parts[0]
    diagonal = np.sum([part.diagonal for part in parts], axis=0)
    return AddedErrors(diagonal, np.hstack([part.factor for part in parts]))


def independent(variances: Array) -> AddedErrors:
    """Give the covariance of errors that have these (n,) variances, and nothing in common."""
    return AddedErrors(variances, np.zeros((len(variances), 0)))


Part = AddedErrors | SiteProcess  # the two forms that a term's covariance can take


@dataclass(frozen=True, eq=False)
class ProcessChange:
    """The difference between the covariances of two processes."""

    before: SiteProcess
    after: SiteProcess

    def multiply(self, array: Array) -> Array:
        """Give the difference times (n,) or (n, j)."""
        return self.after.multiply(array) - self.before.multiply(array)

    def quadratic_shares(self, array: Array) -> Array:
        """Give the (n,) parts of trace(array' difference array)."""
        return self.after.quadratic_shares(array) - self.before.quadratic_shares(array)


@dataclass(frozen=True, eq=False)
class Derivative:
    """The derivative of a term by the value of each parameter in `names`: its factor times its block of `matrix`.

    With several names, `owners` has each observation's place among them, or -1. Errors of different owners must be
    independent. Without `owners`, the one name has the whole matrix.
    """

    names: tuple[str, ...]
    matrix: Part | ProcessChange
    factors: Array | float = 1.0
    owners: Indices | None = None


class ErrorTerm(ABC):
    """One additive part of the error covariance, as a function of the structural parameters."""

    options: ClassVar[tuple[Option, ...]] = ()  # become keywords of algorithmic_cv, and flags
    columns: ClassVar[tuple[Option, ...]] = ()  # become columns of observation_groups
    is_left_out: ClassVar[bool] = False  # it is part of the modelled values, and not of the readings
    parameters: tuple[StructuralParameter, ...] = ()  # that the term brings with it

    @classmethod
    def of(cls, observed: Observed, settings: Settings) -> Self | None:
        """Make the term for a case, or give None if the case does not ask for it."""
        return None

    @abstractmethod
    def covariance(self, structure: Structure) -> Part:
        """Give the term at these values of the structural parameters."""

    def derivatives(self, structure: Structure, scales: Structure) -> list[Derivative]:
        """Give the term's derivatives by all that it depends on. `scales` has the size of each, for a difference."""
        return []

    def with_signal(self, signal: Array) -> Self:
        """Give the term for these (n,) fitted values, if it depends on them."""
        return self


class FixedLeftOut(ErrorTerm):
    """What a Jacobian leaves out, as a term that no structural parameter changes."""

    is_left_out = True

    def __init__(self, errors: AddedErrors) -> None:
        self._errors = errors

    def covariance(self, structure: Structure) -> AddedErrors:
        return self._errors
