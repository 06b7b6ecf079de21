"""The model linearised at one estimate, h(s) ~ h(s0) + H (s - s0), and the products of H with the prior.

The solvers work on k whitened rows that say all that the counted observations say. Usually they are the n rows of W H.
With more observations than parameters, W H = U T for orthonormal columns U, and the m rows of T serve in their place
with the data U' W y: the rest of the data is pure error. A Jacobian of rank K is treated likewise.

H Q takes k products with Q, and 8 k m bytes. H Q H' takes O(k^2 m) more, and U and T take O(n k^2). The products are
kept until a correlation length changes.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.deferred import linalg
from bgapest.core.errors import RunError
from bgapest.inversion.problem import Observed, Problem
from bgapest.prior.variograms import Kernel

_KEPT = 4  # kernels remembered per association
_FEW = 500  # observations, up to which an n x n system costs nothing
_WORTH_A_COPY = 0.9  # of all rows: if fewer count, the products leave the others out


def solved_size(observations: int, parameters: int) -> int:
    """The number of rows that the solvers work on."""
    return parameters if observations > max(parameters, _FEW) else observations


@dataclass
class _Products:
    """Of the rows with the prior's correlations. `crossed` has the kernel that each block of `cross` was made with."""

    cross: Array | None = None
    crossed: dict[int, Kernel] = field(default_factory=dict)
    grams: dict[int, dict[Kernel, Array]] = field(default_factory=dict)


