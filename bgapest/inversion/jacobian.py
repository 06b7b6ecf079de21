"""The Jacobian H = dh/ds, (n, m) in estimation space: its interface, and its dense, implicit and factored forms."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.core.keeper import Keeper
from bgapest.core.matrices import ImplicitMatrix, SparseMatrix
from bgapest.inversion.drift import Drift
from bgapest.inversion.errors.whitening import Whitening
from bgapest.inversion.implicit_products import ImplicitProducts
from bgapest.inversion.prior_products import PriorProducts
from bgapest.inversion.whitened_rows import EveryRow, MixedRows, TriangleRows, WhitenedRows

_FEW = 500  # observations, up to which an n x n system costs nothing
_WORTH_A_COPY = 0.9  # of all rows: if fewer count, the products leave the others out
_BATCH_ENTRIES = 2**20  # 8 MiB of rows


def solved_size(observations: int, parameters: int) -> int:
    """Give the number of rows that the solvers work on, for a dense Jacobian."""
    if observations > max(parameters, _FEW):
        return parameters
    return observations


class Jacobian(ABC):
    """All that the methods may ask of H."""

    shape: tuple[int, int]
    _whitened: WhitenedRows | None = None

    @abstractmethod
    def apply(self, vectors: Array) -> Array:
        """Give H times (m,) or (m, j)."""

    @abstractmethod
    def rows(self, observations: Indices | slice) -> Array:
        """Give some rows of H."""

    @abstractmethod
    def drift_response(self, drift: Drift, power: int = 1) -> Array:
        """Give H X. With a `power` of 2, give the sum of squares of the terms that make up each of its entries."""

    @abstractmethod
    def seen_parameters(self) -> Mask:
        """Say which of the m parameters any observation responds to."""

    @abstractmethod
    def factored(self, observations: Indices) -> "FactoredJacobian":
        """Give a Jacobian that agrees with this one for these observations, on as few rows as need no work."""

    @abstractmethod
    def _whiten(self, whitening: Whitening) -> WhitenedRows:
        """Make the rows that the solvers work on."""

    def whitened(self, whitening: Whitening) -> WhitenedRows:
        """Give the rows that the solvers work on. They are kept, with their products, until the whitening changes."""
        if self._whitened is None or self._whitened.whitening is not whitening:
            self._whitened = None  # free the old arrays first
            self._whitened = self._whiten(whitening)
        return self._whitened

    def response(self, columns: slice | Indices, directions: Array) -> Array:
        """Give the (n, j) response to j rows of `directions`, which move only the parameters in `columns`."""
        steps = np.zeros((self.shape[1], len(directions)))
        steps[columns] = directions.T
        return self.apply(steps)

    def uncancelled(self, step: Array) -> Array:
        """Give the (n,) response to a step that there would be if no sensitivities cancelled."""
        return np.concatenate([np.abs(rows) @ np.abs(step) for rows in self.row_batches()])

    def row_batches(self) -> Iterator[Array]:
        """Give H from top to bottom, a few rows at a time."""
        count, size = self.shape
        step = max(_BATCH_ENTRIES // size, 1)
        for start in range(0, count, step):
            yield self.rows(slice(start, start + step))


class DenseJacobian(Jacobian):
    """A Jacobian that is held as one (n, m) array."""

    def __init__(self, matrix: Array) -> None:
        self._matrix = matrix
        self.shape = (len(matrix), matrix.shape[1])
        self._products: PriorProducts | None = None

    def apply(self, vectors: Array) -> Array:
        return self._matrix @ vectors

    def rows(self, observations: Indices | slice) -> Array:
        return self._matrix[observations]

    def response(self, columns: slice | Indices, directions: Array) -> Array:
        return self._matrix[:, columns] @ directions.T

    def drift_response(self, drift: Drift, power: int = 1) -> Array:
        return drift.project(self._matrix, power)

    def seen_parameters(self) -> Mask:
        return np.asarray(self._matrix.any(axis=0))

    def factored(self, observations: Indices) -> "FactoredJacobian":
        count, size = self.shape
        if len(observations) > size:
            return FactoredJacobian(self._matrix, PriorProducts(np.eye(size)))
        picks = _picks(count, observations)
        if len(observations) == count:
            return FactoredJacobian(picks, PriorProducts(self._matrix))
        return FactoredJacobian(picks, PriorProducts(self._matrix[observations]))

    def _whiten(self, whitening: Whitening) -> WhitenedRows:
        count, size = self.shape
        counted = len(whitening.used)
        if solved_size(counted, size) < counted:
            return TriangleRows(whitening, self._matrix)
        if self._products is None:
            rows = self._matrix
            if counted < _WORTH_A_COPY * count:
                rows = self._matrix[whitening.used]
            self._products = PriorProducts(rows)
        return EveryRow(whitening, self._products)


class ImplicitJacobian(Jacobian, Keeper):
    """A Jacobian that is a sparse `matrix` or an operator. The solvers never make it dense."""

    def __init__(self, matrix: ImplicitMatrix) -> None:
        super().__init__()
        self.matrix = matrix
        self.shape = matrix.shape

    def apply(self, vectors: Array) -> Array:
        return self.matrix @ vectors

    def rows(self, observations: Indices | slice) -> Array:
        return self.matrix.dense_rows(observations)

    def drift_response(self, drift: Drift, power: int = 1) -> Array:
        return drift.project(self.matrix, power)

    def seen_parameters(self) -> Mask:
        return self.matrix.seen_columns()

    def uncancelled(self, step: Array) -> Array:
        if isinstance(self.matrix, SparseMatrix):
            return abs(self.matrix.entries) @ np.abs(step)
        return np.sqrt(self.matrix.squares_times(step))  # no more than the true figure

    def factored(self, observations: Indices) -> "FactoredJacobian":
        return FactoredJacobian(_picks(self.shape[0], observations), self._products(observations))

    def _whiten(self, whitening: Whitening) -> WhitenedRows:
        return EveryRow(whitening, self._products(whitening.used))

    def _products(self, observations: Indices) -> ImplicitProducts:
        """Give some rows, in rising order, with their products."""
        if len(observations) == self.shape[0]:
            return self.kept("all", lambda: ImplicitProducts(self.matrix))
        return self.kept(observations.tobytes(), lambda: ImplicitProducts(self.matrix.picked(observations)))


def _picks(count: int, observations: Indices) -> Array:
    """Give the loadings that put some rows in their places among all `count`."""
    picks = np.zeros((count, len(observations)))
    picks[observations, np.arange(len(observations))] = 1
    return picks


class FactoredJacobian(Jacobian):
    """A Jacobian of rank K, held as H = loadings @ directions: (n, K) times (K, m).

    `products` holds the directions. New loadings leave their products with the prior as they are.
    `are_distinct` says that the loadings' columns are far from repeating each other.
    """

    def __init__(self, loadings: Array, products: PriorProducts, are_distinct: bool = False) -> None:
        self.loadings = loadings
        self._are_distinct = are_distinct
        self.products = products
        self.directions = products.rows
        self.shape = (len(loadings), self.directions.shape[1])

    def apply(self, vectors: Array) -> Array:
        return self.loadings @ (self.directions @ vectors)

    def rows(self, observations: Indices | slice) -> Array:
        return self.loadings[observations] @ self.directions

    def drift_response(self, drift: Drift, power: int = 1) -> Array:
        return self.loadings**power @ drift.project(self.directions, power)

    def seen_parameters(self) -> Mask:
        return np.asarray(self.directions.any(axis=0))

    def factored(self, observations: Indices) -> "FactoredJacobian":
        return self

    def with_loadings(self, loadings: Array) -> "FactoredJacobian":
        """Give the Jacobian with the same directions and other loadings."""
        return FactoredJacobian(loadings, self.products)

    def _whiten(self, whitening: Whitening) -> WhitenedRows:
        return MixedRows(whitening, self.loadings, self.products, self._are_distinct)
