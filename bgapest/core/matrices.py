"""Matrices that are never held as a dense array: sparse ones, and operators that are known only by their products."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask, first_true
from bgapest.core.errors import InputError

_PROBES = 8  # random vectors that stand in for an operator's entries
_ADJOINT_TOLERANCE = 1e-4  # relative: above the round-off of an operator in single precision


class ImplicitMatrix(ABC):
    """An (n, m) matrix H that takes part in `H @ array` and `array @ H`, as an array would."""

    __array_ufunc__ = None  # so that numpy leaves `array @ H` to this class

    shape: tuple[int, int]

    def __len__(self) -> int:
        return self.shape[0]

    @abstractmethod
    def __matmul__(self, vectors: Array) -> Array:
        """Give H times (m,) or (m, j)."""

    @abstractmethod
    def __rmatmul__(self, weights: Array) -> Array:
        """Give (n,) or (j, n) times H."""

    @abstractmethod
    def picked(self, rows: Indices) -> "ImplicitMatrix":
        """Give the matrix of some distinct rows."""

    @abstractmethod
    def scaled(self, factors: Array) -> "ImplicitMatrix":
        """Give the matrix with each column times its factor."""

    @abstractmethod
    def squares_times(self, vector: Array) -> Array:
        """Give the entries' squares times the squares of an (m,) vector. For an operator, that is a rough figure."""

    @abstractmethod
    def seen_columns(self) -> Mask:
        """Say which columns have an entry other than 0."""

    def dense_rows(self, rows: Indices | slice) -> Array:
        """Give a few rows as an array."""
        chosen = np.arange(len(self))[rows]
        units = np.zeros((len(chosen), len(self)))
        units[np.arange(len(chosen)), chosen] = 1
        return units @ self


class SparseMatrix(ImplicitMatrix):
    """A matrix whose `entries` are a sparse array in compressed rows."""

    def __init__(self, entries: Any) -> None:
        self.entries = entries
        self.shape = entries.shape

    def __matmul__(self, vectors: Array) -> Array:
        if vectors.ndim == 2 and vectors.flags.f_contiguous and vectors.shape[1]:  # scipy would copy these
            return np.column_stack([self.entries @ vector for vector in vectors.T])
        return self.entries @ vectors

    def __rmatmul__(self, weights: Array) -> Array:
        transposed = self.entries.T
        if weights.ndim == 1:
            return transposed @ weights
        result = np.empty((len(weights), self.shape[1]))
        for row, out in zip(weights, result):
            out[:] = transposed @ row
        return result

    def picked(self, rows: Indices) -> "SparseMatrix":
        return SparseMatrix(self.entries[rows])

    def scaled(self, factors: Array) -> "SparseMatrix":
        return SparseMatrix(with_scaled_columns(self.entries, factors))

    def squares_times(self, vector: Array) -> Array:
        return self.entries.power(2) @ np.square(vector)

    def seen_columns(self) -> Mask:
        return np.bincount(self.entries.indices, self.entries.data != 0, self.shape[1]) > 0

    def dense_rows(self, rows: Indices | slice) -> Array:
        return self.entries[rows].toarray()


class OperatorMatrix(ImplicitMatrix):
    """Some `rows` of a scipy LinearOperator, with its columns times some `factors`."""

    def __init__(self, operator: Any, rows: Indices, factors: Array) -> None:
        self._operator = operator
        self._rows = rows
        self._factors = factors
        self.shape = (len(rows), len(factors))

    def __matmul__(self, vectors: Array) -> Array:
        if vectors.ndim == 1:
            return np.asarray(self._operator.matvec(vectors * self._factors), float)[self._rows]
        result = np.empty((len(self), vectors.shape[1]))
        for column, vector in enumerate(vectors.T):  # a user's own matvec often takes nothing but (m,)
            result[:, column] = self @ vector
        return result

    def __rmatmul__(self, weights: Array) -> Array:
        if weights.ndim == 1:
            whole = np.zeros(self._operator.shape[0])
            whole[self._rows] = weights
            return self._operator.rmatvec(whole) * self._factors
        result = np.empty((len(weights), self.shape[1]))
        for row, out in zip(weights, result):
            out[:] = row @ self
        return result

    def picked(self, rows: Indices) -> "OperatorMatrix":
        return OperatorMatrix(self._operator, self._rows[rows], self._factors)

    def scaled(self, factors: Array) -> "OperatorMatrix":
        return OperatorMatrix(self._operator, self._rows, self._factors * factors)

    def squares_times(self, vector: Array) -> Array:
        random = np.random.default_rng(0)
        probes = (self @ (vector * random.standard_normal(len(vector))) for _ in range(_PROBES))
        return np.mean([np.square(probe) for probe in probes], axis=0)

    def seen_columns(self) -> Mask:
        return self.probe_of_columns != 0

    @cached_property
    def probe_of_columns(self) -> Array:
        """Random weights times H, which show any column that is 0 or not finite."""
        return np.random.default_rng(0).standard_normal(len(self)) @ self


