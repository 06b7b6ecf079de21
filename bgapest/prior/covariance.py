"""The prior covariance Q of all parameters, which is known only through its products and is never stored.

Q has one block for each beta association, and is zero between them. A block's entry for two points at the distance d is
variance x shape(d / length) (see `variograms.py`). A product costs O(m log m) on a grid (`toeplitz.py`), and O(m^2)
for scattered points (`tiles.py`). Q is in estimation space.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.prior.geometry import Anisotropy, diameter
from bgapest.prior.lattice import Lattice, find_lattice
from bgapest.prior.products import Identity, Product
from bgapest.prior.solving import Operator, approximate_inverse
from bgapest.prior.tiles import Tiles
from bgapest.prior.toeplitz import Toeplitz
from bgapest.prior.variograms import LINEAR, NUGGET, Kernel, Variogram


class Block:
    """The part of Q for one beta association, with the fastest product that its coordinates allow."""

    def __init__(
        self,
        members: Indices,
        coordinates: Array,
        variogram: Variogram,
        anisotropy: Anisotropy,
        lattice: Lattice | None = None,
    ) -> None:
        self.members, self.variogram = members, variogram
        contiguous = members[-1] - members[0] + 1 == len(members)
        self.columns: slice | Indices = slice(int(members[0]), int(members[-1]) + 1) if contiguous else members
        self.points = anisotropy.stretch(coordinates - coordinates[0])
        self.product: Product
        if variogram is NUGGET:
            self.product = Identity()
        elif lattice := lattice or find_lattice(coordinates):
            self.product = Toeplitz(lattice, anisotropy)
        else:
            self.product = Tiles(self.points)

    @cached_property
    def diameter(self) -> float:
        return diameter(self.points)

    def solve(self, kernel: Kernel, vector: Array, tolerance: float) -> Array:
        return self.product.solve(kernel, self.points, vector, tolerance)

    def locate(self, chosen: Indices) -> tuple[Indices, Indices]:
        """Which of the chosen parameters are this block's, and their places in it."""
        within = np.minimum(np.searchsorted(self.members, chosen), len(self.members) - 1)
        own = np.flatnonzero(self.members[within] == chosen)
        return own, within[own]

    def multiply(self, kernel: Kernel, rows: Array, out: Array) -> None:
        """Put rows C into this block's columns of `out`. Both arrays have a column for every parameter."""
        if isinstance(self.columns, slice):
            self.product.multiply(kernel, rows[:, self.columns], out[:, self.columns])
            return
        step = max(2**24 // len(self.members), 1)
        for start in range(0, len(rows), step):
            chosen = rows[start : start + step].take(self.members, axis=1)
            result = np.empty_like(chosen)
            self.product.multiply(kernel, chosen, result)
            out[start : start + step, self.members] = result


@dataclass(frozen=True)
class Term:
    """A block's covariance is `variance` times the correlation that `kernel` gives."""

    block: Block
    variance: float
    kernel: Kernel


class Prior:
    """The whole of Q. Its methods take `thetas`, every block's in order, and ignore any further entries."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = tuple(blocks)
        self.size = sum(len(block.members) for block in blocks)

    @cached_property
    def linear_length(self) -> float:
        """L of the linear variogram: one number for the whole case."""
        widest = max((block.diameter for block in self.blocks if block.variogram is not NUGGET), default=0)
        return 10 * (widest or 1.0)

    def terms(self, thetas: Array) -> Iterator[Term]:
        remaining = iter(thetas.tolist())
        for block in self.blocks:
            variance, length = next(remaining), next(remaining) if len(block.variogram.theta_names) > 1 else 1.0
            if block.variogram is LINEAR:
                variance, length = variance * self.linear_length, self.linear_length
            yield Term(block, variance, Kernel(block.variogram, length))

    def diagonal(self, thetas: Array) -> Array:
        result = np.empty(self.size)
        for term in self.terms(thetas):
            result[term.block.columns] = term.variance
        return result

    def multiply(self, thetas: Array, rows: Array) -> Array:
        """rows Q, for (m,) or (k, m) rows."""
        result = np.empty(rows.shape)
        for term in self.terms(thetas):
            term.block.multiply(term.kernel, np.atleast_2d(rows), np.atleast_2d(result))
        result *= self.diagonal(thetas)
        return result

    def between(self, thetas: Array, first: Indices, second: Indices) -> Array:
        """Some rows and columns of Q."""
        result = np.zeros((len(first), len(second)))
        for term in self.terms(thetas):
            (rows, some), (columns, others) = term.block.locate(first), term.block.locate(second)
            step = max(2**20 // max(len(columns), 1), 1)
            for start in range(0, len(rows), step):
                part = term.block.product.between(term.kernel, some[start : start + step], others)
                result[np.ix_(rows[start : start + step], columns)] = term.variance * part
        return result

    def approximate_inverse_among(self, thetas: Array) -> Callable[[Indices], Operator]:
        """For any chosen parameters, a preconditioner for their part of Q."""

        def among(chosen: Indices) -> Operator:
            parts = []
            for term in self.terms(thetas):
                own, places = term.block.locate(chosen)
                if len(own):
                    plain = term.block.variogram is NUGGET
                    inverse = np.copy if plain else approximate_inverse(term.block.points[places], term.kernel)
                    parts.append((own, inverse, term.variance))

            def apply(vector: Array) -> Array:
                result = np.empty(len(vector))
                for own, inverse, variance in parts:
                    result[own] = inverse(vector[own]) / variance
                return result

            return apply

        return among
