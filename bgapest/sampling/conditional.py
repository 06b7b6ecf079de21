"""Conditional realisations: draws of the posterior N(mean, V) as linearised at an estimate, without bounds.

A draw u of the prior becomes one of the posterior as mean + u - K (H u - e), where K is the cokriging gain and e is a
draw of the errors (Kitanidis 1995). That costs O(n m) besides the prior draw, and V is never formed.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.deferred import Generator
from bgapest.inversion.posterior import Posterior
from bgapest.prior.covariance import PriorFields
from bgapest.prior.fields import white
from bgapest.sampling.streams import stream

_BATCH_ENTRIES = 2**24


class Conditional:
    """The posterior, given `data`: the whitened y - h(s) + H s. Everything is in estimation space."""

    def __init__(self, posterior: Posterior, data: Array) -> None:
        self.posterior = posterior
        self.problem = posterior.problem
        self.data = data
        drift = self.problem.drift
        data = posterior.linear.rows.reduce(data)
        self.mean = drift.apply(drift.centre) + self._kriged((data - posterior.system.drift @ drift.centre)[None])[0]

    @cached_property
    def _fields(self) -> PriorFields:
        return PriorFields(self.posterior.linear.prior, bool(self.problem.drift.unknown.all()))

    def realisations(self, seed: int, count: int) -> Iterator[Array]:
        """Give independent (m,) draws. Each has a random stream of its own, so a larger count only adds to them."""
        step = min(max(_BATCH_ENTRIES // len(self.mean), 1), 256)
        for start in range(0, count, step):
            yield from self.draw([stream(seed, i) for i in range(start, min(start + step, count))])

    def draw(self, randoms: Sequence[Generator]) -> Array:
        """Draw one field from each generator, as (len(randoms), m)."""
        return self.condition(self.prior_draws(randoms), randoms)

    @cached_property
    def independent(self) -> list[Indices]:
        """The members of each association whose parameters the prior takes as independent, but for their mean."""
        return [one.points.members for one in self.problem.prior.associations if one.is_nugget]

    def prior_draws(self, randoms: Sequence[Generator], normals: Array | None = None) -> Array:
        """Draw from the prior about its centre, with any means that have a prior, as (len(randoms), m).

        Any standard `normals` serve for the `independent` parameters.
        """
        fields = self._fields.draw(randoms)
        if normals is not None and normals.size:
            columns = np.concatenate(self.independent)
            fields[:, columns] = normals * np.sqrt(self.posterior.linear.prior.diagonal()[columns])
        drift = self.problem.drift
        for field, noise in zip(fields, white(randoms, drift.root.shape[1]) if drift.root.size else ()):
            field += drift.apply(drift.root @ noise)
        return fields

    def condition(self, fields: Array, randoms: Sequence[Generator]) -> Array:
        """Turn draws of the prior about its centre into draws of the posterior. It overwrites `fields`."""
        noise = self.posterior.linear.errors.sig**0.5 * white(randoms, len(self.posterior.system.drift))
        fields += self._kriged(noise - self.posterior.linear.seen(fields.T).T)
        fields += self.mean
        return fields

    def _kriged(self, data: Array) -> Array:
        xi, beta = self.posterior.system.solve(data.T)
        fields = self.posterior.linear.field(xi)
        for field, own in zip(fields, beta.T):
            field += self.problem.drift.apply(own)
        return fields

    def dense(self) -> "DenseCovariance":
        """Give the posterior covariance as a whole matrix."""
        matrix = self.posterior.among(np.arange(len(self.mean)))
        return DenseCovariance((matrix + matrix.T) / 2)


class DenseCovariance:
    """The posterior covariance V as an (m, m) matrix, in the form that `Multipliers` takes."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix

    def among(self, chosen: Indices) -> Array:
        """Give V among some parameters."""
        return self.matrix[np.ix_(chosen, chosen)]

    def multiply(self, vector: Array) -> Array:
        """Give V times an (m,) vector, which is mostly 0."""
        chosen = np.flatnonzero(vector)
        return vector[chosen] @ self.matrix[chosen]
