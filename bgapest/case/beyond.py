"""Reads the input that only the robust method takes, and chooses the method."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from bgapest.case.block_tables import BlockTable, ControlFile
from bgapest.case.description import Case, CorrelatedErrors, Observations
from bgapest.case.options import find_option
from bgapest.core.arrays import Array, Indices
from bgapest.core.bounds import Bounds
from bgapest.core.errors import InputError, listed, quoted
from bgapest.pest.matrices import read_matrix
from bgapest.prior.variograms import VARIOGRAMS
from bgapest.text.names import Names

_MAX_CORRELATED = 20_000
_ROBUST_TUNING = ("it_max_jacobians", "step_limit", "reuse_step", "damping_alpha", "damping_gamma")


def read_bounds(table: BlockTable, names: Names, start: Array) -> tuple[Array, Array] | None:
    if not (table.has("LowerBound") or table.has("UpperBound")):
        return None
    lower, upper = table.column("LowerBound"), table.column("UpperBound")
    lower, upper = np.where(np.isfinite(lower), lower, -np.inf), np.where(np.isfinite(upper), upper, np.inf)
    table.faults.each(
        np.flatnonzero(lower > upper),
        lambda i: (
            table.place("LowerBound", i),
            f"the LowerBound of {names[i]}, '{lower[i]:.10g}', is above its UpperBound '{upper[i]:.10g}'; swap them",
        ),
    )
    table.faults.each(
        np.flatnonzero((lower <= upper) & ((start < lower) | (start > upper))),
        lambda i: (
            table.place("StartValue", i),
            f"the StartValue of {names[i]}, '{start[i]:.10g}', is outside its bounds {lower[i]:.10g} to "
            f"{upper[i]:.10g}; move it inside, or widen them",
        ),
    )
    return lower, upper


def read_covariates(table: BlockTable, association: Indices) -> tuple[tuple[str, ...], Array]:
    option = find_option(table.label, "drift_1")
    assert option
    keys = {key for part in table.parts for key in part.columns if option.matches(key)}
    names = tuple(sorted(keys, key=lambda key: (len(key), key)))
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
        remedy = "remove it" + ", or subtract a typical value" * bool(sizes.min() > 1e-13)
        raise InputError(f"{table.where}: {problem}; {remedy}")
    columns /= np.linalg.norm(columns, axis=0)
    strengths, vectors = np.linalg.eigh(columns.T @ columns)
    if strengths[0] < 1e-11:
        tied = listed([f"'{name}'" for name, weight in zip(names, vectors[:, 0]) if abs(weight) > 1e-3])
        raise InputError(f"{table.where}: the drift columns {tied} are collinear, the means counted in; remove one")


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


def effective_bounds(case: Case) -> Bounds | None:
    """Under log or power, a lower bound of 0 or less is none."""
    if case.parameters.bounds is None:
        return None
    lower, upper = case.parameters.bounds
    lower = np.where(case.transform.positive & (lower <= 0), -np.inf, lower)
    return Bounds(lower, upper) if np.isfinite(lower).any() or np.isfinite(upper).any() else None


def with_method(case: Case, given: Collection[str]) -> Case:
    """Whatever the classic method cannot do selects the robust one. `given` names the settings that the user set."""
    settings, associations, bounds = case.settings, case.associations, effective_bounds(case)
    needs = {
        "a rank": settings.rank,
        "bounds (LowerBound, UpperBound)": bounds,
        "drift columns": case.parameters.covariate_names,
        "var_type above 2": any(one.variogram in VARIOGRAMS[3:] for one in associations),
        "holding one theta of two": any(len(set(one.estimated)) > 1 for one in associations),
        "shared thetas": any(one.shares is not None for one in associations),
        "obs_cov_file": case.correlated_errors,
        "damping=nowak-cirpka": settings.damping != "prior",
    }
    needed = [name for name, need in needs.items() if need] + [name for name in _ROBUST_TUNING if name in given]
    if needed and settings.method == "classic":
        problem = f"the classic method does not take {' or '.join(needed)}"
        raise InputError(f"{case.path}: {problem}; use --method robust, or leave the method out")
    if settings.damping != "prior" and (bounds or case.mean_prior):
        problem = "damping=nowak-cirpka is defined only for unknown means (prior_betas=0) without bounds"
        raise InputError(f"{case.path}: {problem}; use the default damping")
    method = "robust" if needed or settings.method == "robust" else "classic"
    idle = [name for name in ("damping_alpha", "damping_gamma") if name in given and settings.damping == "prior"]
    warnings = (*case.warnings, *(f"{name} has no effect without damping=nowak-cirpka" for name in idle))
    return replace(case, settings=replace(settings, method=method), bounds=bounds, warnings=warnings)
