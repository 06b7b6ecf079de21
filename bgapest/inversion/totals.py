"""Totals of the parameters, such as a region's flux over a year, with their posterior sds."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.table import Table
from bgapest.inversion.implicit_products import batches
from bgapest.inversion.posterior import Posterior


def totals_table(posterior: Posterior, values: Array, names: Sequence[str], weights: Any) -> Table:
    """Give the sums of the physical `values` that the rows of the sparse `weights` make.

    Their sds are exact for a linear model without a transform or bounds, and linearised otherwise.
    """
    slopes = posterior.problem.transform.slope(values)

    def variances() -> Iterator[Array]:
        for batch in batches(len(names), len(values)):
            yield posterior.sum_variances(weights[batch].toarray() * slopes)

    sds = np.sqrt(np.concatenate([np.zeros(0), *variances()]))
    return Table({"name": names}, {"total": weights @ values, "sd": sds})


def summing_weights(labels: np.ndarray, weights: Array, is_counted: np.ndarray) -> tuple[list[Any], Any]:
    """Give the distinct labels of the counted parameters, and a sparse row of their `weights` for each."""
    from scipy.sparse import csr_array

    columns = np.flatnonzero(is_counted)
    names, rows = np.unique(labels[columns], return_inverse=True)
    return list(names), csr_array((weights[columns], (rows, columns)), shape=(len(names), len(labels)))
