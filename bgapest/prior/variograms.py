"""The variograms, as correlation functions of distance over length."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array


@dataclass(frozen=True)
class Variogram:
    """The first theta scales the covariance; a second is its length. `shape` may overwrite its argument."""

    name: str
    theta_names: tuple[str, ...]
    shape: Callable[[Array], Array]


@dataclass(frozen=True)
class Kernel:
    """A correlation function: all that a product depends on."""

    variogram: Variogram
    length: float

    def __call__(self, distances: Array) -> Array:
        """Overwrites `distances`."""
        with np.errstate(over="ignore", under="ignore"):
            distances *= 1 / self.length
            return self.variogram.shape(distances)


def _exponential(lags: Array) -> Array:
    # Further out the result is subnormal, which is of no account and very slow to multiply.
    np.minimum(lags, 300, out=lags)
    return np.exp(np.negative(lags, out=lags), out=lags)


NUGGET = Variogram("nugget", ("nugget variance",), lambda lags: (lags == 0).astype(float))
LINEAR = Variogram("linear", ("slope",), _exponential)
EXPONENTIAL = Variogram("exponential", ("variance", "correlation length"), _exponential)
VARIOGRAMS = (NUGGET, LINEAR, EXPONENTIAL)  # by var_type
