"""Products with a correlation matrix C that is never stored: the interface, and the trivial case."""

from abc import ABC, abstractmethod

import numpy as np

from bgapest.core.arrays import Array
from bgapest.prior.variograms import Kernel

_BATCH_ENTRIES = 2**24


class Product(ABC):
    """`rows` always has one vector per row and one column per point."""

    description: str

    @abstractmethod
    def multiply(self, kernel: Kernel, rows: Array, out: Array) -> None:
        """Put rows C into `out`."""

    def sandwich(self, kernel: Kernel, rows: Array) -> Array:
        """rows C rows'."""
        step = max(_BATCH_ENTRIES // rows.shape[1], 1)
        result, scratch = np.empty((len(rows), len(rows))), np.empty((min(step, len(rows)), rows.shape[1]))
        for start in range(0, len(rows), step):
            batch = rows[start : start + step]
            self.multiply(kernel, batch, scratch[: len(batch)])
            result[start : start + step] = scratch[: len(batch)] @ rows.T
        return (result + result.T) / 2

    @abstractmethod
    def rows(self, kernel: Kernel, chosen: np.ndarray) -> Array:
        """Some rows of C."""


class Identity(Product):
    description = "diagonal"

    def __init__(self, size: int) -> None:
        self.size = size

    def multiply(self, kernel: Kernel, rows: Array, out: Array) -> None:
        out[:] = rows

    def rows(self, kernel: Kernel, chosen: np.ndarray) -> Array:
        return (chosen[:, None] == np.arange(self.size)).astype(float)