class Linearisation:
    """A Jacobian and its products. H is (n, m) in estimation space: `jacobian`, or else `loadings @ jacobian`.

    Products are made with correlations, so a new variance or slope only rescales them.
    """

    def __init__(self, problem: Problem, jacobian: Array, loadings: Array | None = None) -> None:
        self.problem, self.jacobian = problem, jacobian
        self.loadings = loadings if loadings is not None and loadings.size else None
        self._products, used = _Products(), len(problem.observed.used)
        self._plain = self.loadings is None and solved_size(used, jacobian.shape[1]) == used
        self._all_rows = used >= _WORTH_A_COPY * len(problem.observed.values)

    def reloaded(self, problem: Problem, loadings: Array | None) -> "Linearisation":
        """The same rows with other loadings, or other errors. It shares the products with this one."""
        assert self.loadings is not None
        result = Linearisation(problem, self.jacobian, loadings)
        result._products = self._products
        return result

    def apply(self, vectors: Array) -> Array:
        """H times (m,) or (m, j), for every observation and not whitened."""
        return self.loaded(self.jacobian @ vectors)

    def loaded(self, array: Array) -> Array:
        """From the rows of `jacobian` to those of H."""
        return array if self.loadings is None else self.loadings @ array

    def take(self, observations: Indices) -> Array:
        """Some rows of H."""
        return self.jacobian[observations] if self.loadings is None else self.loadings[observations] @ self.jacobian

    def reduce(self, whitened: Array) -> Array:
        """From the whitened counted observations to the k rows."""
        return whitened if self._plain else self._factors[0].T @ whitened

    def unexplained(self, whitened: Array) -> tuple[int, float]:
        """The number and the sum of squares of the data's parts that the k rows leave out."""
        if self._plain:
            return 0, 0.0
        basis = self._factors[0]
        return len(basis) - basis.shape[1], float(np.square(whitened - basis @ (basis.T @ whitened)).sum())

    def seen(self, vectors: Array) -> Array:
        """The k rows times (m,) or (m, j)."""
        return self._mixed(self._rows @ vectors)

    def weights(self, xi: Array) -> Array:
        """xi times the k rows."""
        return self._unmixed(xi) @ self._rows

    @cached_property
    def seen_drift(self) -> Array:
        """How the k rows respond to each mean and drift coefficient."""
        return self._mixed(self.problem.drift.project(self._rows))

    def cross(self, structure: Array) -> Array:
        """The stored rows times the correlations C. Calling this before `gram` saves a product."""
        products = self._products
        if products.cross is None:
            products.cross = np.empty_like(self._rows)
        for index, term in enumerate(self.problem.prior.terms(structure)):
            if products.crossed.get(index) != term.kernel:
                term.block.multiply(term.kernel, self._rows, products.cross)
                products.crossed[index] = term.kernel
        return products.cross

    def gram(self, structure: Array) -> Array:
        """H Q H' on the k rows."""
        terms = self.problem.prior.terms(structure)
        return sum(
            (term.variance * self.unit_gram(index, term.kernel) for index, term in enumerate(terms)), np.zeros(())
        )

    def field(self, structure: Array, xi: Array) -> Array:
        """Q H' xi; for columns of xi, one row each."""
        result = self._unmixed(xi).T @ self.cross(structure)
        result *= self.problem.prior.diagonal(structure)
        return result

    def covariances(self, structure: Array, variances: Array, chosen: slice | Indices) -> Array:
        """Some columns of H Q on the k rows. `variances` is the prior's diagonal."""
        return self._mixed(self.cross(structure)[:, chosen]) * variances[chosen]

    def unit_gram(self, index: int, kernel: Kernel) -> Array:
        """H C H' on the k rows, over one association."""
        gram = self._gram(index, kernel)
        return gram if self.loadings is None else self._mixed_twice(gram)

    def row_gram(self, structure: Array) -> Array:
        """The prior covariance of `jacobian` times the field, for a Jacobian with loadings."""
        terms = enumerate(self.problem.prior.terms(structure))
        return sum((term.variance * self._gram(index, term.kernel) for index, term in terms), np.zeros(()))

    def factored(self, observations: Indices) -> tuple[Array, Array]:
        """Rows and loadings that give these observations' part of H, with as few rows as can be had without work."""
        if self.loadings is not None:
            return self.jacobian, self.loadings
        count, size = self.jacobian.shape
        if len(observations) > size:
            return np.eye(size), self.jacobian
        loadings = np.zeros((count, len(observations)))
        loadings[observations, np.arange(len(observations))] = 1
        return self.jacobian if len(observations) == count else self.jacobian[observations], loadings

    def _gram(self, index: int, kernel: Kernel) -> Array:
        """Kept as it is on the k rows, unless there are loadings, which may change."""
        block, products = self.problem.prior.blocks[index], self._products
        grams = products.grams.setdefault(index, {})
        if kernel not in grams:
            rows = self._rows[:, block.columns]
            with np.errstate(over="ignore", invalid="ignore"):
                if products.cross is not None and products.crossed.get(index) == kernel:
                    gram = products.cross[:, block.columns] @ rows.T
                else:
                    gram = block.product.sandwich(kernel, rows)
                if len(grams) >= _KEPT:
                    del grams[next(iter(grams))]
                grams[kernel] = self._mixed_twice(gram) if self.loadings is None else gram
        grams[kernel] = grams.pop(kernel)  # the one that was used last is dropped last
        return grams[kernel]

    @cached_property
    def _factors(self) -> tuple[Array, Array]:
        return _orthogonal_factors(self.problem.observed, self.jacobian if self.loadings is None else self.loadings)

    @cached_property
    def _rows(self) -> Array:
        """The rows that are multiplied with the prior. `_mixed` takes them to the k rows."""
        if self.loadings is not None or (self._plain and self._all_rows):
            return self.jacobian
        return self.jacobian[self.problem.observed.used] if self._plain else self._factors[1]

    def _mixed(self, array: Array) -> Array:
        if self._plain:
            observed = self.problem.observed
            return observed.whiten(array) if self._all_rows else observed.weigh(array)
        return array if self.loadings is None else self._factors[1] @ array

    def _unmixed(self, xi: Array) -> Array:
        if self._plain:
            spread = self.problem.observed.spread(xi)
            return spread if self._all_rows else spread[self.problem.observed.used]
        return xi if self.loadings is None else self._factors[1].T @ xi

    def _mixed_twice(self, gram: Array) -> Array:
        gram = self._mixed(self._mixed(gram).T)
        if not np.isfinite(gram).all():
            raise RunError("the weighted sensitivities are too large to square; check the Jacobian and the weights")
        return (gram + gram.T) / 2


def _orthogonal_factors(observed: Observed, matrix: Array) -> tuple[Array, Array]:
    """U and T with W matrix = U T. The one copy that is made becomes U."""
    whitened, step = np.empty((len(observed.used), matrix.shape[1]), order="F"), max(2**21 // len(matrix), 8)
    for start in range(0, matrix.shape[1], step):
        whitened[:, start : start + step] = observed.whiten(matrix[:, start : start + step])
    basis, triangle = linalg.qr(whitened, overwrite_a=True, mode="economic", check_finite=False)
    return basis, np.ascontiguousarray(triangle)
