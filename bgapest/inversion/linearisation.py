"""The model linearised at one estimate, h(s) ~ h(s0) + H (s - s0), and the products of H with the prior.

H Q takes n products with Q, and as much memory as H. H Q H' takes O(n^2 m) more. Both are kept until a correlation
length changes.
"""

from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import RunError
from bgapest.inversion.problem import Problem
from bgapest.prior.variograms import Kernel

_KEPT = 4  # kernels remembered per association


class Linearisation:
    """A Jacobian and its products. `jacobian` is the (n, m) H in estimation space, with a row for every observation.

    Results are whitened by the W of `Observed`, so they have rows only for the observations that count.
    Products are made with correlations, so a new variance or slope only rescales them.
    """

    def __init__(self, problem: Problem, jacobian: Array) -> None:
        self.problem, self.jacobian = problem, jacobian
        self._crossed: dict[int, Kernel] = {}
        self._grams: list[dict[Kernel, Array]] = [{} for _ in problem.prior.blocks]

    @cached_property
    def seen_drift(self) -> Array:
        """W H X: how the observations respond to each mean and drift coefficient."""
        return self.problem.observed.whiten(self.problem.drift.project(self.jacobian))

    @cached_property
    def _cross(self) -> Array:
        return np.empty_like(self.jacobian)

    def cross(self, structure: Array) -> Array:
        """The (n, m) H C for the correlations C, not whitened. Calling this before `gram` saves a product."""
        for index, term in enumerate(self.problem.prior.terms(structure)):
            if self._crossed.get(index) != term.kernel:
                term.block.multiply(term.kernel, self.jacobian, self._cross)
                self._crossed[index] = term.kernel
        return self._cross

    def gram(self, structure: Array) -> Array:
        """W H Q H' W'."""
        terms = self.problem.prior.terms(structure)
        return sum(
            (term.variance * self.unit_gram(index, term.kernel) for index, term in enumerate(terms)), np.zeros(())
        )

    def field(self, structure: Array, xi: Array) -> Array:
        """Q H' W' xi; for columns of xi, one row each."""
        result = self.problem.observed.spread(xi).T @ self.cross(structure)
        result *= self.problem.prior.diagonal(structure)
        return result

    def covariances(self, structure: Array, variances: Array, chosen: slice | Indices) -> Array:
        """Some columns of W H Q. `variances` is the prior's diagonal."""
        return self.problem.observed.whiten(self.cross(structure)[:, chosen]) * variances[chosen]

    def unit_gram(self, index: int, kernel: Kernel) -> Array:
        """W H C H' W' over one association."""
        block, grams, whiten = self.problem.prior.blocks[index], self._grams[index], self.problem.observed.whiten
        if kernel not in grams:
            rows = self.jacobian[:, block.columns]
            with np.errstate(over="ignore", invalid="ignore"):
                if self._crossed.get(index) == kernel:
                    gram = self._cross[:, block.columns] @ rows.T
                else:
                    gram = block.product.sandwich(kernel, rows)
                gram = whiten(whiten(gram).T)
            if not np.isfinite(gram).all():
                raise RunError("the weighted sensitivities are too large to square; check the Jacobian and the weights")
            if len(grams) >= _KEPT:
                del grams[next(iter(grams))]
            grams[kernel] = (gram + gram.T) / 2
        grams[kernel] = grams.pop(kernel)  # the one that was used last is dropped last
        return grams[kernel]
