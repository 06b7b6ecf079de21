"""Solves the adjoint's sparse systems, for many right-hand sides at a time."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from bgapest.core.arrays import Array
from bgapest.core.extras import import_problem
from bgapest.modflow.adjoint.multigrid import Multigrid

_SAME = 1e-12
# Factors of a grid with layers fill in far more than those of a flat one, which multigrid does not beat.
_MULTIGRID_FROM = 60_000  # unknowns
_LAYERED = 5.9  # entries in a row: a flat grid of rectangles has 5, and three layers have 6.3


class Solver:
    """The solver for one matrix: its factors, or multigrid for a large grid with layers.

    An unknown that nothing ties down, such as a fixed head or a dry one, gets an equation of its own.
    """

    def __init__(self, matrix: Any) -> None:
        self._matrix = matrix
        diagonal = matrix.diagonal()
        self._whole = matrix + sparse.diags_array(np.where(diagonal == 0, -1, 1e-14 * diagonal))
        self._multigrid = None
        size = len(diagonal)
        if size >= _MULTIGRID_FROM and self._whole.nnz >= _LAYERED * size and not import_problem("pyamg"):
            self._multigrid = Multigrid(self._whole)

    def is_for(self, matrix: Any) -> bool:
        """Whether it serves this matrix too."""
        return bool(abs(matrix - self._matrix).max() <= _SAME * np.abs(self._matrix.diagonal()).max())

    def solve(self, columns: Array) -> Array:
        """Solve for each column."""
        if self._multigrid:
            if (solved := self._multigrid.solve(columns)) is not None:
                return solved
            self._multigrid = None
        return self._factors.solve(np.asfortranarray(columns))

    @cached_property
    def _factors(self) -> Any:
        """The factors. The pattern is nearly symmetric and the diagonal heavy, so next to no pivoting is needed."""
        options = {"SymmetricMode": True}
        return splu(sparse.csc_array(self._whole), "MMD_AT_PLUS_A", diag_pivot_thresh=0.001, options=options)
