"""The linearised posterior N(mean, V), cut off at the bounds: what the bounded chains sample.

V is held as a dense matrix, so this takes a few times 8 m^2 bytes, and O(m^3) to set up.
"""

from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.bounds import Bounds
from bgapest.core.deferred import Generator, linalg
from bgapest.core.errors import RunError
from bgapest.inversion.multipliers import Multipliers
from bgapest.prior.fields import square_root
from bgapest.sampling.conditional import Conditional, DenseCovariance


def bounds_of(conditional: Conditional) -> Bounds:
    """Give the bounds in estimation space. They are infinite if the case has none."""
    size = len(conditional.mean)
    return conditional.problem.estimation_bounds or Bounds(np.full(size, -np.inf), np.full(size, np.inf))


class TruncatedPosterior:
    """The Gaussian posterior between the bounds.

    Parameters with two equal bounds are conditioned on. A chain's state x holds the `free` ones, less their mean.

    `covariance` is that of x, and `room` has its bounds. Everything is in estimation space.
    """

    def __init__(self, conditional: Conditional) -> None:
        self.conditional = conditional
        self.bounds = bounds_of(conditional)
        self.free, held = (np.flatnonzero((self.bounds.lower < self.bounds.upper) == side) for side in (True, False))
        self.whole = conditional.dense()
        self.mean = conditional.mean
        self.covariance = self.whole.matrix
        if len(held):
            gain = linalg.lstsq(self.whole.among(held), self.covariance[held])[0]
            self.mean = self.mean + (self.bounds.lower - self.mean)[held] @ gain
            self.covariance = (self.covariance - self.covariance[held].T @ gain)[np.ix_(self.free, self.free)]
        self.room = Bounds((self.bounds.lower - self.mean)[self.free], (self.bounds.upper - self.mean)[self.free])

    @cached_property
    def _root(self) -> Array:
        return square_root(self.covariance)

    @cached_property
    def precision(self) -> Array:
        """The inverse of `covariance`."""
        try:
            return np.ascontiguousarray(linalg.cho_solve(linalg.cho_factor(self.covariance), np.eye(len(self.free))))
        except linalg.LinAlgError:
            raise RunError("the posterior covariance is too near singular for this sampler; use hmc") from None

    def draws(self, random: Generator, count: int) -> Array:
        """Draw x without the bounds, as (count, free)."""
        return random.standard_normal((count, len(self.free))) @ self._root.T

    def start(self, random: Generator) -> Array:
        """Draw a constrained realisation, just inside the bounds, so that chains start apart."""
        margin = 0.01 * np.minimum(np.sqrt(np.abs(np.diag(self.covariance))), self.room.upper - self.room.lower)
        inner = Bounds(self.room.lower + margin, self.room.upper - margin)
        return Multipliers(DenseCovariance(self.covariance), inner).project(self.draws(random, 1)[0])

    def field(self, x: Array) -> Array:
        """Give the (m,) field of a state."""
        field = self.mean.copy()
        field[self.free] += x
        # Exactly on a bound, whatever the round-off of adding the mean back.
        field[self.free[x <= self.room.lower]] = -np.inf
        field[self.free[x >= self.room.upper]] = np.inf
        return self.bounds.clip(field)
