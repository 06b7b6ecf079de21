"""What some model runs along directions tell of one association's Jacobian, and which directions to run next.

The parameters are gathered into at most a few thousand patches, on each of which the sensitivity counts as even. Its
rows are taken to be noise with a variance S^2 that differs between the patches, and is learnt from the last Jacobian.
Runs along the directions B then give the least estimate that fits them, H = Y inv(B S^2 B') B S^2. The best next
directions are the leading eigenvectors of S C S outside those already run: the prior's principal components, weighted
by what the data respond to. With P patches, choosing them costs O(P^3), and making each a product with C.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.deferred import linalg
from bgapest.inversion.left_out import Spectrum
from bgapest.inversion.problem import Observed
from bgapest.prior.covariance import Block, Term
from bgapest.prior.variograms import NUGGET, Kernel

_MOST_PATCHES = 1700
_NEW = 1e-3  # of a direction: with less outside those before it, it would only add noise
_TRUST = 0.7  # the power to which the learnt sensitivity is raised, since it comes from few runs
_FLOOR = 0.1  # of its mean, so that no part of the field is ruled out


class Patches:
    """An association's parameters, gathered in the boxes of an even grid. Few enough are a patch each."""

    def __init__(self, block: Block) -> None:
        self.block, size = block, len(block.members)
        self.of: Indices = (
            np.arange(size) if size <= _MOST_PATCHES or block.variogram is NUGGET else _boxes(block.points)
        )
        self.sizes = np.bincount(self.of).astype(float)
        self._known: tuple[Kernel, Array] | None = None

    def __len__(self) -> int:
        return len(self.sizes)

    def means(self, field: Array) -> Array:
        return np.bincount(self.of, field) / self.sizes

    def spread(self, rows: Array) -> Array:
        """From rows on the patches' means to the same rows on the parameters."""
        return (rows / self.sizes).take(self.of, axis=1)

    def correlations(self, kernel: Kernel) -> Array:
        """Between the points nearest to the patches' middles."""
        if self._known is None or self._known[0] != kernel:
            self._known = kernel, self.block.product.between(kernel, self._middles, self._middles)
        return self._known[1]

    @cached_property
    def _middles(self) -> Indices:
        offsets = np.sum([np.square(axis - self.means(axis)[self.of]) for axis in self.block.points.T], axis=0)
        order = np.lexsort((offsets, self.of))
        return order[np.searchsorted(self.of[order], np.arange(len(self)))]


def _boxes(points: Array) -> Indices:
    def labelled(some: Array, width: float) -> Indices:
        cells = ((some - corner) // width).astype(np.int64)
        return np.unique(np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1), return_inverse=True)[1]

    corner, width = points.min(axis=0), float(np.ptp(points, axis=0).max()) or 1.0
    sample = points[np.random.default_rng(0).permutation(len(points))[: 30 * _MOST_PATCHES]]
    for _ in range(140):  # down to a millionth of the extent
        if labelled(sample, width / 1.1).max() >= _MOST_PATCHES:
            break
        width /= 1.1
    return labelled(points, width)


@dataclass(frozen=True, eq=False)
class Sensitivity:
    """`steps` is (K, P): the mean on each patch of each run's step. `changes` is (n, K), and `scale` is the (P,) S.

    The first `fixed` steps are along the drift, and the others are in the order in which they were chosen.
    """

    patches: Patches
    scale: Array
    steps: Array
    changes: Array
    fixed: int

    def rows(self) -> Array:
        """(K, P), on the patches' means. The Jacobian is `loadings` times these."""
        return self._orthonormal[0].T * self.scale

    @property
    def loadings(self) -> Array:
        return self._orthonormal[1]

    def spectrum(self, term: Term, observed: Observed) -> Spectrum:
        basis, responses, fixed = self._orthonormal
        weighted = self._weighted(term)
        variances = np.maximum(np.einsum("ij,ij->j", basis, weighted @ basis), 0)
        own = slice(fixed if fixed < len(variances) else 0, None)  # for want of any other, the drift stands in
        powers = np.square(observed.whiten(responses[:, own])).sum(axis=0)
        spare = len(self.patches.of) - len(variances)
        return Spectrum(responses[:, own], powers, variances[own], np.trace(weighted) - variances.sum(), spare)

    def learnt_scale(self, term: Term, observed: Observed) -> Array:
        """S from this Jacobian's own size on each patch, smoothed."""
        sizes = self.patches.sizes
        power = np.square(np.linalg.qr(observed.whiten(self.loadings), "r") @ self.rows()).sum(axis=0) / sizes**2
        if term.block.variogram is NUGGET or not power.any():
            return sizes
        nearness = self.patches.correlations(term.kernel)
        nearness = ((nearness - nearness.min()) / (1 - nearness.min() or 1)) ** 8 if nearness.min() < 1 else nearness
        power = (nearness @ power / nearness.sum(axis=1)) ** _TRUST
        return sizes * np.sqrt((power / power.mean() + _FLOOR) / (1 + _FLOOR))

    def next_directions(self, term: Term, count: int) -> tuple[Array, Array]:
        """The prior variances of up to `count` new directions, and their sources: a direction is C source."""
        basis, size = self._orthonormal[0], len(self.patches)
        count = min(count, size - basis.shape[1])
        if count <= 0:
            return np.zeros(0), np.zeros((0, size))
        if term.block.variogram is NUGGET:  # all directions are alike, and one that mixes many stands for the rest
            mixes = np.random.default_rng(basis.shape[1]).standard_normal((count, size)).T
            return np.full(count, term.variance), np.linalg.qr(mixes - basis @ (basis.T @ mixes))[0].T
        weighted = self._weighted(term)
        weighted -= weighted @ basis @ basis.T
        weighted -= basis @ (basis.T @ weighted)
        variances, vectors = linalg.eigh(weighted, subset_by_index=(size - count, size - 1), check_finite=False)
        kept = np.flatnonzero(variances > 1e-12 * term.variance * (self.scale @ self.scale))[::-1]
        return variances[kept], vectors.T[kept] * self.scale

    def _weighted(self, term: Term) -> Array:
        return term.variance * self.patches.correlations(term.kernel) * self.scale * self.scale[:, None]

    @cached_property
    def _orthonormal(self) -> tuple[Array, Array, int]:
        """Gram-Schmidt on S B', with the changes following. Also how many of the fixed steps are kept."""
        basis, responses = np.zeros(self.steps.shape), np.zeros(self.changes.shape[::-1])
        count = fixed = 0
        for number, (step, change) in enumerate(zip(self.steps * self.scale, self.changes.T)):
            whole, parts = np.linalg.norm(step), np.zeros(count)
            for _ in range(2):
                more = basis[:count] @ step
                step, parts = step - more @ basis[:count], parts + more
            if (size := np.linalg.norm(step)) > _NEW * whole:
                basis[count], responses[count] = step / size, (change - parts @ responses[:count]) / size
                count, fixed = count + 1, fixed + (number < self.fixed)
        return basis[:count].T, responses[:count].T, fixed
