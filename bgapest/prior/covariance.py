"""The prior covariance Q of all m parameters, in estimation space. It is known by its products, and never stored.

Q has one block for each beta association, and is zero between them. `Prior` is Q as a function of the structural
parameters, and `PriorCovariance` is Q at one set of their values. A product costs O(m log m) on a grid
(`toeplitz.py`), and O(m^2) for scattered points (`tiles.py`).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.deferred import Generator
from bgapest.core.structure import StructuralParameter, Structure
from bgapest.prior.anisotropy_fit import FittedAnisotropy
from bgapest.prior.correlations import Correlation, Covariance, Sum, Uncorrelated, added
from bgapest.prior.points import PointSet
from bgapest.prior.principal_components import Projected, Projection
from bgapest.prior.scaling import Scales
from bgapest.prior.solving import Operator
from bgapest.prior.space_time import Separable, SpaceTime
from bgapest.prior.term import PriorTerm

# Numbers that are worked on at one time, so that no temporary array grows with the case.
_COPIED_AT_ONCE = 2**24
_COMPUTED_AT_ONCE = 2**20
_STEP = 1e-4  # in the log, of a central difference: its own error and its round-off are then both below 1e-8


@dataclass(frozen=True)
class InTime:
    """The factor in time of an association's prior. The first of its `term`'s parameters is a variance of 1."""

    grid: SpaceTime
    term: PriorTerm

    @property
    def parameters(self) -> tuple[StructuralParameter, ...]:
        """The correlation length in time, if the variogram has one."""
        return self.term.parameters[1:]

    def correlation(self, structure: Structure) -> Correlation:
        """Give the correlation among the times."""
        return self.term.covariance(self._with_variance(structure)).correlation

    def derivatives(self, structure: Structure) -> dict[str, Correlation]:
        """Give that correlation's derivative by the log of each parameter, by name."""
        derivatives = self.term.derivatives(self._with_variance(structure))
        return {one.name: derivatives[one.name].correlation for one in self.parameters}

    def _with_variance(self, structure: Structure) -> Structure:
        return {**structure, self.term.parameters[0].name: 1.0}


@dataclass(frozen=True)
class AssociationPrior:
    """One beta association's block of Q: the sum of its terms, times any factor `in_time` and any `scales`.

    The terms follow the `anisotropy`, if that is fitted. A `projection` cuts the block down to a few directions.
    """

    label: int
    points: PointSet
    terms: tuple[PriorTerm, ...]
    projection: Projection | None = None
    in_time: InTime | None = None
    scales: Scales | None = None
    anisotropy: FittedAnisotropy | None = None

    @property
    def places(self) -> PointSet:
        """The points among which the terms hold. Without a factor in time, they are the parameters' own."""
        if self.in_time:
            return self.in_time.grid.places
        return self.points

    @property
    def further_parameters(self) -> list[StructuralParameter]:
        """The structural parameters that bgaPEST 1.0 does not have: all but those of the first term."""
        parts = [*self.terms[1:], self.in_time, self.anisotropy]
        return [parameter for part in parts if part for parameter in part.parameters]

    @cached_property
    def is_nugget(self) -> bool:
        """Whether its parameters are independent of each other."""
        start = {parameter.name: parameter.start for parameter in (*self.terms[0].parameters, *self.further_parameters)}
        correlations = [term.covariance(start).correlation for term in self.terms]
        if self.in_time:
            correlations.append(self.in_time.correlation(start))
        return all(isinstance(correlation, Uncorrelated) for correlation in correlations)

    def covariance(self, structure: Structure) -> Covariance:
        """Give the block at these values of the structural parameters."""
        return self._projected(self.whole_covariance(structure))

    def whole_covariance(self, structure: Structure) -> Covariance:
        """Give the block without any projection."""
        return self._widened(self._in_space(structure), structure)

    def derivatives(self, structure: Structure) -> dict[str, Covariance]:
        """Give the block's derivative by the log of each of its structural parameters, by name."""
        in_space: dict[str, Covariance] = {}
        for term in self.terms:
            in_space |= term.derivatives(structure)
        for parameter in self.anisotropy.parameters if self.anisotropy else ():
            in_space[parameter.name] = self._difference(parameter.name, structure)
        result = {name: self._widened(derivative, structure) for name, derivative in in_space.items()}
        if self.in_time:
            for name, derivative in self.in_time.derivatives(structure).items():
                result[name] = self._widened(self._in_space(structure), structure, derivative)
        return {name: self._projected(derivative) for name, derivative in result.items()}

    def _in_space(self, structure: Structure) -> Covariance:
        return added([term.covariance(structure) for term in self.terms])

    def _difference(self, name: str, structure: Structure) -> Covariance:
        """Give the terms' derivative by the log of a parameter that leaves their variance alone."""
        ahead = self._in_space({**structure, name: structure[name] * math.exp(_STEP)})
        behind = self._in_space({**structure, name: structure[name] * math.exp(-_STEP)})
        shares = (0.5 / _STEP, -0.5 / _STEP)
        return Covariance(ahead.variance, Sum(self.places, shares, (ahead.correlation, behind.correlation)))

    def _widened(self, covariance: Covariance, structure: Structure, by_time: Correlation | None = None) -> Covariance:
        """Go from the places to all the parameters. `by_time` takes the place of the correlation in time."""
        if self.in_time:
            by_time = by_time or self.in_time.correlation(structure)
            product = Separable(self.points, self.in_time.grid, by_time, covariance.correlation)
            covariance = Covariance(covariance.variance, product)
        if self.scales:
            return self.scales.applied(covariance)
        return covariance

    def _projected(self, covariance: Covariance) -> Covariance:
        if self.projection is None:
            return covariance
        return Covariance(covariance.variance, Projected(self.points, covariance.correlation, self.projection))


