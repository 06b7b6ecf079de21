"""The principal components of a prior covariance: the basis of PCGA (Kitanidis and Lee 2014).

The K leading eigenvectors of a block's correlations C are found by subspace iteration from a random start. That takes
4 (K + 10) products with C, and memory for a few times K vectors.
"""

import copy
from functools import partial

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.prior.covariance import Block
from bgapest.prior.products import Product
from bgapest.prior.solving import JITTER
from bgapest.prior.variograms import Kernel

_SPARE = 10  # random vectors beyond the rank
_PASSES = 3
_DENSE = 600  # points up to which the whole matrix is cheaper
_NEGLIGIBLE = 1e-13


class Projected(Product):
    """B' (B C B') B for orthonormal rows B: the true prior of the coefficients on B."""

    def __init__(self, whole: Product, basis: Array) -> None:
        self.whole, self.basis = whole, basis
        self.description = f"{len(basis)} directions"
        self.known: tuple[Kernel, Array] | None = None

    def core(self, kernel: Kernel) -> Array:
        if self.known is None or self.known[0] != kernel:
            self.known = kernel, self.whole.sandwich(kernel, self.basis)
        return self.known[1]

    def multiply(self, kernel: Kernel, rows: Array, out: Array) -> None:
        np.matmul(rows @ self.basis.T @ self.core(kernel), self.basis, out=out)

    def sandwich(self, kernel: Kernel, rows: Array) -> Array:
        reduced = rows @ self.basis.T
        if self.known and self.known[0] == kernel:
            return reduced @ self.known[1] @ reduced.T
        if len(rows) < len(self.basis):
            return self.whole.sandwich(kernel, reduced @ self.basis)
        return reduced @ self.whole.sandwich(kernel, self.basis) @ reduced.T

    def between(self, kernel: Kernel, first: Indices, second: Indices) -> Array:
        return self.basis[:, first].T @ self.core(kernel) @ self.basis[:, second]

    def solve(self, kernel: Kernel, points: Array, vector: Array, tolerance: float) -> Array:
        core = self.core(kernel)
        return np.linalg.solve(core + JITTER * np.eye(len(core)), self.basis @ vector) @ self.basis


def projected(block: Block, basis: Array) -> Block:
    result = copy.copy(block)
    result.product = Projected(block.product, basis)
    return result


def orthonormal(rows: Array, against: Array) -> Array:
    """Rows that span the same space less that of the orthonormal rows `against`. Dependent ones drop out."""
    for _ in range(2):  # a Gram matrix squares the condition number, which the second pass mends
        rows -= rows @ against.T @ against
        strengths, mixes = np.linalg.eigh(rows @ rows.T)
        kept = strengths > _NEGLIGIBLE * strengths.max(initial=0)
        rows = (mixes[:, kept] / np.sqrt(strengths[kept])).T @ rows
    return rows


def principal_components(block: Block, kernel: Kernel, drift: Array, rank: int) -> tuple[Array, Array, float]:
    """Orthonormal rows B: the `drift` rows' span, then the leading eigenvectors with that projected out.

    Also B C B', and the share of the variance about the drift that the eigenvectors keep.
    """
    size, times = len(block.members), partial(block.product.times, kernel)
    drift = orthonormal(drift / np.linalg.norm(drift, axis=1, keepdims=True), np.zeros((0, size)))
    if size <= max(_DENSE, 2 * (rank + _SPARE)):
        trial = np.linalg.svd(drift)[2][len(drift) :]
    else:  # subspace iteration from a fixed random start
        trial = np.random.default_rng(0).random((rank + _SPARE, size)) - 0.5
        trial -= trial @ drift.T @ drift
        for _ in range(_PASSES):
            trial = orthonormal(times(trial), drift)
    span, fixed = np.vstack([drift, trial]), len(drift)
    del trial
    core = times(span) @ span.T
    variances, vectors = np.linalg.eigh(core[fixed:, fixed:])
    kept = np.flatnonzero(variances > _NEGLIGIBLE * size)[::-1][:rank]
    mix = np.zeros((fixed + len(kept), len(span)))
    mix[:fixed, :fixed], mix[fixed:, fixed:] = np.eye(fixed), vectors[:, kept].T
    total = size - np.trace(core[:fixed, :fixed])
    share = min(variances[kept].sum() / total, 1.0) if total > 1e-9 * size else 1.0
    return mix @ span, mix @ (core + core.T) @ mix.T / 2, float(share)
