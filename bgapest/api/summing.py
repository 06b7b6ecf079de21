"""Turns the argument `by` of `Estimate.totals` into the rows that sum the parameters."""

from typing import Any

import numpy as np

from bgapest.api.arguments import labels, vector
from bgapest.api.labelled import by_name
from bgapest.core.errors import InputError
from bgapest.core.matrices import SparseMatrix, checked_matrix
from bgapest.inversion.totals import summing_weights
from bgapest.text.names import Names


def summing_rows(by: Any, weights: Any, names: Names) -> tuple[Any, Any]:
    """Give the totals' names as an index, and a sparse row for each."""
    import pandas

    size = len(names)
    factors = np.broadcast_to(vector("weights", by_name("weights", weights, names.tolist), size), size)
    if isinstance(by, pandas.DataFrame):
        by = [by[heading] for heading in by.columns]
    elif not (isinstance(by, list | tuple) and by and np.size(by[0]) == size):
        if np.ndim(by) == 2 and np.shape(by) != (size, 1):
            return _of_a_matrix(by, factors)
        by = [by]
    columns = [by_name("by", column, names.tolist) for column in by]
    table = pandas.DataFrame(dict(enumerate(labels("by", _kept_apart(column), size) for column in columns)))
    groups = table.groupby(list(table.columns))
    if groups.ngroups == size > 1 and any(kind == "f" for kind in table.dtypes.map(lambda dtype: dtype.kind)):
        raise InputError("by has another number for each parameter, as weights would; give those as weights=")
    numbers = groups.ngroup().to_numpy(float)
    _, rows = summing_weights(numbers, factors, numbers >= 0)
    return groups.size().index.set_names([getattr(column, "name", None) for column in columns]), rows


def _kept_apart(column: Any) -> Any:
    """Keep a list's None from becoming text."""
    return np.array(column, object) if isinstance(column, list | tuple) else column


def _of_a_matrix(by: Any, factors: np.ndarray) -> tuple[Any, Any]:
    from scipy.sparse import csr_array

    count, size = np.shape(by)
    if size != len(factors) or by.dtype.kind not in "biuf":
        remedy = "give several kinds of label as a list, or a matrix of numbers with a row for each total"
        raise InputError(f"by has the shape {(count, size)}, for {len(factors)} parameters; {remedy}")
    matrix = checked_matrix(csr_array(by), (count, size), "by")
    assert isinstance(matrix, SparseMatrix)
    return range(count), matrix.scaled(factors).entries
