"""Algebraic multigrid for a block of right-hand sides.

pyamg builds the coarse grids. The cycle is ours, since it treats all columns at once and in single precision, which
reads each matrix once for all of them. It preconditions conjugate gradients, or BiCGStab if there is no symmetry.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bgapest.core.arrays import Array

_COARSEST = 2000  # unknowns, which are solved by their factors
_JACOBI_WEIGHT = 0.8
_TOLERANCE = 3e-4  # of the residual: it leaves errors of about 1e-4 in a row of the Jacobian
_MOST_ITERATIONS = 40  # the usual number is 3 to 6


class Multigrid:
    """The hierarchy of grids for one matrix."""

    def __init__(self, matrix: Any) -> None:
        import pyamg

        self._signs = np.sign(matrix.diagonal())
        own = sparse.csr_matrix(sparse.diags_array(self._signs) @ matrix)
        own.indices = own.indices.astype(np.int32)
        own.indptr = own.indptr.astype(np.int32)
        self._matrix = own
        self._is_symmetric = abs(own - own.T).max() <= 1e-10 * own.diagonal().max()
        hierarchy = pyamg.ruge_stuben_solver(own, CF=("RS", {"second_pass": True}), max_coarse=_COARSEST)
        *finer, coarsest = hierarchy.levels
        self._levels = []
        for level in finer:
            weights = (_JACOBI_WEIGHT / level.A.diagonal())[:, None]
            self._levels.append([part.astype(np.float32) for part in (level.A, level.P, level.R, weights)])
        self._coarsest = splu(sparse.csc_array(coarsest.A))

    def solve(self, columns: Array) -> Array | None:
        """Solve for each column, or give None if that does not converge."""
        scales = _norms(columns)
        scales[scales == 0] = 1
        residuals = np.multiply(columns, self._signs[:, None], order="C")
        residuals /= scales
        iterate = self._conjugate_gradients if self._is_symmetric else self._bicgstab
        solved = iterate(residuals)
        if solved is not None:
            solved *= scales
        return solved

    def _conjugate_gradients(self, residuals: Array) -> Array | None:
        solved = np.zeros_like(residuals)
        directions = self._preconditioned(residuals)
        size = _dots(residuals, directions)
        for _ in range(_MOST_ITERATIONS):
            images = self._matrix @ directions
            lengths = _ratios(size, _dots(directions, images))
            images *= lengths
            residuals -= images
            solved += np.multiply(directions, lengths, out=images)
            if _norms(residuals).max() <= _TOLERANCE:
                return solved
            corrections = self._preconditioned(residuals)
            before, size = size, _dots(residuals, corrections)
            directions *= _ratios(size, before)
            directions += corrections
        return None

    def _bicgstab(self, residuals: Array) -> Array | None:
        solved = np.zeros_like(residuals)
        shadows = self._preconditioned(residuals)  # a point source would soon be orthogonal to all residuals
        directions = residuals.copy()
        size = _dots(shadows, residuals)
        for _ in range(_MOST_ITERATIONS):
            first = self._preconditioned(directions)
            images = self._matrix @ first
            lengths = _ratios(size, _dots(shadows, images))
            residuals -= lengths * images
            solved += lengths * first
            if _norms(residuals).max() <= _TOLERANCE:
                return solved
            second = self._preconditioned(residuals)
            second_images = self._matrix @ second
            shares = _ratios(_dots(second_images, residuals), _dots(second_images, second_images))
            residuals -= shares * second_images
            solved += shares * second
            if _norms(residuals).max() <= _TOLERANCE:
                return solved
            before, size = size, _dots(shadows, residuals)
            directions -= shares * images
            directions *= _ratios(size * lengths, before * shares)
            directions += residuals
        return None

    def _preconditioned(self, residuals: Array) -> Array:
        return self._cycle(residuals.astype(np.float32), 0).astype(float)

    def _cycle(self, residuals: Array, depth: int) -> Array:
        """Make one V-cycle, with a sweep of Jacobi's before the coarse grid and after it."""
        if depth == len(self._levels):
            return np.ascontiguousarray(self._coarsest.solve(residuals.astype(float)), np.float32)
        matrix, prolongation, restriction, weights = self._levels[depth]
        solved = weights * residuals
        left = matrix @ solved
        np.subtract(residuals, left, out=left)
        solved += prolongation @ self._cycle(restriction @ left, depth + 1)
        left = matrix @ solved
        np.subtract(residuals, left, out=left)
        left *= weights
        solved += left
        return solved


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->j", first, second)


def _norms(columns: Array) -> Array:
    return np.sqrt(_dots(columns, columns))


def _ratios(tops: Array, bottoms: Array) -> Array:
    return np.divide(tops, bottoms, out=np.zeros_like(tops), where=bottoms != 0)
