"""Unconditional random fields: draws u = L z of N(0, C), with L L' = C and white noise z.

Grids take an FFT (`embedding.py`). Up to 5,000 other points take a Cholesky factor, at O(m^3) once. More take a Lanczos
square root, at some tens of products with C for each field.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.cores import in_threads
from bgapest.core.deferred import Generator, linalg
from bgapest.core.errors import RunError
from bgapest.prior.embedding import Embedding, embed
from bgapest.prior.points import PointSet
from bgapest.prior.solving import neighbour_root
from bgapest.prior.toeplitz import Toeplitz
from bgapest.prior.variograms import Kernel

FieldSource = Callable[[Sequence[Generator]], Array]  # draws one field from each generator
_SMALL = 400  # points up to which a matrix beats an FFT
_DENSE = 5000  # scattered points up to which a matrix is used; it then takes 200 MB
_LANCZOS_STEPS = 200
_LANCZOS_JITTER = 1e-9
_LANCZOS_TOLERANCE = 1e-6


def square_root(covariance: Array) -> Array:
    """Give L with L L' equal to the covariance, which round-off may have left not quite positive."""
    try:
        return linalg.cholesky(covariance, lower=True)
    except linalg.LinAlgError:
        eigenvalues, eigenvectors = linalg.eigh(covariance)
        return eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))


def white(randoms: Sequence[Generator], size: int) -> Array:
    """Draw one row of white noise from each generator."""
    return np.array([random.standard_normal(size) for random in randoms])


def stationary_fields(points: PointSet, kernel: Kernel, with_level: bool) -> FieldSource:
    """Choose the fastest way to draw fields with this kernel. Without `with_level`, each may be off by a constant."""
    if isinstance(points.product, Toeplitz) and points.size > _SMALL:
        embedding = embed(points.product, points.stretched, kernel, with_level)
        if embedding:
            return _fft_fields(embedding)
    if points.size <= _DENSE:
        return _cholesky_fields(points, kernel)
    return _lanczos_fields(points, kernel)


def _fft_fields(embedding: Embedding) -> FieldSource:
    def draw_one(random: Generator) -> Array:
        return embedding.colour(random.standard_normal(embedding.noise_size))

    at_once = max(2**26 // embedding.noise_size, 1)
    return lambda randoms: np.array(in_threads(draw_one, randoms, limit=at_once))


def _cholesky_fields(points: PointSet, kernel: Kernel) -> FieldSource:
    everything = np.arange(points.size)
    strips = np.array_split(everything, points.size // 256 + 1)
    root = square_root(np.vstack([points.product.between(kernel, strip, everything) for strip in strips]))
    return lambda randoms: white(randoms, points.size) @ root.T


def _lanczos_fields(points: PointSet, kernel: Kernel) -> FieldSource:
    whitener = neighbour_root(points.stretched, kernel)
    step = max(2**20 // points.size, 1)

    def draw(randoms: Sequence[Generator]) -> Array:
        batches = []
        for start in range(0, len(randoms), step):
            noise = white(randoms[start : start + step], points.size)
            batches.append(by_lanczos(points, kernel, whitener, noise))
        return np.vstack(batches)

    return draw


def by_lanczos(points: PointSet, kernel: Kernel, whitener: Any, noise: Array) -> Array:
    """Colour each row of noise as C G' (G C G')^(-1/2) noise, which has the covariance C for any `whitener` G.

    With G C G' near the identity, a few Lanczos steps give its root.
    """

    def coloured(rows: Array) -> Array:
        rows = np.ascontiguousarray(rows @ whitener)
        return points.product.times(kernel, rows) + _LANCZOS_JITTER * rows

    norms = np.linalg.norm(noise, axis=1, keepdims=True)
    vectors = [noise / norms]
    previous = np.zeros((len(noise), 0))
    tridiagonals = np.zeros((len(noise), _LANCZOS_STEPS + 1, _LANCZOS_STEPS + 1))
    for step in range(_LANCZOS_STEPS):
        new = coloured(vectors[-1]) @ whitener.T
        if step:
            new -= tridiagonals[:, step, step - 1, None] * vectors[-2]
        tridiagonals[:, step, step] = np.einsum("ij,ij->i", new, vectors[-1])
        new -= tridiagonals[:, step, step, None] * vectors[-1]

        eigenvalues, eigenvectors = np.linalg.eigh(tridiagonals[:, : step + 1, : step + 1])
        weights = np.einsum("ijk,ik->ij", eigenvectors, eigenvectors[:, 0] / np.sqrt(np.abs(eigenvalues)))
        change = weights - np.pad(previous, [(0, 0), (0, 1)])
        if np.abs(change).max() < _LANCZOS_TOLERANCE:
            root_of_noise = sum(weight[:, None] * vector for weight, vector in zip(weights.T, vectors))
            return coloured(norms * root_of_noise)

        tridiagonals[:, step + 1, step] = np.maximum(np.linalg.norm(new, axis=1), 1e-300)
        vectors.append(new / tridiagonals[:, step + 1, step, None])
        previous = weights
    raise RunError(
        f"fields with this {kernel.variogram.name} variogram cannot be drawn on so many points; use a rougher one"
    )
