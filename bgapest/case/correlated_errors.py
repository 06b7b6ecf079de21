"""Reads `obs_cov_file` and the groups' `CovFile`: the covariances of observation errors that are not independent."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bgapest.case.block_tables import ControlFile
from bgapest.case.description import CorrelatedErrors, Observations
from bgapest.core.arrays import Array, Indices, first_true
from bgapest.core.deferred import linalg
from bgapest.core.errors import InputError, quoted
from bgapest.pest.covariances import read_covariance
from bgapest.text.encoding import decode
from bgapest.text.names import Names
from bgapest.text.paths import find_input

_MAX_CORRELATED = 20_000  # their matrix then takes 3 GiB
_CUTS = (12, 20)  # the widths to which the classic binary form cuts names


def read_correlated_errors(
    control: ControlFile, observations: Observations, given: Array | None = None
) -> CorrelatedErrors | None:
    """Read all the case's covariance files into one matrix, if it has any. One that is `given` covers all n rows."""
    parts: dict[tuple[Path, bytes], tuple[Indices, Array]] = {}
    if given is not None:
        counted = np.flatnonzero(observations.weights)
        parts[Path("error_covariance"), b""] = counted, _checked(given[np.ix_(counted, counted)], "error_covariance")
    for path, rows in _files(control, observations):
        members, covariance = _read(path, rows, observations)
        parts[path.resolve(), members.tobytes()] = members, covariance
    files = ", ".join(dict.fromkeys(path.name for path, _ in parts))
    members = np.concatenate([np.zeros(0, np.int64), *(members for members, _ in parts.values())])
    if not len(members):
        return None
    order = np.argsort(members)
    repeat = first_true(np.diff(members[order]) == 0)
    if repeat is not None:
        row = members[order[repeat]]
        raise InputError(f"{control.source}: {observations.names[row]} is in two of {files}; keep it in one")
    covariance = linalg.block_diag(*(covariance for own, covariance in parts.values() if len(own)))
    return CorrelatedErrors(members[order], covariance[np.ix_(order, order)], files)


def _files(control: ControlFile, observations: Observations) -> Iterator[tuple[Path, Indices]]:
    """Give each file, with the observations that it is for if it has no names."""
    table = control.table("epistemic_error_term")
    groups = control.table("observation_groups")
    if table.has("obs_cov_file"):
        yield control.find(table, "obs_cov_file"), np.arange(len(observations.names))
    for group, name in enumerate(map(decode, groups.column("CovFile").tolist())):
        if name.lower() != "none":
            if not (path := find_input(name, control.folders)):
                problem = f"there is no file {quoted(name)} in the working folder or beside the case"
                raise InputError(f"{groups.place('CovFile', group)}: {problem}")
            yield path, np.flatnonzero(observations.group == group)


def _read(path: Path, rows: Indices, observations: Observations) -> tuple[Indices, Array]:
    """Read one file. Give its counted observations, in rising order, and their covariance."""
    matrix = read_covariance(path, _MAX_CORRELATED)
    values = matrix.values
    labels = Names(matrix.rows)
    if not len(labels) and len(values) != len(rows):
        raise InputError(f"{path}: has no names, so it needs a row for each of the {len(rows)} observations")
    if len(labels):
        chosen = _positions(labels, observations.names)
    else:
        chosen = rows
    wrong = [*np.flatnonzero(chosen < 0), *(row for row, _ in labels.repeats())]
    if wrong:
        i = wrong[0]
        problem = "stands twice"
        if chosen[i] < 0:
            problem = "is not in observation_data"
        remedy = "correct the name"
        if labels.lengths[i] in _CUTS:
            remedy += f", or save the matrix as text if names were cut to {labels.lengths[i]}"
        raise InputError(f"{path}: {quoted(labels[i])} {problem}; {remedy}")
    kept = np.flatnonzero(observations.weights[chosen] > 0)
    kept = kept[np.argsort(chosen[kept])]
    return chosen[kept], _checked(values[np.ix_(kept, kept)], path)


def _checked(values: Array, path: Path | str) -> Array:
    if not np.isfinite(values).all():
        raise InputError(f"{path}: has a NaN or an infinity; write 0 for errors that are independent")
    scale = np.sqrt(np.abs(np.diag(values)))
    if (np.abs(values - values.T) > 1e-5 * scale * scale[:, None]).any():
        raise InputError(f"{path}: is not symmetric, as a covariance must be")
    values = (values + values.T) / 2
    try:
        np.linalg.cholesky(values)
    except np.linalg.LinAlgError:
        raise InputError(f"{path}: is not positive definite; raise its diagonal or lower the other entries") from None
    return values


def _positions(labels: Names, names: Names) -> Indices:
    """Find each label among the names. One that was cut short still serves, if only one name starts with it."""
    found = names.find(labels.words.tolist())
    for cut in _CUTS:
        short = Names(names.words.astype(f"S{cut}"))
        again = short.find(labels.words.tolist())
        again[np.isin(again, short.repeats())] = -1
        found = np.where(found < 0, again, found)
    return found
