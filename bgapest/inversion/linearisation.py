"""The problem linearised at one estimate, h(s) ~ h(s0) + H (s - s0), under one structure.

It joins the three parts that every solver needs: the Jacobian H, the prior covariance Q and the error covariance R.
The solvers work on k whitened rows (`whitened_rows.py`), where R = sig I.
"""

import copy
from functools import cached_property, reduce

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.keeper import Keeper
from bgapest.core.structure import Structure
from bgapest.inversion.jacobian import Jacobian
from bgapest.inversion.problem import Problem
from bgapest.inversion.whitened_rows import WhitenedRows


class Linearisation(Keeper):
    """A problem's Jacobian, with its two covariances at one `structure`.

    The Jacobian keeps its products with the prior, so another linearisation with the same one is cheap to make.
    """

    def __init__(self, problem: Problem, jacobian: Jacobian, structure: Structure) -> None:
        super().__init__()
        self.problem = problem
        self.jacobian = jacobian
        self.structure = structure
        self.prior = problem.prior.at(structure)
        self.errors = problem.errors.at(structure)

    def at(self, structure: Structure) -> "Linearisation":
        """Give this linearisation under another structure."""
        return Linearisation(self.problem, self.jacobian, structure)

    def with_jacobian(self, jacobian: Jacobian) -> "Linearisation":
        """Give this linearisation with another Jacobian."""
        result = copy.copy(self)
        result.jacobian = jacobian
        result.forget()
        vars(result).pop("rows", None)
        vars(result).pop("seen_drift", None)
        return result

    @cached_property
    def rows(self) -> WhitenedRows:
        """The k rows that the solvers work on."""
        return self.jacobian.whitened(self.errors.whitening)

    def data(self, offset: Array) -> Array:
        """Give the data of the linear problem, y - h(s0) + H s0, whitened. `offset` is H s0 - h(s0)."""
        return self.errors.whiten(self.errors.targets + offset)

    def seen(self, vectors: Array) -> Array:
        """Give the k rows times (m,) or (m, j)."""
        return self.rows.mix(self.rows.products.rows @ vectors)

    @cached_property
    def seen_drift(self) -> Array:
        """H X on the k rows: how they respond to each mean and drift coefficient."""
        return self.rows.mix(self.rows.products.drift_response(self.problem.drift))

    def weights(self, xi: Array) -> Array:
        """Give H' xi, for xi on the k rows."""
        return self.rows.unmix(xi) @ self.rows.products.rows

    def multiply_out(self) -> None:
        """Make the rows' products with the prior now. If `field` is to follow, that saves `gram` a set of its own."""
        self.rows.products.prepare(self.prior)

    def gram(self) -> Array:
        """Give the (k, k) H Q H' of the whitened rows, as a new array."""
        grams = (block.variance * self.rows.gram(block.correlation) for block in self.prior.blocks)
        return reduce(np.add, grams)

    def field(self, xi: Array) -> Array:
        """Give Q H' xi. For several columns of xi, give one row each."""
        return self.rows.products.spread(self.rows.unmix(xi).T, self.prior)

    def signal(self, xi: Array) -> Array:
        """Give H Q H' xi on the k rows, without that matrix."""
        return self.seen(self.field(xi).T)

    def covariances(self, chosen: slice | Indices) -> Array:
        """Give some columns of H Q, on the k rows."""
        return self.rows.mix(self.rows.products.columns(chosen, self.prior))