class Prior:
    """The prior covariance as a function of the structural parameters."""

    def __init__(self, associations: Sequence[AssociationPrior]) -> None:
        self.associations = tuple(associations)
        self.size = sum(association.points.size for association in associations)

    def at(self, structure: Structure) -> "PriorCovariance":
        """Give Q at these values of the structural parameters."""
        return PriorCovariance([association.covariance(structure) for association in self.associations])


class PriorCovariance:
    """The prior covariance Q at one structure. `blocks` has each association's variance and correlation."""

    def __init__(self, blocks: Sequence[Covariance]) -> None:
        self.blocks = tuple(blocks)
        self.size = sum(block.correlation.points.size for block in blocks)
        self.variances = np.array([block.variance for block in blocks])  # by association

    def diagonal(self) -> Array:
        """Give the (m,) prior variances."""
        result = self.block_variances.copy()
        for block in self.blocks:
            result[block.correlation.points.columns] *= block.correlation.diagonal()
        return result

    @cached_property
    def block_variances(self) -> Array:
        """The (m,) factors that take the correlations to Q: the variance of each parameter's association."""
        result = np.empty(self.size)
        for block in self.blocks:
            result[block.correlation.points.columns] = block.variance
        return result

    def multiply(self, rows: Array) -> Array:
        """Give rows Q, for (m,) or (k, m) rows."""
        result = np.empty(rows.shape)
        for block in self.blocks:
            multiply_block(block.correlation, np.atleast_2d(rows), np.atleast_2d(result))
        result *= self.block_variances
        return result

    def between(self, first: Indices, second: Indices) -> Array:
        """Give some rows and columns of Q."""
        result = np.zeros((len(first), len(second)))
        for block in self.blocks:
            rows, row_places = block.correlation.points.locate(first)
            columns, column_places = block.correlation.points.locate(second)
            step = max(_COMPUTED_AT_ONCE // max(len(columns), 1), 1)
            for start in range(0, len(rows), step):
                batch = slice(start, start + step)
                correlations = block.correlation.between(row_places[batch], column_places)
                result[np.ix_(rows[batch], columns)] = block.variance * correlations
        return result

    def preconditioner(self, chosen: Indices) -> Operator:
        """Give an approximate inverse of Q among the chosen parameters."""
        parts = []
        for block in self.blocks:
            own, places = block.correlation.points.locate(chosen)
            if len(own):
                parts.append((own, block.correlation.preconditioner(places), block.variance))

        def apply(vector: Array) -> Array:
            result = np.empty(len(vector))
            for own, inverse, variance in parts:
                result[own] = inverse(vector[own]) / variance
            return result

        return apply


class PriorFields:
    """The source of random fields from N(0, Q).

    With `unknown_means`, each association's field may be off by a constant, which saves a solve.
    """

    def __init__(self, prior: PriorCovariance, unknown_means: bool = False) -> None:
        self._prior = prior
        self._sources = [block.correlation.field_source(with_level=not unknown_means) for block in prior.blocks]

    def draw(self, randoms: Sequence[Generator]) -> Array:
        """Draw one field from each generator, as (len(randoms), m)."""
        result = np.empty((len(randoms), self._prior.size))
        for block, source in zip(self._prior.blocks, self._sources):
            result[:, block.correlation.points.columns] = block.variance**0.5 * source(randoms)
        return result


def multiply_block(correlation: Correlation, rows: Array, out: Array) -> None:
    """Put rows C into one association's columns of `out`. Both arrays have a column for every parameter."""
    points = correlation.points
    if isinstance(points.columns, slice):
        correlation.multiply(rows[:, points.columns], out[:, points.columns])
        return
    step = max(_COPIED_AT_ONCE // points.size, 1)
    for start in range(0, len(rows), step):
        batch = rows[start : start + step].take(points.members, axis=1)
        out[start : start + step, points.members] = correlation.times(batch)
