"""Whitening: the matrix W that makes the errors independent and alike, W R W' = sig I.

W drops the observations of weight 0, and weighs the others. It then undoes any correlated errors, by their Cholesky
factor, and any errors that a site's readings share, by Kalman's filter. Last, it shrinks the few patterns in which
added errors of low rank move the data. A product with W costs O(n) for each such pattern, and O(c^2) for c correlated
observations.
"""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.deferred import linalg
from bgapest.inversion.errors.series import KalmanFilter, SiteProcess
from bgapest.inversion.errors.term import AddedErrors


class Whitening:
    """The matrix W for errors with the variances sig / weights^2.

    `correlated` gives some counted observations a covariance matrix (times sig), in place of their weights.
    """

    def __init__(self, weights: Array, correlated: tuple[Indices, Array] | None = None) -> None:
        self.size = len(weights)
        self.used = np.flatnonzero(weights)
        self._weights = weights[self.used]
        self.relative_sds = 1 / self._weights  # each counted observation's, if sig is 1
        self._correlated = correlated
        self.correlated_places: Indices = np.zeros(0, np.int64)  # among the counted observations
        self._root = np.zeros((0, 0))
        self._filters: list[KalmanFilter] = []
        self._patterns = np.zeros((len(self.used), 0))
        if correlated:
            members, covariance = correlated
            self.correlated_places = np.searchsorted(self.used, members)
            self.relative_sds[self.correlated_places] = np.sqrt(np.diag(covariance))
            self._weights[self.correlated_places] = 1
            self._root = linalg.cholesky(covariance, lower=True)
        # The log of the determinant of R / sig.
        self.log_determinant = 2 * float(np.log(np.diag(self._root)).sum() - np.log(self._weights).sum())

    def widened(self, added: AddedErrors, sig: float, processes: Sequence[SiteProcess] = ()) -> "Whitening":
        """Give the whitening for R + G + the processes, where R is this one's and has nothing added yet.

        It costs O(n K^2). At most one process may be steady, and one not.
        """
        result = self
        if added:
            result = self._with_diagonal(added.diagonal / sig)
        if processes:
            result = result.with_processes(processes, sig)
        if added.factor.size:
            result = result._with_patterns(added.factor, sig)
        return result

    def with_processes(self, processes: Sequence[SiteProcess], sig: float) -> "Whitening":
        """Give this whitening with these errors of the sites in place of its own, and no added errors of low rank."""
        result = self.local()
        result.log_determinant -= float(self.process_log_determinants().sum())
        result._filters = []
        # An offset stays one number for each series when the wander is whitened, so it goes last.
        for process in sorted(processes, key=lambda one: one.is_steady):
            if process.sds.any():
                loadings = result.whiten(process.sds) / sig**0.5
                result._filters.append(KalmanFilter(process.among(self.used), loadings))
        result.log_determinant += float(result.process_log_determinants().sum())
        return result

    def local(self) -> "Whitening":
        """Give this whitening without the added errors of low rank. It then mixes only rows of one site or matrix."""
        result = copy.copy(self)
        result._patterns = self._patterns[:, :0]
        result.log_determinant += 2 * float(np.log1p(-np.square(self._patterns).sum(axis=0)).sum())
        return result

    def whiten(self, array: Array) -> Array:
        """Give W array, for an array with a row for every observation."""
        return self.whiten_counted(array[self.used])

    def whiten_counted(self, counted: Array) -> Array:
        """Give W array, for an array that has only the counted rows."""
        array = self._decorrelated((counted.T * self._weights).T, "N")
        for kalman in self._filters:
            array = kalman.whiten(array)
        return self._shrunk(array)

    def transposed(self, array: Array) -> Array:
        """Give W' array, with a row for every observation."""
        result = np.zeros((self.size, *array.shape[1:]))
        result[self.used] = self.transposed_counted(array)
        return result

    def transposed_counted(self, array: Array) -> Array:
        """Give W' array, with only the counted rows."""
        return self._locally_transposed(self._shrunk(array))

    def precision_diagonal(self) -> Array:
        """Give the diagonal of W'W, among the counted observations."""
        diagonal = self._weights**2
        if self._filters:
            diagonal = diagonal * self._filters_diagonal()
        diagonal[self.correlated_places] = np.diag(self.correlated_precision)
        return diagonal - np.square(self.low_rank_root()).sum(axis=1)

    def low_rank_root(self) -> Array:
        """Give the C by which W'W falls short of that of `local`, as C C'. It has the counted rows."""
        shrinkage = 2 - np.square(self._patterns).sum(axis=0)  # (I - p p')^2 = I - (2 - p'p) p p'
        return self._locally_transposed(self._patterns) * np.sqrt(shrinkage)

    def process_log_determinants(self) -> Array:
        """Give what the errors of the sites add to `log_determinant`, by counted row."""
        return sum((kalman.log_determinants() for kalman in self._filters), np.zeros(len(self.used)))

    @cached_property
    def correlated_precision(self) -> Array:
        """The block of W'W among the correlated observations, without any added errors of low rank."""
        if not self._root.size:
            return self._root
        return linalg.cho_solve((self._root, True), np.eye(len(self._root)))

    def colour(self, noise: Array) -> Array:
        """Undo the whitening of stated errors: turn white noise into errors for sig = 1. It overwrites `noise`."""
        noise[self.correlated_places] = self._root @ noise[self.correlated_places]
        result = np.zeros((self.size, *noise.shape[1:]))
        result[self.used] = (noise.T / self._weights).T
        return result

    def _with_diagonal(self, variances: Array) -> "Whitening":
        weights = np.zeros(self.size)
        weights[self.used] = (self.relative_sds**2 + variances[self.used]) ** -0.5
        correlated = None
        if self._correlated:
            members, covariance = self._correlated
            correlated = members, covariance + np.diag(variances[members])
        return Whitening(weights, correlated)

    def _with_patterns(self, factor: Array, sig: float) -> "Whitening":
        result = copy.copy(self)
        patterns, sizes, _ = np.linalg.svd(self.whiten(factor) / sig**0.5, full_matrices=False)
        result._patterns = patterns * np.sqrt(1 - (1 + sizes**2) ** -0.5)
        result.log_determinant += float(np.log1p(sizes**2).sum())
        return result

    def _filters_diagonal(self) -> Array:
        """Give the diagonal of W'W for the filters alone."""
        first, *others = self._filters
        diagonal = first.precision_diagonal()
        for steady in others:
            diagonal = diagonal - first.transposed(steady.steady_pattern()) ** 2
        return diagonal

    def _locally_transposed(self, array: Array) -> Array:
        for kalman in reversed(self._filters):
            array = kalman.transposed(array)
        return self._decorrelated((array.T * self._weights).T, "T")

    def _shrunk(self, array: Array) -> Array:
        if not self._patterns.size:
            return array
        return array - self._patterns @ (self._patterns.T @ array)

    def _decorrelated(self, array: Array, transposed: str) -> Array:
        """Solve in place with the correlated errors' Cholesky factor ("N"), or with its transpose ("T")."""
        rows = array[self.correlated_places]
        if rows.size:
            # The rows are NaN for a sample whose run failed.
            solved = linalg.solve_triangular(self._root, rows, transposed, lower=True, check_finite=False)
            array[self.correlated_places] = solved
        return array
