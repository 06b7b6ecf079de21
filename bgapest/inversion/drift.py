"""The drift X beta: the mean of the prior, in estimation space."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.core.matrices import ImplicitMatrix, Matrix


@dataclass(frozen=True, eq=False)
class Drift:
    """The drift matrix X, and the prior of its coefficients beta.

    There is a mean for each association, then a coefficient for each column of `covariates`. A precision of 0 means
    that a coefficient is unknown.
    """

    association: Indices  # (m,) the number of each parameter's association, from 0
    covariates: Array
    names: tuple[str, ...]  # of the coefficients
    centre: Array
    precision: Array

    @property
    def means(self) -> int:
        """The number of means, which is that of the associations."""
        return len(self.names) - self.covariates.shape[1]

    @property
    def unknown(self) -> Mask:
        """Which coefficients have no prior."""
        return np.diag(self.precision) == 0

    @cached_property
    def root(self) -> Array:
        """L with L L' the covariance of the coefficients that have a prior, and zero rows for the others."""
        known = ~self.unknown
        covariance = np.linalg.inv(self.precision[np.ix_(known, known)])
        result = np.zeros((len(known), known.sum()))
        result[known] = np.linalg.cholesky(covariance)
        return result

    def apply(self, beta: Array) -> Array:
        """Give the (m,) field X beta."""
        field = beta[self.association]
        if self.covariates.size:
            field = field + self.covariates @ beta[self.means :]
        return field

    def project(self, rows: Matrix, power: int = 1) -> Array:
        """Give rows X, with every entry of both raised to a `power` of 1 or 2."""
        if isinstance(rows, ImplicitMatrix):
            times = rows.__matmul__ if power == 1 else rows.squares_times
            return np.column_stack([times(self.apply(unit)) for unit in np.eye(len(self.names))])
        covariates = self.covariates**power
        result = np.empty((len(rows), len(self.names)))
        for row, out in zip(rows, result):
            if power != 1:
                row = row**power
            if self.means == 1:
                out[0] = row.sum()
            else:
                out[: self.means] = np.bincount(self.association, row)
            out[self.means :] = row @ covariates
        return result

    def rows(self, chosen: slice | Indices) -> Array:
        """Give some rows of X."""
        is_member = self.association[chosen, None] == np.arange(self.means)
        return np.hstack([is_member, self.covariates[chosen]])

    def gram(self, weights: Array) -> Array:
        """Give X' diag(weights) X."""
        result = np.zeros((len(self.names), len(self.names)))
        result[: self.means, : self.means] = np.diag(np.bincount(self.association, weights))
        result[self.means :] = self.project(self.covariates.T * weights)
        result[:, self.means :] = result[self.means :].T
        return result

    def step_metric(self, prior_variances: Array) -> Array:
        """Give the metric for a change of beta, in which a mean is about as uncertain as one parameter of its field."""
        sizes = np.bincount(self.association)[self.association]
        return self.gram(1 / (sizes * prior_variances))

    def fit(self, field: Array) -> Array:
        """Give the beta whose X beta is nearest to a field. One that is constant in each association is met exactly."""
        beta = np.zeros(len(self.names))
        beta[self.association] = field
        rest = field - self.apply(beta)
        if not rest.any():
            return beta
        return beta + np.linalg.solve(self.gram(np.ones(len(field))), self.project(rest[None])[0])

    def directions(self, columns: slice | Indices) -> list[Array]:
        """Give the ways in which the drift can move one association: its mean, and each covariate that varies in it."""
        covariates = self.covariates[columns]
        varying = [column - column.mean() for column in covariates.T if np.ptp(column)]
        return [np.ones(len(covariates)), *varying]
