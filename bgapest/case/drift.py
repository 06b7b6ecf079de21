"""Reads the drift columns of `parameter_data`: known functions whose coefficients are estimated with the means."""

import numpy as np

from bgapest.case.block_tables import BlockTable
from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import InputError, listed


def read_covariates(table: BlockTable, association: Indices) -> tuple[tuple[str, ...], Array]:
    """Read the drift columns. Give their names, and their (m, columns) values."""
    names = table.series("drift_1")
    covariates = np.column_stack([np.zeros((len(table), 0)), *map(table.column, names)])
    if names:
        table.require(*names)
        _refuse_collinear(table, names, covariates, np.unique(association, return_inverse=True)[1])
    return names, covariates


def _refuse_collinear(table: BlockTable, names: tuple[str, ...], covariates: Array, association: Indices) -> None:
    columns = covariates / np.maximum(np.abs(covariates).max(axis=0), 1e-300)
    for column in columns.T:
        column -= (np.bincount(association, column) / np.bincount(association))[association]
    sizes = np.abs(columns).max(axis=0)
    if sizes.min() < 1e-6:
        name = names[sizes.argmin()]
        problem = f"'{name}' is constant, or nearly so, in every association, so it is collinear with the means"
        remedy = "remove it"
        if sizes.min() > 1e-13:  # it does vary, in its last digits
            remedy += ", or subtract a typical value"
        raise InputError(f"{table.where}: {problem}; {remedy}")
    columns /= np.linalg.norm(columns, axis=0)
    eigenvalues, vectors = np.linalg.eigh(columns.T @ columns)
    if eigenvalues[0] < 1e-11:
        tied = listed([f"'{name}'" for name, weight in zip(names, vectors[:, 0]) if abs(weight) > 1e-3])
        raise InputError(f"{table.where}: the drift columns {tied} are collinear, the means counted in; remove one")
