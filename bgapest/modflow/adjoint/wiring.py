"""The wiring of one time step: its unknowns, the numbers that MODFLOW works out from them, and what depends on what.

- An *unknown* is an entry of MODFLOW's memory: a head, a concentration, or a package's state such as a lake's stage.
- A *part* is a number that one formulation gives: the residual of a row of the matrix, or a flow in a package.
  Equations and series are sums of parts and of unknowns.
- A *feature* is a reach, a lake, a boundary's entry or the like. It needs some unknowns, and moves some parts.

The first unknowns are those of MODFLOW's solutions, and the first parts are their residuals, with the same numbers.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bgapest.core.arrays import Array, Indices, Mask


class Entries:
    """The entries of a sparse matrix, gathered piece by piece."""

    def __init__(self) -> None:
        self._pieces = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]

    def add(self, rows: Any, columns: Any, values: Any = 1.0) -> None:
        """Add some entries. One whose row or column is below 0 is left out."""
        rows, columns, values = (np.ravel(part) for part in np.broadcast_arrays(rows, columns, values))
        kept = (rows >= 0) & (columns >= 0)
        self._pieces.append((rows[kept].astype(np.int64), columns[kept].astype(np.int64), values[kept]))

    def matrix(self, rows: int, columns: int) -> Any:
        """Give the matrix. Entries at one place add up."""
        at_rows, at_columns, values = map(np.concatenate, zip(*self._pieces))
        return sparse.csr_array((values.astype(float), (at_rows, at_columns)), (rows, columns))


@dataclass(frozen=True, eq=False)
class Target:
    """Some entries of one of MODFLOW's arrays. Each belongs to one of the `items` that can be nudged, by its amount."""

    array: Array
    places: Indices
    items: Indices
    amounts: Array | float = 1.0


class Wiring:
    """One step's wiring, as the packages declare it. `neighbours` is the pattern among the solutions' unknowns."""

    def __init__(self, neighbours: Any) -> None:
        self._neighbours = neighbours
        self.steps = np.zeros(0)  # by which each unknown is nudged
        self.is_fixed: Mask = np.zeros(0, bool)  # its equation is that it stays as it is
        self.unknowns: list[Target] = []
        self.olds: list[Target] = []  # where the last step's value of an unknown is kept
        self.part_count = 0
        self.feature_count = 0
        self.needs = Entries()  # (features, unknowns)
        self.moves = Entries()  # (parts, features)
        self._like_rows = Entries()  # (parts, the solutions' rows)
        self.equations = Entries()  # (unknowns, parts)
        self.own_terms = Entries()  # (unknowns, unknowns)
        self.series_of_parts = Entries()
        self.series_of_unknowns = Entries()
        self.carried: Any = None  # the rows of transport that feel a change in a row of the flow
        self.needs_flows = False
        self._readers: list[tuple[Array, Indices | slice, slice, bool]] = []

    def add_unknowns(
        self, array: Array, places: Indices, steps: Array | float, is_fixed: Mask | bool = False
    ) -> Indices:
        """Add some entries of an array as unknowns, and give their numbers."""
        numbers = len(self.steps) + np.arange(len(places))
        self.steps = np.append(self.steps, np.broadcast_to(steps, len(places)))
        self.is_fixed = np.append(self.is_fixed, np.broadcast_to(is_fixed, len(places)))
        self.unknowns.append(Target(array, places, numbers))
        return numbers

    def add_states(self, array: Array, places: Indices, steps: Array | float, features: Indices) -> Indices:
        """Add unknowns that each formulation works out anew, for these features. Their equation is that they stay."""
        states = self.add_unknowns(array, places, steps)
        self.equations.add(states, self.add_parts(array, places, features))
        self.own_terms.add(states, states, -1.0)
        return states

    def add_features(self, count: int, cells: Indices | None = None) -> Indices:
        """Add features, and give their numbers. Each needs the head of its cell, and moves that cell's residual."""
        features = self.feature_count + np.arange(count)
        self.feature_count += count
        if cells is not None:
            self.needs.add(features, cells)
            self.moves.add(cells, features)
        return features

    def add_parts(self, array: Array, places: Indices, features: Indices | int = -1, is_late: bool = False) -> Indices:
        """Add entries of an array as parts, and give their numbers. One that `is_late` is there only with the flows."""
        numbers = self.part_count + np.arange(len(places))
        self._readers.append((array, places, slice(self.part_count, self.part_count + len(places)), is_late))
        self.part_count += len(places)
        self.moves.add(numbers, features)
        self.needs_flows |= is_late and bool(len(places))
        return numbers

    def add_like_rows(self, parts: Indices, rows: Indices) -> None:
        """Make some parts depend on all that these rows of the matrix do."""
        self._like_rows.add(parts, rows)

    def read_parts(self, parts: Array, late: bool) -> None:
        """Read the early parts, or the late ones, from MODFLOW's memory."""
        for array, places, own, is_late in self._readers:
            if is_late == late:
                parts[own] = array[places]

    def patterns(self) -> tuple[Any, Any, Any]:
        """Give the parts that each unknown can move; those that it moves at its own place; and each feature's."""
        count = len(self.steps)
        moves = self.moves.matrix(self.part_count, self.feature_count)
        local = moves @ self.needs.matrix(self.feature_count, count)
        size = self._neighbours.shape[0]
        local += _padded(sparse.eye_array(size), local.shape)
        like_rows = self._like_rows.matrix(self.part_count, size) @ self._neighbours
        whole = local + _padded(self._neighbours, local.shape) + _padded(like_rows, local.shape)
        return whole, local, moves.tocsc()

    def widened(self, pattern: Any) -> Any:
        """Give a pattern in CSC form, with the rows of transport that it reaches through the flow."""
        if self.carried.nnz:
            pattern = pattern + _padded(self.carried, (self.part_count,) * 2) @ pattern
        result = sparse.csc_array(pattern)
        result.eliminate_zeros()
        result.sort_indices()
        return result


def _padded(matrix: Any, shape: tuple[int, ...]) -> Any:
    """Give a matrix with rows and columns of zeros added."""
    matrix = sparse.csr_array(matrix)
    starts = np.append(matrix.indptr, np.full(shape[0] - matrix.shape[0], matrix.indptr[-1]))
    return sparse.csr_array((matrix.data, matrix.indices, starts), shape)