Matrix = Array | ImplicitMatrix


def rows_of(matrix: Matrix, rows: Indices) -> Array:
    """Give a few rows of any matrix as an array."""
    if isinstance(matrix, ImplicitMatrix):
        return matrix.dense_rows(rows)
    return matrix[rows]


def with_scaled_columns(entries: Any, factors: Array) -> Any:
    """Give a sparse array in compressed rows with each column times its factor."""
    values = entries.data * factors[entries.indices]
    return type(entries)((values, entries.indices, entries.indptr), shape=entries.shape)


def is_implicit(given: Any) -> bool:
    """Whether the user's matrix is sparse or an operator."""
    return isinstance(given, ImplicitMatrix) or hasattr(given, "tocsr") or hasattr(given, "matvec")


def checked_matrix(given: Any, shape: tuple[int, int], what: str) -> Matrix:
    """Check the user's dense or sparse matrix, or operator, which `what` names. It must have this `shape`."""
    if not is_implicit(given):
        return _checked_dense(given, shape, what)
    _check_shape(given.shape, shape, what)
    if isinstance(given, ImplicitMatrix):
        return given
    if np.dtype(getattr(given, "dtype", float)).kind == "c":
        raise InputError(f"{what} has complex numbers; give their real and imaginary parts rows of their own")
    if hasattr(given, "tocsr"):
        return _checked_sparse(given, what)
    return _checked_operator(given, what)


def _check_shape(found: tuple[int, ...], shape: tuple[int, int], what: str) -> None:
    if tuple(found) == shape:
        return
    problem = f"{what} has the shape {tuple(found)}, but {shape} is needed"
    remedy = "a row for each observation, and a column for each parameter that is estimated"
    if tuple(found) == shape[::-1]:
        remedy += "; transpose it"
    raise InputError(f"{problem}: {remedy}")


def _not_finite(what: str, value: float, row: int, column: int) -> InputError:
    word = "NaN or masked" if np.isnan(value) else "infinite"
    return InputError(f"{what} is {word} at [{row}, {column}], counted from 0; write 0 where there is no response")


def _checked_dense(given: Any, shape: tuple[int, int], what: str) -> Array:
    try:
        if np.iscomplexobj(given):
            raise TypeError("it has complex ones")
        matrix = np.array(np.ma.filled(given.astype(float), np.nan) if np.ma.isMA(given) else given, float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be an array of numbers, a sparse matrix or a LinearOperator: {error}") from None
    _check_shape(matrix.shape, shape, what)
    place = first_true(~np.isfinite(matrix).ravel())
    if place is not None:
        row, column = divmod(place, shape[1])
        raise _not_finite(what, matrix[row, column], row, column)
    return matrix


def _checked_sparse(given: Any, what: str) -> SparseMatrix:
    from scipy.sparse import csr_array

    entries = csr_array(given, dtype=float, copy=True)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    place = first_true(~np.isfinite(entries.data))
    if place is not None:
        row = int(np.searchsorted(entries.indptr, place, side="right")) - 1
        raise _not_finite(what, entries.data[place], row, int(entries.indices[place]))
    return SparseMatrix(entries)


def _checked_operator(given: Any, what: str) -> OperatorMatrix:
    """Try an operator both ways, since a wrong transpose would give a wrong estimate without any other sign."""
    from scipy.sparse.linalg import aslinearoperator

    count, size = given.shape
    matrix = OperatorMatrix(aslinearoperator(given), np.arange(count), np.ones(size))
    vector = np.random.default_rng(1).standard_normal(size)
    try:
        forward = matrix @ vector
        backward = forward @ matrix
    except NotImplementedError:
        raise InputError(f"{what} has no rmatvec; give it the product with its transpose too") from None
    except Exception as error:
        raise InputError(f"a product with {what} raised {type(error).__name__}: {error}") from error
    for name, product in ("matvec", forward), ("rmatvec", backward):
        place = first_true(~np.isfinite(product))
        if place is not None:
            raise InputError(f"the {name} of {what} gives a NaN or an infinity at [{place}], counted from 0")
    if abs(backward @ vector - forward @ forward) > _ADJOINT_TOLERANCE * (forward @ forward):
        raise InputError(f"the rmatvec of {what} is not the transpose of its matvec; y . H x must equal H' y . x")
    return matrix
