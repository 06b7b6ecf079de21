"""The principal components of a prior covariance: the basis of PCGA (Kitanidis and Lee 2014).

The K leading eigenvectors of an association's correlations C are found by subspace iteration from a random start. That
takes 4 (K + 10) products with C, and memory for a few times K vectors.
"""

from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.prior.correlations import Correlation
from bgapest.prior.fields import FieldSource
from bgapest.prior.solving import JITTER

# The usual oversampling and passes of randomised subspace iteration. Tests hold the result to a dense solver's.
_SPARE_VECTORS = 10
_PASSES = 3
_DENSE = 600  # points up to which the whole matrix is cheaper
_ROUND_OFF = 1e-13  # an eigenvalue this far below the largest is noise


class Projection:
    """The span of orthonormal rows B. It keeps B C B' for the last correlation C that was asked for."""

    def __init__(self, basis: Array) -> None:
        self.basis = basis
        self._kept: dict[Correlation, Array] = {}

    def keep(self, correlation: Correlation, core: Array) -> None:
        """Take note of B C B', which is known already."""
        self._kept = {correlation: core}

    def knows(self, correlation: Correlation) -> bool:
        """Whether B C B' can be had without a product."""
        return correlation in self._kept

    def core(self, correlation: Correlation) -> Array:
        """Give B C B': the correlations of the coefficients on B."""
        if not self.knows(correlation):
            self.keep(correlation, correlation.gram(self.basis))
        return self._kept[correlation]


@dataclass(frozen=True)
class Projected(Correlation):
    """The correlation B' (B C B') B: the part of the `whole` C that lies in the span of B."""

    whole: Correlation
    projection: Projection

    @property
    def core(self) -> Array:
        """The matrix B C B'."""
        return self.projection.core(self.whole)

    @property
    def lengths(self) -> tuple[float, ...]:
        return self.whole.lengths

    def diagonal(self) -> Array | float:
        return self.whole.diagonal()

    def multiply(self, rows: Array, out: Array) -> None:
        basis = self.projection.basis
        np.matmul(rows @ basis.T @ self.core, basis, out=out)

    def gram(self, rows: Array) -> Array:
        basis = self.projection.basis
        reduced = rows @ basis.T
        if self.projection.knows(self.whole):
            return reduced @ self.core @ reduced.T
        if len(rows) < len(basis):  # then the rows take fewer products than the basis
            return self.whole.gram(reduced @ basis)
        return reduced @ self.whole.gram(basis) @ reduced.T

    def between(self, first: Indices, second: Indices) -> Array:
        basis = self.projection.basis
        return basis[:, first].T @ self.core @ basis[:, second]

    def solve(self, vector: Array, tolerance: float) -> Array:
        basis = self.projection.basis
        core = self.core + JITTER * np.eye(len(basis))
        return np.linalg.solve(core, basis @ vector) @ basis

    def at_distances(self, distances: Array) -> Array:
        return self.whole.at_distances(distances)

    def field_source(self, with_level: bool) -> FieldSource:
        source = self.whole.field_source(with_level)
        basis = self.projection.basis
        return lambda randoms: source(randoms) @ basis.T @ basis


@dataclass(frozen=True, eq=False)
class Components:
    """An association's drift and leading eigenvectors, as the orthonormal rows B of `basis`."""

    basis: Array
    core: Array  # B C B'
    share: float  # of the variance about the drift that the eigenvectors keep


def orthonormal(rows: Array, against: Array) -> Array:
    """Give orthonormal rows with the span of `rows`, less that of the orthonormal rows `against`.

    Dependent rows drop out, and `rows` is overwritten.
    """
    for _ in range(2):  # a Gram matrix squares the condition number, which the second pass mends
        rows -= rows @ against.T @ against
        eigenvalues, eigenvectors = np.linalg.eigh(rows @ rows.T)
        kept = eigenvalues > _ROUND_OFF * eigenvalues.max(initial=0)
        rows = (eigenvectors[:, kept] / np.sqrt(eigenvalues[kept])).T @ rows
    return rows


def principal_components(correlation: Correlation, drift: Array, rank: int) -> Components:
    """Find the span of the `drift` rows, and the `rank` leading eigenvectors with that span projected out."""
    size = correlation.points.size
    drift = drift / np.linalg.norm(drift, axis=1, keepdims=True)
    drift = orthonormal(drift, np.zeros((0, size)))
    fixed = len(drift)
    span = np.vstack([drift, _leading_subspace(correlation, drift, rank)])
    core = correlation.times(span) @ span.T
    variances, eigenvectors = np.linalg.eigh(core[fixed:, fixed:])
    kept = np.flatnonzero(variances > _ROUND_OFF * size)[::-1][:rank]

    rotation = np.zeros((fixed + len(kept), len(span)))
    rotation[:fixed, :fixed] = np.eye(fixed)
    rotation[fixed:, fixed:] = eigenvectors[:, kept].T
    total = size - np.trace(core[:fixed, :fixed])
    share = 1.0
    if total > 1e-9 * size:  # otherwise the drift holds all of the variance
        share = min(float(variances[kept].sum() / total), 1.0)
    return Components(rotation @ span, rotation @ (core + core.T) @ rotation.T / 2, share)


def _leading_subspace(correlation: Correlation, drift: Array, rank: int) -> Array:
    """Give orthonormal rows, at right angles to the drift, whose span holds the leading eigenvectors."""
    size = correlation.points.size
    if size <= max(_DENSE, 2 * (rank + _SPARE_VECTORS)):
        return np.linalg.svd(drift)[2][len(drift) :]
    rows = np.random.default_rng(0).random((rank + _SPARE_VECTORS, size)) - 0.5
    rows -= rows @ drift.T @ drift
    for _ in range(_PASSES):
        rows = orthonormal(correlation.times(rows), drift)
    return rows
