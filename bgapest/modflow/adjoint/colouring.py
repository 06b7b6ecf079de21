"""Colours the columns of a sparse pattern, so that those of one colour share no row and can be differenced together."""

from itertools import pairwise
from typing import Any

import numpy as np

from bgapest.core.arrays import Indices


class Colourer:
    """A greedy colouring that remembers its last pattern, which is usually that of the next time step too."""

    def __init__(self) -> None:
        self._pattern: Any = None
        self._colours: Indices = np.zeros(0, np.int64)

    def colours(self, pattern: Any) -> Indices:
        """Give each column of a CSC pattern its colour, from 0."""
        shared = pattern.tocsr()
        shared = shared[np.diff(shared.indptr) > 1].tocsc()
        last = self._pattern
        is_same = last is not None and last.shape == shared.shape and np.array_equal(last.indptr, shared.indptr)
        if not (is_same and np.array_equal(last.indices, shared.indices)):
            self._pattern = shared
            self._colours = _greedy(shared)
        return self._colours


def _greedy(pattern: Any) -> Indices:
    taken = [0] * pattern.shape[0]  # for each row, a bit for each colour that it has
    rows = pattern.indices.tolist()
    starts = pattern.indptr.tolist()
    colours = []
    for start, stop in pairwise(starts):
        own = rows[start:stop]
        used = 0
        for row in own:
            used |= taken[row]
        free = ~used & (used + 1)
        for row in own:
            taken[row] |= free
        colours.append(free.bit_length() - 1)
    return np.array(colours, np.int64)
