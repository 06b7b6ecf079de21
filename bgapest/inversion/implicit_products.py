"""The products of a sparse Jacobian's rows B, or an operator's, with the prior. The dense B C is never kept."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.matrices import ImplicitMatrix, SparseMatrix
from bgapest.inversion.prior_products import PriorProducts
from bgapest.prior.correlations import Correlation, touches_few
from bgapest.prior.covariance import PriorCovariance

_AT_ONCE = 2**22  # numbers in a temporary array


def batches(count: int, width: int) -> Iterator[slice]:
    """Cut some rows of this width into batches that take 32 MiB at most."""
    step = max(_AT_ONCE // max(width, 1), 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


class ImplicitProducts(PriorProducts):
    """Some rows that are never dense, with their Gram matrices."""

    rows: Any

    def __init__(self, rows: ImplicitMatrix) -> None:
        super().__init__(rows)  # type: ignore[arg-type]

    @property
    def has_cheap_columns(self) -> bool:
        if not isinstance(self.rows, SparseMatrix):
            return False
        return touches_few(len(self._touched), *self.rows.shape)

    def prepare(self, prior: PriorCovariance) -> None:
        return

    def spread(self, weights: Array, prior: PriorCovariance) -> Array:
        return prior.multiply(weights @ self.rows)

    def columns(self, chosen: slice | Indices, prior: PriorCovariance) -> Array:
        wanted = np.arange(prior.size)[chosen]
        result = np.empty((len(self.rows), len(wanted)))
        if isinstance(self.rows, SparseMatrix):
            for batch in batches(len(wanted), len(self._touched)):
                result[:, batch] = self._compact @ prior.between(self._touched, wanted[batch])
            return result
        for batch in batches(len(wanted), prior.size):
            result[:, batch] = self.rows @ prior.between(wanted[batch], np.arange(prior.size)).T
        return result

    def _new_gram(self, correlation: Correlation) -> Array:
        points = correlation.points
        count, size = self.rows.shape
        if isinstance(self.rows, SparseMatrix):
            if points.size == size:
                return correlation.sparse_gram(self.rows.entries)
            return correlation.sparse_gram(self.rows.entries[:, points.columns])
        gram = np.empty((count, count))
        for batch in batches(count, size):
            rows = self.rows.dense_rows(batch)
            spread = np.zeros(rows.shape)
            spread[:, points.columns] = correlation.times(rows[:, points.columns])
            gram[:, batch] = self.rows @ spread.T
        return (gram + gram.T) / 2

    @cached_property
    def _touched(self) -> Indices:
        """The parameters that any sparse row has an entry for."""
        return np.flatnonzero(self.rows.seen_columns())

    @cached_property
    def _compact(self) -> Any:
        return self.rows.entries[:, self._touched]
