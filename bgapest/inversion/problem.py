"""An inverse problem as arrays: all that the methods know of a case."""

from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.core.transform import Transform
from bgapest.prior.covariance import Prior
from bgapest.text.names import Names


class Observed:
    """The data y, and the whitening W that makes R = sig I. W drops observations of weight 0."""

    def __init__(self, values: Array, weights: Array) -> None:
        self.values, self.weights = values, weights
        self.used = np.flatnonzero(weights)

    def whiten(self, array: Array) -> Array:
        """W array."""
        return (array[self.used].T * self.weights[self.used]).T

    def spread(self, array: Array) -> Array:
        """W' array."""
        result = np.zeros((len(self.values), *array.shape[1:]))
        result[self.used] = (array.T * self.weights[self.used]).T
        return result

    def residuals(self, simulated: Array) -> Array:
        return self.whiten(self.values - simulated)

    def misfit(self, simulated: Array, sig: float) -> float:
        with np.errstate(over="ignore"):
            return float(np.square(self.residuals(simulated)).sum() / sig / 2)


@dataclass(frozen=True, eq=False)
class Drift:
    """X and the prior of its coefficients: one mean for each association. A precision of 0 means unknown."""

    association: Indices
    names: tuple[str, ...]
    centre: Array
    precision: Array

    def apply(self, beta: Array) -> Array:
        """X beta."""
        return beta[self.association]

    def project(self, rows: Array) -> Array:
        """rows X."""
        if len(self.names) == 1:
            return rows.sum(axis=1, keepdims=True)
        return np.array([np.bincount(self.association, row) for row in rows])

    def rows(self, chosen: slice | Indices) -> Array:
        return (self.association[chosen, None] == np.arange(len(self.names))).astype(float)

    @property
    def unknown(self) -> Mask:
        return np.diag(self.precision) == 0


@dataclass(frozen=True, eq=False)
class Structure:
    """Every association's thetas in order, then sig. `search` and `precision` cover the `free` entries only."""

    start: Array
    names: tuple[str, ...]
    free: Indices
    search: Transform
    precision: Array

    def with_free(self, values: Array) -> Array:
        result = self.start.copy()
        result[self.free] = values
        return result

    def penalty(self, values: Array) -> float:
        """The user's prior on the free entries."""
        change = values - self.start[self.free]
        return float(change @ self.precision @ change / 2)


@dataclass(frozen=True, eq=False)
class Problem:
    """`start` is in physical space."""

    names: Names
    start: Array
    transform: Transform
    prior: Prior
    drift: Drift
    observed: Observed
    structure: Structure

    def limits(self, values: Array, deviations: Array) -> tuple[Array, Array]:
        """The 95% limits in physical space, from standard deviations in estimation space."""
        estimate, back = self.transform.forward(values), self.transform.back_clipped
        return back(estimate - 2 * deviations), back(estimate + 2 * deviations)
