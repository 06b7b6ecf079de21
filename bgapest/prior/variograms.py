"""The variograms, as correlation functions of distance over length."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array

Shape = Callable[[Array], Array]
_LENGTH_THETAS = ("variance", "correlation length")
_ROOT_3 = 3**0.5


@dataclass(frozen=True)
class Variogram:
    """The first theta scales the covariance; a second is its length.

    `growth` is the derivative of `shape` by the log of that length. Both may overwrite their argument.
    """

    name: str
    theta_names: tuple[str, ...]
    shape: Shape
    growth: Shape = np.zeros_like


@dataclass(frozen=True)
class Kernel:
    """A correlation function, or with `growth` its derivative: all that a product depends on."""

    variogram: Variogram
    length: float
    growth: bool = False

    def __call__(self, distances: Array) -> Array:
        """Overwrites `distances`."""
        with np.errstate(over="ignore", under="ignore"):
            distances *= 1 / self.length
            # Further out the result is subnormal, which is of no account and very slow to multiply.
            np.minimum(distances, 300, out=distances)
            return (self.variogram.growth if self.growth else self.variogram.shape)(distances)


def _exponential(lags: Array) -> Array:
    return np.exp(np.negative(lags, out=lags), out=lags)


def _gaussian(lags: Array) -> Array:
    return _exponential(np.minimum(lags * lags, 300))


def _spherical(lags: Array) -> Array:
    lags = np.minimum(lags, 1)
    return 1 - lags * (1.5 - 0.5 * lags * lags)


def _matern(lags: Array) -> Array:
    return (1 + _ROOT_3 * lags) * _exponential(_ROOT_3 * lags)


NUGGET = Variogram("nugget", ("nugget variance",), lambda lags: (lags == 0).astype(float))
LINEAR = Variogram("linear", ("slope",), _exponential)
EXPONENTIAL = Variogram("exponential", _LENGTH_THETAS, _exponential, lambda lags: lags * np.exp(-lags))
SPHERICAL = Variogram("spherical", _LENGTH_THETAS, _spherical, lambda lags: 1.5 * lags * np.maximum(1 - lags**2, 0))
GAUSSIAN = Variogram("Gaussian", _LENGTH_THETAS, _gaussian, lambda lags: 2 * lags**2 * _gaussian(lags))
MATERN = Variogram("Matern 3/2", _LENGTH_THETAS, _matern, lambda lags: 3 * lags**2 * np.exp(-_ROOT_3 * lags))
VARIOGRAMS = (NUGGET, LINEAR, EXPONENTIAL, SPHERICAL, GAUSSIAN, MATERN)  # by var_type
