"""Markov chains on the linearised posterior between bounds. Each is an endless iterator of (state, moved)."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.random import Generator
from scipy import linalg

from bgapest.core.arrays import Array
from bgapest.core.bounds import Bounds
from bgapest.core.errors import RunError
from bgapest.core.settings import SamplingSettings
from bgapest.inversion.multipliers import Multipliers
from bgapest.prior.fields import square_root
from bgapest.sampling.conditional import Conditional, DenseCovariance

Chain = Iterator[tuple[Array, bool]]


def projected(field: Array, multipliers: Multipliers) -> Array:
    """The nearest point between the bounds, in the posterior's metric."""
    forces, bounds = multipliers.solve(field), multipliers.bounds
    if not forces.any():
        return bounds.clip(field)
    moved = bounds.clip(field + multipliers.covariance.multiply(forces))
    return np.where(forces > 0, bounds.lower, np.where(forces < 0, bounds.upper, moved))


def bounds_of(conditional: Conditional) -> Bounds:
    size = len(conditional.mean)
    return conditional.problem.estimation_bounds or Bounds(np.full(size, -np.inf), np.full(size, np.inf))


class BoundedChains:
    """Cells whose bounds coincide are conditioned on; the chains move the others, measured from their mean."""

    def __init__(self, conditional: Conditional, settings: SamplingSettings) -> None:
        self.conditional, self.settings, self.bounds = conditional, settings, bounds_of(conditional)
        self._free, held = (np.flatnonzero((self.bounds.lower < self.bounds.upper) == side) for side in (True, False))
        self._whole, self._mean = conditional.dense(), conditional.mean
        self.covariance = self._whole.matrix
        if len(held):
            gain = linalg.lstsq(self._whole.among(held), self.covariance[held])[0]
            self._mean = self._mean + (self.bounds.lower - self._mean)[held] @ gain
            self.covariance = (self.covariance - self.covariance[held].T @ gain)[np.ix_(self._free, self._free)]
        self.room = Bounds((self.bounds.lower - self._mean)[self._free], (self.bounds.upper - self._mean)[self._free])

    def hmc(self, random: Generator) -> Chain:
        from bgapest.sampling.truncated import bounce

        x = self._start(random)
        while True:
            trial = x.copy()
            moved = bounce(trial, self._draws(random, 1)[0], self.covariance, self.room.lower, self.room.upper)
            x = trial if moved else x
            yield self._field(x), moved

    def gibbs(self, random: Generator, clip: bool = False) -> Chain:
        from bgapest.sampling.truncated import gibbs_sweep

        x = self._start(random)
        while True:
            gibbs_sweep(x, self._precision, self.room.lower, self.room.upper, clip, random)
            yield self._field(x), True

    def clipped_gibbs(self, random: Generator) -> Chain:
        return self.gibbs(random, clip=True)

    def multiple_try(self, random: Generator) -> Chain:
        """Tries keep the unbounded posterior invariant, so their only weight is whether they lie inside."""

        def feasible(origin: Array, count: int) -> Array:
            tries = phi * origin + (1 - phi**2) ** 0.5 * self._draws(random, count)
            return tries[~self.room.outside(tries).any(axis=1)]

        x, phi = self._start(random), self._phi
        while True:
            forward, moved = feasible(x, self.settings.tries), False
            if len(forward):
                candidate = forward[random.integers(len(forward))]
                moved = random.random() * (1 + len(feasible(candidate, self.settings.tries - 1))) < len(forward)
                x = candidate if moved else x
            yield self._field(x), moved

    def paper_multiple_try(self, random: Generator) -> Chain:
        """As Miller, Michalak and Levi (2014) print it. The state is a prior draw u and its constrained realisation."""
        conditional, count, phi = self.conditional, self.settings.tries, self._phi
        multipliers, cells = Multipliers(self._whole, self.bounds), np.arange(len(self._mean))

        def log_weights(fields: Array, innovations: Array) -> Array:
            x = (fields - self._mean)[:, self._free]
            return (np.square(innovations).sum(axis=1) - (x @ self._precision * x).sum(axis=1)) / 2

        def tries(u: Array, count: int, phi: float) -> tuple[Array, Array, Array]:
            innovations = random.standard_normal((count, len(u)))
            draws = phi * u + (1 - phi**2) ** 0.5 * innovations @ self._prior_root.T
            fields = np.array(
                [projected(one, multipliers) for one in conditional.condition(draws.copy(), [random] * count)]
            )
            return draws, fields, log_weights(fields, innovations)

        (u,), (field,), _ = tries(np.zeros(len(cells)), 1, 0.0)
        while True:
            draws, fields, forward = tries(u, count, phi)
            chances = np.exp(forward - np.logaddexp.reduce(forward))
            chosen = random.choice(count, len(cells) if self.settings.splice else 1, p=chances / chances.sum())
            candidate = draws[chosen, cells]
            innovation = self._prior_whitener @ (u - phi * candidate) / (1 - phi**2) ** 0.5
            backward = log_weights(field[None], innovation[None])
            backward = np.append(backward, tries(candidate, count - 1, phi)[2] if count > 1 else [])
            moved = bool(-random.standard_exponential() < np.logaddexp.reduce(forward) - np.logaddexp.reduce(backward))
            if moved:
                u, field = candidate, fields[chosen, cells]
            yield field, moved

    @property
    def _phi(self) -> float:
        return 0.9 if self.settings.phi is None else self.settings.phi

    @cached_property
    def _root(self) -> Array:
        return square_root(self.covariance)

    @cached_property
    def _precision(self) -> Array:
        try:
            return np.ascontiguousarray(linalg.cho_solve(linalg.cho_factor(self.covariance), np.eye(len(self._free))))
        except linalg.LinAlgError:
            raise RunError("the posterior covariance is too near singular for this sampler; use hmc") from None

    @cached_property
    def _prior_root(self) -> Array:
        problem, cells = self.conditional.problem, np.arange(len(self._mean))
        means = problem.drift.rows(cells) @ problem.drift.root
        return square_root(problem.prior.between(self.conditional.posterior.structure, cells, cells) + means @ means.T)

    @cached_property
    def _prior_whitener(self) -> Array:
        return np.linalg.pinv(self._prior_root)

    def _draws(self, random: Generator, count: int) -> Array:
        return random.standard_normal((count, len(self._free))) @ self._root.T

    def _start(self, random: Generator) -> Array:
        """A constrained realisation, just inside the bounds, so that chains start apart."""
        margin = 0.01 * np.minimum(np.sqrt(np.abs(np.diag(self.covariance))), self.room.upper - self.room.lower)
        inner = Bounds(self.room.lower + margin, self.room.upper - margin)
        return projected(self._draws(random, 1)[0], Multipliers(DenseCovariance(self.covariance), inner))

    def _field(self, x: Array) -> Array:
        field = self._mean.copy()
        field[self._free] += x
        # Exactly on a bound, whatever the round-off of adding the mean back.
        field[self._free[x <= self.room.lower]], field[self._free[x >= self.room.upper]] = -np.inf, np.inf
        return self.bounds.clip(field)
