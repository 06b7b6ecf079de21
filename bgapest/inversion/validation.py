"""Cross-validation in closed form: each fold's readings as the other data predict them, with no model run.

With Xi and xi as in `likelihood.py`, the readings of a fold B less their predictions are inv(Xi_BB) xi_B, and have the
covariance inv(Xi_BB). Here Xi = inv(L) - C C', where L has the errors that only one site's readings share. So

    inv(Xi_BB) = M + M C_B inv(I - C_B' M C_B) C_B' M,

where M is the covariance of the fold's local errors, given those of the other readings. M is never formed.
"""

from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.inversion.errors.whitening import Whitening
from bgapest.inversion.likelihood import Likelihood

_ALONE = 1e-12  # of the precision: with less to spare, nothing outside the fold fixes an unknown mean
_BATCH_ENTRIES = 2**22  # 32 MiB


class CrossValidation:
    """The predictor of folds on the linearisation of a likelihood."""

    def __init__(self, likelihood: Likelihood) -> None:
        linear = likelihood.linear
        self._errors = linear.errors
        self._observed = linear.problem.observed
        self._site_inflation = linear.problem.errors.adjustments.site_inflation
        root = likelihood.explained_root
        # C, with xi as one more column.
        self._columns = np.zeros((len(likelihood.weights), root.shape[1] + 1))
        self._columns[self._observed.used, :-1] = root
        self._columns[:, -1] = likelihood.weights

    def predict(self, fold: Indices) -> tuple[Array, Array]:
        """Give the prediction of some counted readings from all the others, and the sd of a new reading about that.

        Both are NaN if the others leave an unknown mean open.
        """
        columns = self._columns[fold]
        if len(fold) < columns.shape[1] - 1:  # fewer columns have the same C C'
            narrowing = np.linalg.qr(columns[:, :-1].T)[0]
        else:
            narrowing = np.eye(columns.shape[1] - 1)
        root = columns[:, :-1] @ narrowing
        spread, weighted, variances = self._conditioned(fold, narrowing)

        slacks, vectors = np.linalg.eigh(np.eye(root.shape[1]) - root.T @ spread)
        if slacks.min(initial=1) <= _ALONE:
            return np.full(len(fold), np.nan), np.full(len(fold), np.nan)
        shared = spread @ vectors / np.sqrt(slacks)
        residuals = weighted + shared @ (shared.T @ columns[:, -1])
        variances = variances + np.square(shared).sum(axis=1)
        if self._errors.parts.inflation:  # a new reading would not be known for an outlier or an inequality
            variances -= self._errors.parts.inflation.diagonal[fold]
        if len(self._site_inflation):  # nor would a new site be known to be off
            variances -= self._site_inflation[fold] * ~self._is_cut(fold)
        return self._errors.targets[fold] - residuals, np.sqrt(variances)

    def _conditioned(self, fold: Indices, narrowing: Array) -> tuple[Array, Array, Array]:
        """Give M C_B narrowing, M xi_B and the diagonal of M."""
        is_cut = self._is_cut(fold)
        if not is_cut.any():  # the other readings say nothing of the fold's local errors
            products = self._local_products[fold]
            return products[:, :-1] @ narrowing, products[:, -1], self._local_variances[fold]
        columns = np.column_stack([self._columns[fold, :-1] @ narrowing, self._columns[fold, -1]])
        if len(np.unique(self._blocks[fold])) == len(fold):  # M is diagonal
            variances = 1 / self._local_precisions[fold]
            products = variances[:, None] * columns
        else:
            others = self._errors.whitening_without(fold, local=True)
            products = self._conditional_products(fold, others, columns)
            variances = self._local_variances[fold].copy()
            variances[is_cut] -= self._variances_explained(fold[is_cut], others)
        return products[:, :-1], products[:, -1], variances

    def _is_cut(self, fold: Indices) -> Mask:
        """Say which of a fold's readings share a local error with one outside it."""
        blocks, which, sizes = np.unique(self._blocks[fold], return_inverse=True, return_counts=True)
        return (sizes < self._block_sizes[blocks])[which]

    def _conditional_products(self, fold: Indices, others: Whitening, columns: Array) -> Array:
        """Give M columns = (L_BB - L_BA inv(L_AA) L_AB) columns, where A stands for the other readings."""
        errors = self._errors
        padded = np.zeros((len(self._columns), columns.shape[1]))
        padded[fold] = columns
        products = errors.multiply_locally(padded)
        explained = errors.multiply_locally(others.transposed(others.whiten(products)) / errors.sig)
        return (products - explained)[fold]

    def _variances_explained(self, rows: Indices, others: Whitening) -> Array:
        """Give the diagonal of L_BA inv(L_AA) L_AB for some rows of B. One column serves a row of every block."""
        from scipy.sparse import csr_array

        blocks = self._blocks
        count = len(blocks)
        by_block = np.argsort(blocks[rows], kind="stable")
        ranks = np.empty(len(rows), np.int64)  # of each row within its block
        ranks[by_block] = np.arange(len(rows)) - np.searchsorted(blocks[rows][by_block], blocks[rows][by_block])
        kept = len(others.used)
        summing = csr_array((np.ones(kept), (blocks[others.used], np.arange(kept))), (len(self._block_sizes), kept))
        result = np.empty(len(rows))
        step = max(_BATCH_ENTRIES // count, 1)
        for start in range(0, ranks.max() + 1, step):
            own = (ranks >= start) & (ranks < start + step)
            units = np.zeros((count, ranks[own].max() + 1 - start))
            units[rows[own], ranks[own] - start] = 1
            squares = summing @ np.square(others.whiten(self._errors.multiply_locally(units)))
            result[own] = squares[blocks[rows[own]], ranks[own] - start] / self._errors.sig
        return result

    @cached_property
    def _blocks(self) -> Indices:
        """A number for each observation, such that L joins only those with the same."""
        observed = self._observed
        blocks = np.arange(len(observed.values))
        for process in self._errors.parts.processes:
            blocks = np.where(process.sds > 0, len(blocks) + observed.series.labels, blocks)
        if observed.correlated:
            blocks[observed.correlated[0]] = -1
        return np.unique(blocks, return_inverse=True)[1]

    @cached_property
    def _block_sizes(self) -> Indices:
        return np.bincount(self._blocks)

    @cached_property
    def _local_products(self) -> Array:
        return self._errors.multiply_locally(self._columns)

    @cached_property
    def _local_variances(self) -> Array:
        variances = self._errors.site_variances()
        for part in self._errors.parts.inflation, self._errors.parts.left_out:
            if part:
                variances += part.diagonal
        return variances

    @cached_property
    def _local_precisions(self) -> Array:
        precisions = np.zeros(len(self._columns))
        precisions[self._observed.used] = self._errors.whitening.local().precision_diagonal() / self._errors.sig
        return precisions
