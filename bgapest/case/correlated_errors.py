"""Reads `obs_cov_file`: the covariance of observation errors that are not independent."""

import numpy as np

from bgapest.case.block_tables import ControlFile
from bgapest.case.description import CorrelatedErrors, Observations
from bgapest.core.errors import InputError, quoted
from bgapest.pest.matrices import read_matrix
from bgapest.text.names import Names

_MAX_CORRELATED = 20_000


def read_correlated_errors(control: ControlFile, observations: Observations) -> CorrelatedErrors | None:
    table = control.table("epistemic_error_term")
    if not table.has("obs_cov_file"):
        return None
    path = control.find(table, "obs_cov_file")
    binary = path.suffix.lower() in (".jcb", ".jco", ".bin")
    matrix = read_matrix(path, binary, _MAX_CORRELATED**2)
    values, labels = matrix.values, Names(matrix.rows)
    if values.shape[0] != values.shape[1] or not np.array_equal(matrix.rows, matrix.columns):
        raise InputError(f"{path}: a covariance must be square, with the same names for its rows and its columns")
    chosen = observations.names.find(matrix.rows.tolist()) if len(labels) else np.arange(len(values))
    if not len(labels) and len(values) != len(observations.names):
        raise InputError(
            f"{path}: has no names, so it needs a row for each of the {len(observations.names)} observations"
        )
    for i in [*np.flatnonzero(chosen < 0), *(row for row, _ in labels.repeats())][:1]:
        problem = "is not in observation_data" if chosen[i] < 0 else "stands twice"
        raise InputError(f"{path}: {quoted(labels[i])} {problem}; correct the name")
    kept = np.flatnonzero(observations.weights[chosen] > 0)
    kept = kept[np.argsort(chosen[kept])]
    values = values[np.ix_(kept, kept)]
    scale = np.sqrt(np.abs(np.diag(values)))
    if (np.abs(values - values.T) > 1e-5 * scale * scale[:, None]).any():
        raise InputError(f"{path}: is not symmetric, as a covariance must be")
    values = (values + values.T) / 2
    try:
        np.linalg.cholesky(values)
    except np.linalg.LinAlgError:
        raise InputError(f"{path}: is not positive definite; raise its diagonal or lower the other entries") from None
    return CorrelatedErrors(chosen[kept], values, path.name) if len(kept) else None
