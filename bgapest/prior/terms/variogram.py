"""The term that every association has: the covariance of its variogram."""

from dataclasses import replace
from typing import Self

from bgapest.core.settings import Settings
from bgapest.core.structure import Structure
from bgapest.prior.anisotropy_fit import FittedAnisotropy
from bgapest.prior.correlations import Covariance, Stationary, Uncorrelated
from bgapest.prior.term import AssociationInput, PriorTerm
from bgapest.prior.variograms import LINEAR, NUGGET, Kernel


class VariogramTerm(PriorTerm):
    """The covariance variance x shape(distance / length). Its thetas are the variance or slope, and any length."""

    def __init__(self, association: AssociationInput) -> None:
        self._association = association
        scale, *lengths = association.thetas
        if lengths and lengths[0].fitted:
            lengths = [replace(lengths[0], extent=association.points.diameter or 1.0)]
        self.parameters = (scale, *lengths)

    @classmethod
    def of(cls, association: AssociationInput, settings: Settings) -> Self:
        return cls(association)

    def covariance(self, structure: Structure) -> Covariance:
        variogram = self._association.variogram
        scale = structure[self.parameters[0].name]
        if variogram is NUGGET:
            return Covariance(scale, Uncorrelated(self._association.points))
        if variogram is LINEAR:
            length = self._association.linear_length
            return Covariance(scale * length, self._stationary(length, structure))
        return Covariance(scale, self._stationary(structure[self.parameters[1].name], structure))

    def derivatives(self, structure: Structure) -> dict[str, Covariance]:
        covariance = self.covariance(structure)
        scale, *lengths = self.parameters
        result = {scale.name: covariance}
        for length in lengths:
            derivative = self._stationary(structure[length.name], structure, derivative=True)
            result[length.name] = Covariance(covariance.variance, derivative)
        return result

    def _stationary(self, length: float, structure: Structure, derivative: bool = False) -> Stationary:
        given = self._association
        anisotropy = given.anisotropy
        if isinstance(anisotropy, FittedAnisotropy):
            anisotropy = anisotropy.at(structure)
        kernel = Kernel(given.variogram, length, derivative, given.points.is_on_sphere)
        return Stationary(given.points, kernel, anisotropy)
