"""Priors that can draw a whole field, or redraw one around cells that are kept.

The Gaussian prior is conditioned on kept cells k by kriging: u + Q[:, k] inv(Q[k, k]) (values - u[k]) for a free draw
u. That costs one draw and a solve among the kept cells. The prior of a training image is in `categorical.py`.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.deferred import Generator, linalg
from bgapest.core.errors import RunError
from bgapest.core.options import FRACTION, SHARE, Option, between
from bgapest.inversion.problem import Problem
from bgapest.prior.covariance import PriorFields
from bgapest.prior.solving import JITTER, conjugate_gradients

_SMALL = 1500  # parameters up to which the covariance is kept
_DENSE = 2000  # kept cells up to which theirs is formed
_REDRAWS = 10_000  # to find a draw inside the bounds

IMAGE_OPTIONS = (
    Option("neighbours", between(1, 200), 25, "With a training image: the known cells that make up a pattern."),
    Option("threshold", SHARE, 0.04, "With a training image: the share of a pattern that may differ."),
    Option("scan_fraction", FRACTION, 0.5, "With a training image: how much of it to scan before taking the best."),
    Option("conditioning_weight", between(1, 100), 5, "With a training image: the weight of hard data and kept cells."),
    Option("radius", between(1, 200), 50, "With a training image: how many cells away a neighbour may be."),
)


class FieldPrior(ABC):
    """A prior that fields can be drawn from.

    Every field has `hard_values` at `hard_cells`. `usual_share` is the share of cells that ISR keeps by default.
    """

    usual_share: float

    def __init__(self, size: int, hard_cells: Indices, hard_values: Array) -> None:
        self.size = size
        self.hard_cells = hard_cells
        self.hard_values = hard_values

    def draw(self, random: Generator) -> Array:
        return self.given(self.hard_cells, self.hard_values, random)

    def resample(self, field: Array, share: float, random: Generator) -> Array:
        """Keep a random share of the cells, and simulate the rest: one step of iterative spatial resampling."""
        count = min(round(share * self.size), self.size - 1)
        kept = np.union1d(random.choice(self.size, count, replace=False), self.hard_cells)
        return self.given(kept, field[kept], random)

    @abstractmethod
    def given(self, cells: Indices, values: Array, random: Generator) -> Array:
        """Draw an (m,) field that has these values at these cells."""

    @abstractmethod
    def physical(self, field: Array) -> Array:
        """Give the (m,) physical values of a field."""


class GaussianPrior(FieldPrior):
    """The Gaussian prior, in estimation space and with the case's own thetas.

    An unknown mean cannot be drawn, so the start values give it.
    """

    usual_share = 0.1

    def __init__(self, problem: Problem, hard_cells: Indices, hard_values: Array) -> None:
        """Set the prior up, with `hard_values` in physical space."""
        values = problem.start.copy()
        values[hard_cells] = hard_values
        super().__init__(len(values), hard_cells, problem.transform.forward(values)[hard_cells])
        self.problem = problem
        self._covariance = problem.prior.at(problem.structure.start)
        drift = problem.drift
        self._centre = drift.apply(
            np.where(drift.unknown, drift.fit(problem.transform.forward(problem.start)), drift.centre)
        )
        self._fields = PriorFields(self._covariance)
        self._hard_physical = hard_values
        self._means = drift.rows(slice(None)) @ drift.root
        self._dense = None
        if self.size <= _SMALL:
            self._dense = self._between(np.arange(self.size))

    def given(self, cells: Indices, values: Array, random: Generator) -> Array:
        field = (
            self._centre + self._fields.draw([random])[0] + self._means @ random.standard_normal(self._means.shape[1])
        )
        return self._conditioned(field, cells, values)

    def crank_nicolson(self, field: Array, step: float, random: Generator) -> Array:
        """Blend a field with a new draw, in a way that leaves the prior unchanged."""
        moved = self._middle + (1 - step**2) ** 0.5 * (field - self._middle) + step * (self.draw(random) - self._middle)
        moved[self.hard_cells] = self.hard_values
        return moved

    def physical(self, field: Array) -> Array:
        values = np.array(self.problem.transform.back(field))
        values[self.hard_cells] = self._hard_physical  # round-off must not take one across a bound
        return values

    @cached_property
    def _middle(self) -> Array:
        """The mean, given the hard data."""
        return self._conditioned(self._centre.copy(), self.hard_cells, self.hard_values)

    def _conditioned(self, field: Array, cells: Indices, values: Array) -> Array:
        """Add the kriged differences, so that the field passes through the values."""
        if not len(cells):
            return field
        if len(cells) <= _DENSE:
            if self._dense is None:
                matrix = self._between(cells)
            else:
                matrix = self._dense[np.ix_(cells, cells)]
            matrix[np.diag_indices(len(cells))] *= 1 + JITTER
            weights = linalg.cho_solve(linalg.cho_factor(matrix, check_finite=False), values - field[cells])
        else:
            precondition = self._covariance.preconditioner(cells)
            weights = conjugate_gradients(
                lambda w: self._spread(cells, w)[cells], precondition, values - field[cells], 1e-8
            )
        field += self._spread(cells, weights)
        field[cells] = values
        return field

    def _between(self, cells: Indices) -> Array:
        return self._covariance.between(cells, cells) + self._means[cells] @ self._means[cells].T

    def _spread(self, cells: Indices, weights: Array) -> Array:
        if self._dense is not None:
            return weights @ self._dense[cells]
        whole = np.bincount(cells, weights, self.size).astype(float)
        return self._covariance.multiply(whole) + self._means @ (weights @ self._means[cells])


def draw_inside(problem: Problem, prior: FieldPrior, random: Generator) -> Array:
    """Give the first draw of the prior whose physical values the problem allows."""
    for _ in range(_REDRAWS):
        field = prior.draw(random)
        if problem.allows(prior.physical(field)):
            return field
    raise RunError(
        f"none of {_REDRAWS} draws of the prior lies inside the bounds and the transform's domain. "
        "Use hmc or constrained around an estimate, a log transform in place of the bounds, or --ignore-bounds"
    )
