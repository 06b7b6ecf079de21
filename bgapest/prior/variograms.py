"""The variogram models, as correlation functions of the lag h = distance / length.

The prior covariance of two parameters is variance x shape(h). The linear variogram is taken, as in bgaPEST 1.0, as an
exponential one whose length is 10 times the widest distance in the case (Fienen and others 2013).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array
from bgapest.prior.geometry import great_circles

Shape = Callable[[Array], Array]
_THETAS = ("variance", "correlation length")
_ROOT_3 = 3**0.5


@dataclass(frozen=True)
class Variogram:
    """A variogram model. Its first theta scales the covariance; a second, if it has one, is its correlation length.

    `keyword` is its name in Python, and `name` in the record. `derivative` is that of `shape` by the log of the
    length, -h shape'(h), which REML needs. Both functions may overwrite their argument.
    """

    keyword: str
    name: str
    theta_names: tuple[str, ...]
    shape: Shape
    derivative: Shape

    def __reduce__(self) -> tuple[Callable[[int], "Variogram"], tuple[int]]:
        """Have unpickling give the table's own object, since variograms are compared with `is`."""
        return variogram_of, (VARIOGRAMS.index(self),)


@dataclass(frozen=True)
class Kernel:
    """A variogram at one correlation length: it takes distances to correlations, or to their `derivative`."""

    variogram: Variogram
    length: float
    derivative: bool = False
    is_on_sphere: bool = False  # the distances are chords, which stand for great circles

    def __call__(self, distances: Array) -> Array:
        """Give the kernel's value at these distances, and overwrite them."""
        if self.is_on_sphere:
            distances = great_circles(distances)
        with np.errstate(over="ignore", under="ignore"):
            distances *= 1 / self.length
            # Further out the result is subnormal, which is of no account and very slow to multiply.
            np.minimum(distances, 300, out=distances)
            if self.derivative:
                return self.variogram.derivative(distances)
            return self.variogram.shape(distances)


def _exponential(lags: Array) -> Array:
    return np.exp(np.negative(lags, out=lags), out=lags)


def _gaussian(lags: Array) -> Array:
    return _exponential(np.minimum(lags * lags, 300))


def _spherical(lags: Array) -> Array:
    lags = np.minimum(lags, 1)
    return 1 - lags * (1.5 - 0.5 * lags * lags)


def _matern(lags: Array) -> Array:
    return (1 + _ROOT_3 * lags) * _exponential(_ROOT_3 * lags)


NUGGET = Variogram("nugget", "nugget", ("nugget variance",), lambda h: (h == 0).astype(float), np.zeros_like)
LINEAR = Variogram("linear", "linear", ("slope",), _exponential, np.zeros_like)
EXPONENTIAL = Variogram("exponential", "exponential", _THETAS, _exponential, lambda h: h * np.exp(-h))
GAUSSIAN = Variogram("gaussian", "Gaussian", _THETAS, _gaussian, lambda h: 2 * h**2 * _gaussian(h))
CLASSIC_VARIOGRAMS = (NUGGET, LINEAR, EXPONENTIAL)

# A variogram's position is its var_type, so new ones go at the end.
VARIOGRAMS = (
    *CLASSIC_VARIOGRAMS,
    Variogram("spherical", "spherical", _THETAS, _spherical, lambda h: 1.5 * h * np.maximum(1 - h**2, 0)),
    GAUSSIAN,
    Variogram("matern", "Matern 3/2", _THETAS, _matern, lambda h: 3 * h**2 * np.exp(-_ROOT_3 * h)),
)
KEYWORDS = tuple(variogram.keyword for variogram in VARIOGRAMS)  # in the order of var_type


SMOOTH_VARIOGRAMS = VARIOGRAMS[4:6]  # with great circles, these would give no covariance (Gneiting 2013)


def variogram_of(var_type: int) -> Variogram:
    """Give the variogram with this var_type."""
    return VARIOGRAMS[var_type]
