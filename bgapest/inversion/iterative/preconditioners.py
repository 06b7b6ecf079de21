"""Cheap stand-ins for the inverse of the whitened data's covariance C = W H Q H' W' + sig I.

A sparse H takes Vecchia's approximation by blocks: each block of observations depends only on the nearest of those
before it. An operator shows no entries, so it takes Nystrom's approximation of the largest eigenvalues (Frangella,
Tropp and Udell 2023).
"""

from collections.abc import Callable

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.cores import in_threads
from bgapest.core.deferred import linalg
from bgapest.core.matrices import SparseMatrix
from bgapest.inversion.implicit_products import ImplicitProducts, batches
from bgapest.inversion.iterative.neighbourhoods import centres_of, compact_blocks, nearest_to
from bgapest.inversion.linearisation import Linearisation

Preconditioner = Callable[[Array], Array]  # takes (k, j), and gives the same

_BLOCK = 200  # observations; tests/benchmarks/space_time.py measures what these two cost
_NEIGHBOURS = 150
_RANK = 60  # products with the prior: about as many as they save
_JITTER = 1e-9  # of a datum's variance, so that data which repeat each other can be factorised


def preconditioner(linear: Linearisation) -> Preconditioner:
    """Make the stand-in that suits the Jacobian."""
    rows = linear.rows.products.rows
    if isinstance(rows, SparseMatrix):
        return _whitened(linear, _vecchia(linear, rows))
    return _nystrom(linear)


def _vecchia(linear: Linearisation, rows: SparseMatrix) -> Preconditioner:
    """Approximate the inverse of H Q H' + R, on the counted observations in their own units."""
    error_variances = linear.errors.site_variances()[linear.problem.observed.used]
    centres = centres_of(rows, linear.prior)
    blocks = compact_blocks(centres, _BLOCK)
    order = np.concatenate(blocks)
    starts = np.cumsum([0, *map(len, blocks)])

    def whitener(number: int) -> tuple[Indices, Array]:
        """Give a block with its neighbours, and the rows that whiten it given them."""
        block = blocks[number]
        near = nearest_to(block, order[: starts[number]], centres, _NEIGHBOURS)
        both = np.concatenate([near, block])
        covariance = ImplicitProducts(rows.picked(both)).covariance(linear.prior)
        covariance += np.diag(error_variances[both] + _JITTER * np.diag(covariance))
        lower = linalg.cholesky(covariance, lower=True)
        return both, linalg.solve_triangular(lower, np.eye(len(both))[:, len(near) :], lower=True, trans="T").T

    whiteners = [whitener(0)]  # alone, since it makes what the others share
    whiteners += in_threads(whitener, range(1, len(blocks)))

    def apply(array: Array) -> Array:
        result = np.zeros(array.shape)
        for both, matrix in whiteners:
            result[both] += matrix.T @ (matrix @ array[both])
        return result

    return apply


def _whitened(linear: Linearisation, inverse: Preconditioner) -> Preconditioner:
    """Carry an inverse over to the whitened data, with inv(W) = R W' / sig."""
    errors = linear.errors
    used = errors.observed.used

    def apply(array: Array) -> Array:
        coloured = errors.multiply_locally(errors.whitening.transposed(array))
        coloured[used] = inverse(coloured[used])
        return errors.whiten(errors.multiply_locally(coloured)) / errors.sig**2

    return apply


def _nystrom(linear: Linearisation) -> Preconditioner:
    count = len(linear.problem.observed.used)
    probes, _ = np.linalg.qr(np.random.default_rng(0).standard_normal((count, min(_RANK, count))))
    responses = np.hstack([linear.signal(probes[:, batch]) for batch in batches(probes.shape[1], linear.prior.size)])
    core, rotation = np.linalg.eigh(probes.T @ responses)
    kept = core > _JITTER * max(core[-1], 0)
    vectors, roots, _ = np.linalg.svd(responses @ rotation[:, kept] / np.sqrt(core[kept]), full_matrices=False)
    variances = roots**2 + linear.errors.sig
    shrinkage = 1 - variances.min(initial=np.inf) / variances
    return lambda array: array - vectors * shrinkage @ (vectors.T @ array)
