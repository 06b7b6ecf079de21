"""The response to the directions that a Jacobian leaves out, counted as error.

A Jacobian that is measured along K directions says nothing of the others, but the data still respond to them. Their
effect has a covariance G, which is added to that of the errors: the approximation-error approach of Kaipio and
Somersalo. G is extrapolated from the last half of the measured directions. It is a diagonal plus a rank of K / 2.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from bgapest.core.arrays import Array, Indices, nothing

_DIAGONAL = 0.3  # of G: the directions left out do not move the data in just the patterns of those measured
_USUAL_DECAY = -0.5
_DECAY_WEIGHT = 4  # directions' worth


@dataclass(frozen=True, eq=False)
class LeftOut:
    """G = diag(diagonal) + factor factor', for all n observations and in their own units. Both are empty for none."""

    diagonal: Array = field(default_factory=nothing)
    factor: Array = field(default_factory=nothing)

    def __bool__(self) -> bool:
        return bool(len(self.diagonal))

    def columns(self, chosen: Indices) -> Array:
        result = self.factor @ self.factor[chosen].T
        result[chosen, np.arange(len(chosen))] += self.diagonal[chosen]
        return result

    def draw(self, random: np.random.Generator) -> Array:
        count, rank = self.factor.shape
        return self.factor @ random.standard_normal(rank) + np.sqrt(self.diagonal) * random.standard_normal(count)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One association's response to orthonormal directions, in the order of their falling prior variance.

    `responses` is (n, K), and `powers` has each column's whitened sum of squares. `rest` is the prior variance outside
    the directions, spread over `spare` further ones.
    """

    responses: Array
    powers: Array
    variances: Array
    rest: float
    spare: int

    @property
    def decay(self) -> float:
        """The power falls about as the direction's number to this exponent."""
        numbers = np.arange(len(self.powers) // 4, len(self.powers))
        if len(numbers) < 3 or not self.powers[numbers].all():
            return _USUAL_DECAY
        fitted = np.clip(np.polyfit(np.log(numbers + 1), np.log(self.powers[numbers]), 1)[0], -2, 0)
        return float((len(numbers) * fitted + _DECAY_WEIGHT * _USUAL_DECAY) / (len(numbers) + _DECAY_WEIGHT))

    def expected_power(self, numbers: Array) -> Array:
        """That of further directions, whose `numbers` count from 1."""
        count, decay = len(self.powers), self.decay
        return self.powers[count // 2 :].sum() / (np.arange(count // 2 + 1, count + 1) ** decay).sum() * numbers**decay

    def factor(self) -> Array:
        """F, with F F' the covariance of the response to the rest."""
        count, decay = len(self.powers), self.decay
        last = self.variances[count // 2 :]
        if not (count and self.spare and self.rest > 1e-9 * self.variances.sum() and last.any()):
            return self.responses[:, :0]
        numbers, widths = _bins(count + 1, count + self.spare + 1)
        # The variances fall as a power too: the one that makes them add up to the rest.
        curves = widths * (numbers / count) ** -np.linspace(0, 8, 81)[:, None]
        shares = curves[np.abs(np.log(curves.sum(axis=1) * max(last[-3:].mean(), 1e-300) / self.rest)).argmin()]
        beyond = self.rest * shares @ numbers**decay / shares.sum()
        scale = beyond / (last @ np.arange(count // 2 + 1, count + 1) ** decay)
        return self.responses[:, count // 2 :] * np.sqrt(scale * last)


def _bins(first: int, end: int) -> tuple[Array, Array]:
    """The middles and the widths of bins that cover the whole numbers from `first` to before `end`."""
    edges = np.unique(np.geomspace(first, end, 60).round())
    return (edges[:-1] + edges[1:] - 1) / 2, np.diff(edges)


def left_out(spectra: Iterable[Spectrum], count: int, noise: Array | float = 0.0) -> LeftOut:
    """For `count` observations. `noise` is the variance of the model's own."""
    factor = np.hstack([np.zeros((count, 0)), *(spectrum.factor() for spectrum in spectra)])
    diagonal = _DIAGONAL * np.square(factor).sum(axis=1) + noise
    return LeftOut(diagonal, (1 - _DIAGONAL) ** 0.5 * factor) if diagonal.any() else LeftOut()
