"""The response to the directions that a Jacobian leaves out, counted as error.

A Jacobian that is measured along K directions says nothing of the others, but the data still respond to them. Their
effect has a covariance G, which is added to that of the errors: the approximation-error approach of Kaipio and
Somersalo. G is extrapolated from the last half of the measured directions. It is a diagonal plus a rank of K / 2.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.structure import Structure
from bgapest.inversion.errors.term import AddedErrors, Derivative, ErrorTerm

# These three were chosen by twin experiments (tests/benchmarks/twins.py).
_DIAGONAL = 0.3  # of G: the directions left out do not move the data in just the patterns of those measured
_USUAL_DECAY = -0.5  # the exponent that is assumed until the directions show their own
_DECAY_WEIGHT = 4  # directions' worth of trust in that exponent

# The diagonal errs on the large side. A structural fit would answer that with too small a variance, so it gets less.
_DIAGONAL_IN_FIT = 0.1  # chosen by twins.py --fit and settle.py, in tests/benchmarks

_STEEPEST_DECAY = -2  # a steeper fit, from so few directions, would promise too much
_VARIANCE_DECAYS = np.linspace(0, 8, 81)  # the exponents that are tried for the prior variances, from white to smooth
_STEEPEST_GROWTH = 6  # twice a Matern variogram's; a Gaussian one has no limit, and is followed in several fits
_RESOLVED = 0.25  # of the shortest half wave among the directions: a correlation length that they can still tell
_BINS = 60  # in which the directions left out are summed


@dataclass(frozen=True, eq=False)
class Spectrum:
    """One association's response to K orthonormal directions, in the order of their falling prior variance."""

    responses: Array  # (n, K), to a step of 1 along each direction
    powers: Array  # (K,) the whitened sum of squares of each response
    variances: Array  # (K,) of the prior, along each direction
    variance_left: float  # of the prior, outside the directions
    directions_left: int  # over which that is spread
    dimensions: int  # of the association
    growth: Mapping[str, float] = field(default_factory=dict)  # see `growth_of`

    @property
    def decay(self) -> float:
        """The exponent p with which the power of direction j falls, about as j^p."""
        count = len(self.powers)
        places = np.arange(count // 4, count)  # the first few are unlike the rest
        if len(places) < 3 or not self.powers[places].all():
            return _USUAL_DECAY
        slope = np.polyfit(np.log(places + 1), np.log(self.powers[places]), 1)[0]
        fitted = np.clip(slope, _STEEPEST_DECAY, 0)
        return float((len(places) * fitted + _DECAY_WEIGHT * _USUAL_DECAY) / (len(places) + _DECAY_WEIGHT))

    @property
    def shortest_length(self) -> float:
        """The shortest correlation length that the directions resolve, over the association's extent."""
        return _RESOLVED / max(len(self.powers), 1) ** (1 / self.dimensions)

    def expected_power(self, numbers: Array) -> Array:
        """Extrapolate the power to further directions, whose `numbers` count from 1."""
        half = len(self.powers) // 2
        decay = self.decay
        level = self.powers[half:].sum() / (self._last_numbers**decay).sum()
        return level * numbers**decay

    def factor(self) -> Array:
        """Give F, with F F' the covariance of the response to the directions that are left out."""
        half = len(self.powers) // 2
        last_variances = self.variances[half:]
        is_round_off = not self.variance_left > 1e-9 * self.variances.sum()
        if is_round_off or not self.directions_left or not last_variances.any():
            return self.responses[:, :0]
        decay = self.decay
        numbers, shares = self._variances_left()
        power_left = self.variance_left * shares @ numbers**decay / shares.sum()
        power_of_last = last_variances @ self._last_numbers**decay
        return self.responses[:, half:] * np.sqrt(power_left / power_of_last * last_variances)

    @property
    def _last_numbers(self) -> Array:
        """The numbers, from 1, of the last half of the directions."""
        count = len(self.powers)
        return np.arange(count // 2 + 1, count + 1)

    def _variances_left(self) -> tuple[Array, Array]:
        """Spread the variance that is left over bins of further directions. Give their numbers and their shares.

        The variances fall as a power too: the one that starts from the last measured and adds up to what is left.
        """
        count = len(self.powers)
        edges = np.unique(np.geomspace(count + 1, count + self.directions_left + 1, _BINS).round())
        numbers = (edges[:-1] + edges[1:] - 1) / 2
        curves = np.diff(edges) * (numbers / count) ** -_VARIANCE_DECAYS[:, None]
        last_variance = max(self.variances[count // 2 :][-3:].mean(), 1e-300)
        mismatch = np.abs(np.log(curves.sum(axis=1) * last_variance / self.variance_left))
        return numbers, curves[mismatch.argmin()]


class LeftOut(ErrorTerm):
    """The error term G, near the `structure` that its spectra were made for.

    Each association's part grows with its prior variance outside the directions. The structural fit must know that:
    otherwise a larger variance would seem to cost nothing, and G could stand in for sig.
    `noise` is the (n,) variance of the model's own noise, which counts too.
    """

    is_left_out = True

    def __init__(self, spectra: Sequence[Spectrum], structure: Structure, noise: Array, for_fit: bool = False) -> None:
        self._diagonal_share = _DIAGONAL_IN_FIT if for_fit else _DIAGONAL
        self._structure = structure
        self._noise = noise
        self._parts = [(spectrum.factor(), spectrum.growth) for spectrum in spectra]
        self.shortest_length = 0.0  # over the extent: the directions cannot tell a shorter correlation from none
        if self.growths:
            self.shortest_length = min(spectrum.shortest_length for spectrum in spectra if spectrum.growth)

    @property
    def growths(self) -> list[Mapping[str, float]]:
        """The `growth_of` each association that the data respond to."""
        return [growth for factor, growth in self._parts if growth and factor.any()]

    def covariance(self, structure: Structure) -> AddedErrors:
        factors = [factor * self._scale(growth, structure) ** 0.5 for factor, growth in self._parts]
        errors = self._with_diagonal(np.hstack(factors), self._noise)
        if not errors.diagonal.any():
            return AddedErrors()
        return errors

    def derivatives(self, structure: Structure, scales: Structure) -> list[Derivative]:
        result = []
        for factor, growth in self._parts:
            part = self._with_diagonal(factor, 0.0)
            for name, exponent in growth.items():
                result.append(Derivative((name,), part, exponent * self._scale(growth, structure) / structure[name]))
        return result

    def _with_diagonal(self, factor: Array, noise: Array | float) -> AddedErrors:
        """Give the covariance factor factor', with a share of it moved to the diagonal, and with the noise added."""
        diagonal = self._diagonal_share * np.square(factor).sum(axis=1) + noise
        return AddedErrors(diagonal, (1 - self._diagonal_share) ** 0.5 * factor)

    def _scale(self, growth: Mapping[str, float], structure: Structure) -> float:
        """Give the factor by which one association's part has grown under another structure."""
        return math.prod((structure[name] / self._structure[name]) ** exponent for name, exponent in growth.items())


def growth_of(variance_left: float, derivatives: Mapping[str, float]) -> dict[str, float]:
    """Give the power of each structural parameter with which the variance left out grows, from its derivatives."""
    if not variance_left > 0:
        return {}
    exponents = {name: derivative / variance_left for name, derivative in derivatives.items()}
    return {name: float(np.clip(exponent, -_STEEPEST_GROWTH, _STEEPEST_GROWTH)) for name, exponent in exponents.items()}
