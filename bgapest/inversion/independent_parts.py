"""The independent parts z of the prior field d that some rows B see: B d = L z, with white z."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from bgapest.core.arrays import Array
from bgapest.inversion.implicit_products import ImplicitProducts, batches
from bgapest.inversion.prior_products import PriorProducts
from bgapest.prior.covariance import PriorCovariance

_ROUND_OFF = 1e-14


class IndependentParts(ABC):
    """The parts of the rows whose Gram matrix B Q B' is `gram`. `loadings` is L, and z is `mixture` B d."""

    def __init__(self, gram: Array) -> None:
        variances = np.diag(gram)
        scale = np.sqrt(np.where(variances > 0, variances, 1))
        eigenvalues, eigenvectors = np.linalg.eigh(gram / scale / scale[:, None])
        kept = eigenvalues > _ROUND_OFF * max(eigenvalues[-1], 0)
        roots = np.sqrt(eigenvalues[kept])
        eigenvectors = eigenvectors[:, kept]
        self.loadings = scale[:, None] * eigenvectors * roots
        self.mixture = (eigenvectors / roots / scale[:, None]).T

    @abstractmethod
    def root_with(self, columns: Array) -> tuple[Array, float]:
        """Give a square T with T' T = A' A, for A = [cov(d, z), columns], and the sum of squares of cov(d, z)."""


class _OfDenseRows(IndependentParts):
    def __init__(self, prior: PriorCovariance, rows: Array) -> None:
        self._cross = prior.multiply(rows)
        super().__init__(self._cross @ rows.T)

    def root_with(self, columns: Array) -> tuple[Array, float]:
        field = self.mixture @ self._cross
        root: Any = np.linalg.qr(np.hstack([field.T, columns]), "r")
        return root, float(np.square(field).sum())


class _OfImplicitRows(IndependentParts):
    """The parts of some rows that are never dense, and of a few `more` that are."""

    def __init__(self, prior: PriorCovariance, products: ImplicitProducts, more: Array) -> None:
        self._prior = prior
        self._products = products
        self._more = more
        of_more = self._seen(prior.multiply(more))
        own = len(products.rows)
        super().__init__(np.block([[products.covariance(prior), of_more[:own]], [of_more.T]]))

    def root_with(self, columns: Array) -> tuple[Array, float]:
        prior = self._prior
        count = len(self.mixture)
        own = len(self._products.rows)
        squares = np.empty((count + columns.shape[1],) * 2)
        squares[count:, count:] = columns.T @ columns
        for batch in batches(count, prior.size):
            mixture = self.mixture[batch]
            field = prior.multiply(mixture[:, :own] @ self._products.rows + mixture[:, own:] @ self._more)
            squares[:count, batch] = self.mixture @ self._seen(prior.multiply(field))
            squares[count:, batch] = (field @ columns).T
        eigenvalues, eigenvectors = np.linalg.eigh(squares, "L")
        return (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))).T, float(np.trace(squares[:count, :count]))

    def _seen(self, fields: Array) -> Array:
        """Give B fields', for some fields in rows."""
        return np.vstack([self._products.rows @ fields.T, self._more @ fields.T])


def independent_parts(prior: PriorCovariance, products: PriorProducts, more: Array) -> IndependentParts:
    """Give the parts that the rows of `products` see, with some `more` rows below them."""
    if isinstance(products, ImplicitProducts):
        return _OfImplicitRows(prior, products, more)
    if len(more):
        return _OfDenseRows(prior, np.vstack([products.rows, more]))
    return _OfDenseRows(prior, products.rows)
