"""A case's fingerprint: a digest of each of its parts, so that a resume can say what has changed.

Comments and layout do not count. The names and digests are a saved format: add parts, but change none.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import astuple
from typing import Any

import numpy as np

from bgapest.case.description import Association, Case
from bgapest.core.matrices import Matrix, OperatorMatrix, SparseMatrix
from bgapest.inversion.methods import METHODS
from bgapest.modflow.layout import SIMULATION, layout_path
from bgapest.modflow.stamps import simulation_digests
from bgapest.text.names import Names

_FREE_TO_CHANGE = {"store_q", *(method.limit for method in METHODS)}


def fingerprint(case: Case) -> dict[str, str]:
    """Give the digest of each part of a case, and the value of each setting, by name."""
    parameters = case.parameters
    observations = case.observations
    interface = case.interface
    mean = case.mean_prior
    parts: dict[str, tuple[Any, ...]] = {
        "parameter_data": (parameters.names, parameters.start, parameters.association, parameters.coordinates),
        "parameter_groups": (parameters.group_names, parameters.group, parameters.derinc),
        "observation_data": (observations.names, observations.values, observations.weights),
        "observation_groups": (observations.group_names, observations.group),
        "prior_mean_data": (
            [(one.label, one.transform, one.alpha) for one in case.associations],
            *((mean.values, mean.covariance) if mean else ()),
        ),
        "structural_parameter_cv": (
            [(one.variogram.name, one.estimated, one.search_alpha) for one in case.associations],
        ),
        "structural_parameters_data": ([one.thetas for one in case.associations],),
        "structural_parameters_cov": (case.theta_covariance,),
        "epistemic_error_term": astuple(case.error),
        "Q_compression_cv": ([one.grid for one in case.associations],),
        "parameter_anisotropy": ([astuple(one.anisotropy) for one in case.associations],),
        "model_command_lines": (interface.command, interface.deriv_command),
        "model_input_files": (interface.template_files, interface.input_files),
        "model_output_files": (interface.instruction_files, interface.output_files),
    }
    if listing := case.listing:
        parts["Fixed, TiedTo, Scale or Offset"] = astuple(listing)
    for name, column in ("derinclb", parameters.derinclb), ("PriorMean", parameters.prior_mean):
        if column is not None:
            parts[name] = (column,)
    if case.settings.budget:  # its size may change
        parts["whether there is a budget"] = ()
    if case.bounds:
        parts["the bounds"] = case.bounds.lower, case.bounds.upper
    if parameters.covariate_names:
        parts["the drift columns"] = parameters.covariate_names, parameters.covariates
    if any(one.shares is not None for one in case.associations):
        parts["share_with"] = ([one.shares for one in case.associations],)
    if not all(one.is_plain for one in case.associations):
        further = (part for one in case.associations for part in _further_prior(one))
        parts["Time, PriorSD, nested_structures or distance"] = tuple(further)
    if case.matrix is not None:
        parts["model_matrix (MatrixFile)"] = _entries(case.matrix)
    if case.correlated_errors:
        parts["obs_cov_file"] = case.correlated_errors.members, case.correlated_errors.covariance
    if observations.sides is not None:
        parts["the column Inequality"] = (observations.sides,)
    if observations.dry_levels is not None:
        parts["the column DryLevel"] = (observations.dry_levels,)
    if case.settings.errors == "fitted":
        choices = observations.error_choices
        parts["whether the errors are fitted"] = ()
        parts["Site, Time, x1 or x2 in observation_data"] = observations.sites, observations.times, observations.places
        parts["the error terms in observation_groups"] = *choices, *choices.values()
    for row, (name, template) in enumerate(zip(interface.template_files, interface.templates.templates), 1):
        parts[f"template {row} ({name})"] = template.text, template.parameters, template.ends, template.widths
    for row, (name, instructions) in enumerate(zip(interface.instruction_files, interface.instructions), 1):
        lines = [
            [(i.kind, i.text.lower() if i.is_read else i.text, i.first, i.last) for i in line]
            for line in instructions.lines
        ]
        parts[f"instruction file {row} ({name})"] = (lines,)
    settings = {name: str(value) for name, value in vars(case.settings).items() if name not in _FREE_TO_CHANGE}
    return settings | {name: digest(items) for name, items in parts.items()} | _simulation_parts(case)


def _further_prior(association: Association) -> Iterator[Any]:
    yield association.is_on_sphere
    yield association.sds
    yield [(one.variogram.name, one.thetas, one.is_fitted, one.anisotropy) for one in association.nested]
    if in_time := association.in_time:
        yield in_time.variogram.name, in_time.length, in_time.is_fitted
        yield in_time.layout.times[in_time.layout.time_of]


def _entries(matrix: Matrix) -> tuple[Any, ...]:
    if isinstance(matrix, SparseMatrix):
        return matrix.entries.data, matrix.entries.indices, matrix.entries.indptr
    if isinstance(matrix, OperatorMatrix):
        return (matrix.probe_of_columns,)
    return (matrix,)


def changes(saved: dict[str, str], case: Case, with_model: bool = True) -> list[str]:
    """Name the parts of the case that differ from a saved fingerprint."""
    now = fingerprint(case)
    settings = vars(case.settings)
    if not any(map(_is_of_simulation, saved)):  # an earlier release took no note of it
        now = {name: value for name, value in now.items() if not _is_of_simulation(name)}
    if not with_model:
        now |= {name: was for name, was in saved.items() if name.startswith(("model_", "template ", "instruction "))}
    return [
        f"{name} (was {saved[name]}, is {now[name]})" if name in settings else name
        for name in dict.fromkeys([*now, *saved])
        # A setting that was not saved is newer than the state, which was made as by its default.
        if saved.get(name) != now.get(name) and (name in saved or name not in settings)
    ]


def _simulation_parts(case: Case) -> dict[str, str]:
    """Give the digests of an imported simulation's files."""
    if path := layout_path(case.path, case.name, case.interface.command):
        return simulation_digests(path)
    return {}


def _is_of_simulation(part: str) -> bool:
    return part.startswith(f"{SIMULATION}/")


def digest(items: tuple[Any, ...]) -> str:
    """Give a short hash of some arrays, names and plain values."""
    total = hashlib.sha256()
    for item in items:
        if isinstance(item, Names):
            total.update(b"\n".join(item.words.tolist()))
        elif isinstance(item, np.ndarray):
            total.update(np.ascontiguousarray(item, np.uint8 if item.itemsize == 1 else "<f8").data)
        else:
            total.update(ascii(item).encode())
    return total.hexdigest()[:24]
