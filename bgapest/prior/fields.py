"""Unconditional random fields: draws u = L z of N(0, Q) in estimation space, with L L' = Q and white noise z.

Grids take an FFT (`embedding.py`). Up to 5,000 other points take a Cholesky factor, at O(m^3) once. More take a Lanczos
square root, at some tens of products with Q for each field.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from bgapest.core.arrays import Array
from bgapest.core.cores import in_threads
from bgapest.core.deferred import linalg
from bgapest.core.errors import RunError
from bgapest.prior.covariance import Block, Prior
from bgapest.prior.embedding import embed
from bgapest.prior.solving import neighbour_root
from bgapest.prior.toeplitz import Toeplitz
from bgapest.prior.variograms import NUGGET, Kernel

Source = Callable[[Sequence[Generator]], Array]
_SMALL = 400  # points up to which a matrix beats an FFT
_DENSE = 5000  # and up to which it is the way for scattered points
_LANCZOS_STEPS = 200
_LANCZOS_JITTER = 1e-9


def square_root(covariance: Array) -> Array:
    """L with L L' equal to the covariance, which round-off may have left not quite positive."""
    try:
        return linalg.cholesky(covariance, lower=True)
    except linalg.LinAlgError:
        strengths, vectors = linalg.eigh(covariance)
        return vectors * np.sqrt(np.maximum(strengths, 0))


def white(randoms: Sequence[Generator], size: int) -> Array:
    return np.array([random.standard_normal(size) for random in randoms])


class Fields:
    """Draws fields for one set of thetas.

    With `unknown_means`, each association's field may be off by a constant, which saves a solve.
    """

    def __init__(self, prior: Prior, thetas: Array, unknown_means: bool = False) -> None:
        self.size, self._terms = prior.size, list(prior.terms(thetas))
        self._sources = [_source(term.block, term.kernel, not unknown_means) for term in self._terms]

    def draw(self, randoms: Sequence[Generator]) -> Array:
        """(len(randoms), m): one field from each generator."""
        result = np.empty((len(randoms), self.size))
        for term, source in zip(self._terms, self._sources):
            result[:, term.block.columns] = term.variance**0.5 * source(randoms)
        return result


def _source(block: Block, kernel: Kernel, with_level: bool) -> Source:
    size = len(block.members)
    if block.variogram is NUGGET:
        return lambda randoms: white(randoms, size)
    grid = block.product if isinstance(block.product, Toeplitz) and size > _SMALL else None
    if grid and (embedding := embed(grid, block.points, kernel, with_level)):

        def one(random: Generator) -> Array:
            return embedding.colour(random.standard_normal(embedding.noise_size))

        return lambda randoms: np.array(in_threads(one, randoms, limit=max(2**26 // embedding.noise_size, 1)))
    if size <= _DENSE:
        parts = np.array_split(np.arange(size), size // 256 + 1)
        root = square_root(np.vstack([block.product.between(kernel, part, np.arange(size)) for part in parts]))
        return lambda randoms: white(randoms, size) @ root.T
    whitener, step = neighbour_root(block.points, kernel), max(2**20 // size, 1)
    return lambda randoms: np.vstack(
        [by_lanczos(block, kernel, whitener, white(randoms[i : i + step], size)) for i in range(0, len(randoms), step)]
    )


def by_lanczos(block: Block, kernel: Kernel, whitener: Any, noise: Array) -> Array:
    """C G' (G C G')^(-1/2) noise, for any G. With G C G' near the identity, a few products give the root."""

    def coloured(rows: Array) -> Array:
        rows = np.ascontiguousarray(rows @ whitener)
        return block.product.times(kernel, rows) + _LANCZOS_JITTER * rows

    norms = np.linalg.norm(noise, axis=1, keepdims=True)
    vectors, previous = [noise / norms], np.zeros((len(noise), 0))
    matrices = np.zeros((len(noise), _LANCZOS_STEPS + 1, _LANCZOS_STEPS + 1))
    for step in range(_LANCZOS_STEPS):
        new = coloured(vectors[-1]) @ whitener.T
        if step:
            new -= matrices[:, step, step - 1, None] * vectors[-2]
        matrices[:, step, step] = np.einsum("ij,ij->i", new, vectors[-1])
        new -= matrices[:, step, step, None] * vectors[-1]
        strengths, turns = np.linalg.eigh(matrices[:, : step + 1, : step + 1])
        weights = np.einsum("ijk,ik->ij", turns, turns[:, 0] / np.sqrt(np.abs(strengths)))
        if np.abs(weights - np.pad(previous, [(0, 0), (0, 1)])).max() < 1e-6:
            return coloured(norms * sum(weight[:, None] * vector for weight, vector in zip(weights.T, vectors)))
        matrices[:, step + 1, step] = np.maximum(np.linalg.norm(new, axis=1), 1e-300)
        vectors.append(new / matrices[:, step + 1, step, None])
        previous = weights
    raise RunError(
        f"fields with this {kernel.variogram.name} variogram cannot be drawn on so many points; use a rougher one"
    )
