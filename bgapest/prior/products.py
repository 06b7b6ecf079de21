"""Products with a correlation matrix C that is never stored: the interface, and the trivial case."""

from abc import ABC, abstractmethod

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.prior.solving import JITTER, approximate_inverse, conjugate_gradients
from bgapest.prior.variograms import Kernel

_BATCH_ENTRIES = 2**24


class Product(ABC):
    """Products with one block's C. `rows` always has one vector per row and one column per point."""

    description: str

    @abstractmethod
    def multiply(self, kernel: Kernel, rows: Array, out: Array) -> None:
        """Put rows C into `out`."""

    def times(self, kernel: Kernel, rows: Array) -> Array:
        """rows C as a new array, for one vector or several."""
        out = np.empty(rows.shape)
        self.multiply(kernel, np.atleast_2d(rows), np.atleast_2d(out))
        return out

    def sandwich(self, kernel: Kernel, rows: Array) -> Array:
        """rows C rows'."""
        step = max(_BATCH_ENTRIES // rows.shape[1], 1)
        result, scratch = np.empty((len(rows), len(rows))), np.empty((min(step, len(rows)), rows.shape[1]))
        for start in range(0, len(rows), step):
            batch = rows[start : start + step]
            self.multiply(kernel, batch, scratch[: len(batch)])
            result[start : start + step, start:] = scratch[: len(batch)] @ rows[start:].T
            result[start : start + step, :start] = result[:start, start : start + step].T  # half the work, by symmetry
        return (result + result.T) / 2

    @abstractmethod
    def between(self, kernel: Kernel, first: Indices, second: Indices) -> Array:
        """Some rows and columns of C."""

    def solve(self, kernel: Kernel, points: Array, vector: Array, tolerance: float) -> Array:
        """inv(C) vector. `points` are the stretched coordinates."""
        precondition = approximate_inverse(points, kernel)
        return conjugate_gradients(lambda row: self.times(kernel, row) + JITTER * row, precondition, vector, tolerance)


class Identity(Product):
    description = "diagonal"

    def multiply(self, kernel: Kernel, rows: Array, out: Array) -> None:
        out[:] = rows

    def between(self, kernel: Kernel, first: Indices, second: Indices) -> Array:
        return (first[:, None] == second).astype(float)

    def solve(self, kernel: Kernel, points: Array, vector: Array, tolerance: float) -> Array:
        return vector
