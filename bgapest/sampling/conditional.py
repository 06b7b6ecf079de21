"""The linearised posterior N(mean, V) around an estimate, without bounds: its draws, and its dense form."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.random import Generator

from bgapest.core.arrays import Array, Indices
from bgapest.inversion.posterior import Posterior
from bgapest.prior.fields import Fields, white


class Conditional:
    """`data` is the whitened y - h + H s. Everything is in estimation space."""

    def __init__(self, posterior: Posterior, data: Array) -> None:
        self.posterior, self.problem = posterior, posterior.problem
        drift = self.problem.drift
        self.mean = drift.apply(drift.centre) + self._kriged((data - posterior.system.drift @ drift.centre)[None])[0]

    @cached_property
    def _fields(self) -> Fields:
        return Fields(self.problem.prior, self.posterior.structure, bool(self.problem.drift.unknown.all()))

    def draw(self, randoms: Sequence[Generator]) -> Array:
        fields, drift = self._fields.draw(randoms), self.problem.drift
        for field, noise in zip(fields, white(randoms, drift.root.shape[1]) if drift.root.size else ()):
            field += drift.apply(drift.root @ noise)
        return self.condition(fields, randoms)

    def condition(self, fields: Array, randoms: Sequence[Generator]) -> Array:
        """Draws of the prior about its centre become draws of the posterior. Overwrites `fields`."""
        linear, observed = self.posterior.linear, self.problem.observed
        noise = self.posterior.structure[-1] ** 0.5 * white(randoms, len(observed.used))
        fields += self._kriged(noise - observed.whiten(linear.jacobian @ fields.T).T)
        fields += self.mean
        return fields

    def _kriged(self, data: Array) -> Array:
        xi, beta = self.posterior.system.solve(data.T)
        fields = self.posterior.linear.field(self.posterior.structure, xi)
        for field, own in zip(fields, beta.T):
            field += self.problem.drift.apply(own)
        return fields

    def dense(self) -> "DenseCovariance":
        matrix = self.posterior.among(np.arange(len(self.mean)))
        return DenseCovariance((matrix + matrix.T) / 2)


class DenseCovariance:
    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def among(self, chosen: Indices) -> Array:
        return self.matrix[np.ix_(chosen, chosen)]

    def multiply(self, vector: Array) -> Array:
        chosen = np.flatnonzero(vector)
        return vector[chosen] @ self.matrix[chosen]
