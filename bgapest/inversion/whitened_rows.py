"""The k whitened rows that the solvers work on, which say all that the counted observations say.

Usually they are the n rows of W H. With more observations than parameters, W H = U T for orthonormal columns U, and the
m rows of T serve in their place with the data U' W y: the rest of the data is pure error. A Jacobian of rank K is
treated likewise. U and T take O(n k^2).

In each case the k rows are a mixture M B of some stored rows B, and only those are multiplied with the prior.
"""

from abc import ABC, abstractmethod
from contextlib import suppress

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.deferred import linalg
from bgapest.core.errors import RunError
from bgapest.inversion.errors.whitening import Whitening
from bgapest.inversion.prior_products import PriorProducts
from bgapest.prior.correlations import Correlation
from bgapest.prior.points import PointSet

_BATCH_ENTRIES = 2**21  # 16 MiB of columns
_WELL_CONDITIONED = 1e4  # a condition number: U is then orthogonal to 8 digits


class WhitenedRows(ABC):
    """The k rows M B, and the way U from the whitened observations to them."""

    def __init__(self, whitening: Whitening, products: PriorProducts) -> None:
        self.whitening = whitening
        self.products = products
        self._last_grams: dict[PointSet, tuple[Correlation, Array]] = {}

    @abstractmethod
    def mix(self, array: Array) -> Array:
        """Give M array: from the stored rows to the k rows."""

    @abstractmethod
    def unmix(self, array: Array) -> Array:
        """Give M' array: from the k rows to the stored ones."""

    @abstractmethod
    def reduce(self, whitened: Array) -> Array:
        """Give U' whitened: from the whitened observations to the k rows."""

    @abstractmethod
    def expand(self, reduced: Array) -> Array:
        """Give U reduced: from the k rows to the whitened observations."""

    @property
    @abstractmethod
    def basis(self) -> Array:
        """The matrix U."""

    def unexplained(self, whitened: Array) -> Array:
        """Give the part of the whitened observations that the k rows leave out, which is pure error."""
        return whitened - self.expand(self.reduce(whitened))

    def gram(self, correlation: Correlation) -> Array:
        """Give H C H' on the k rows, over one association."""
        last = self._last_grams.get(correlation.points)
        if last and last[0] == correlation:
            return last[1]
        with np.errstate(over="ignore", invalid="ignore"):
            gram = self.mix(self.mix(self.products.gram(correlation)).T)
        if not np.isfinite(gram).all():
            raise RunError("the weighted sensitivities are too large to square; check the Jacobian and the weights")
        gram = (gram + gram.T) / 2
        self._last_grams[correlation.points] = correlation, gram
        return gram


class EveryRow(WhitenedRows):
    """The rows of W H themselves. The stored rows are those of H: all of them, or only those that count."""

    def mix(self, array: Array) -> Array:
        if self._stores_all:
            return self.whitening.whiten(array)
        return self.whitening.whiten_counted(array)

    def unmix(self, array: Array) -> Array:
        result = self.whitening.transposed(array)
        if self._stores_all:
            return result
        return result[self.whitening.used]

    def reduce(self, whitened: Array) -> Array:
        return whitened

    def expand(self, reduced: Array) -> Array:
        return reduced

    @property
    def basis(self) -> Array:
        return np.eye(len(self.whitening.used))

    @property
    def _stores_all(self) -> bool:
        return len(self.products.rows) == self.whitening.size


class _ReducedRows(WhitenedRows):
    """Fewer rows than there are observations."""

    _basis: Array

    @property
    def basis(self) -> Array:
        return self._basis

    def reduce(self, whitened: Array) -> Array:
        return self._basis.T @ whitened

    def expand(self, reduced: Array) -> Array:
        return self._basis @ reduced


class TriangleRows(_ReducedRows):
    """The m rows of T in W H = U T, for more observations than parameters. They are the stored rows too."""

    def __init__(self, whitening: Whitening, jacobian: Array) -> None:
        self._basis, triangle = _orthogonal_factors(whitening, jacobian)
        super().__init__(whitening, PriorProducts(triangle))

    def mix(self, array: Array) -> Array:
        return array

    def unmix(self, array: Array) -> Array:
        return array


class MixedRows(_ReducedRows):
    """The rows T B of a Jacobian H = loadings B, where W loadings = U T.

    Loadings that `are_distinct` are far from repeating each other, and are factored in a quicker way.
    """

    def __init__(self, whitening: Whitening, loadings: Array, products: PriorProducts, are_distinct: bool) -> None:
        super().__init__(whitening, products)
        self._basis, self._triangle = _orthogonal_factors(whitening, loadings, are_distinct)

    def mix(self, array: Array) -> Array:
        return self._triangle @ array

    def unmix(self, array: Array) -> Array:
        return self._triangle.T @ array


def _orthogonal_factors(whitening: Whitening, matrix: Array, are_distinct: bool = False) -> tuple[Array, Array]:
    """Give U and T with W matrix = U T. The one copy that is made becomes U."""
    count, width = matrix.shape
    whitened = np.empty((len(whitening.used), width), order="F")
    step = max(_BATCH_ENTRIES // count, 8)
    for start in range(0, width, step):
        batch = slice(start, start + step)
        whitened[:, batch] = whitening.whiten(matrix[:, batch])
    if are_distinct:  # Cholesky's way takes a fifth of the time, but squares the condition number
        with suppress(linalg.LinAlgError):
            triangle = linalg.cholesky(whitened.T @ whitened, check_finite=False)
            if np.linalg.cond(triangle) < _WELL_CONDITIONED:
                return linalg.blas.dtrsm(1.0, triangle, whitened, side=1, overwrite_b=True), triangle
    basis, triangle = linalg.qr(whitened, overwrite_a=True, mode="economic", check_finite=False)
    return basis, np.ascontiguousarray(triangle)
