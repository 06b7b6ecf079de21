"""`invert`: the estimate, with the case's own model, with functions, or with a matrix."""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any

from bgapest.api.cases import Case
from bgapest.api.labelled import by_both_names
from bgapest.api.results import Estimate
from bgapest.api.sources import ModelFunction, case_of, functions_of, listening
from bgapest.case import description
from bgapest.case.matrix_file import with_matrix
from bgapest.core.errors import InputError
from bgapest.core.matrices import checked_matrix
from bgapest.core.options import checked_options
from bgapest.inversion.methods import METHOD_OPTIONS
from bgapest.jobs.estimate import estimate
from bgapest.jobs.estimate_files import EstimateFiles, EstimateOnDisk
from bgapest.jobs.run_options import RUN_OPTIONS, ModelFunctions, split_run_options


def invert(
    case: Case,
    model: ModelFunction | None = None,
    jacobian: ModelFunction | None = None,
    *,
    matrix: Any = None,
    workers: int = 1,
    resume: bool = False,
    progress: bool = False,
    **options: Any,
) -> Estimate:
    """Estimate the case's m parameters from its n observations.

    `model` takes (m,) physical values, and returns the (n,) simulated observations. `jacobian` takes the same values,
    and returns the (n, m) derivatives by those physical values; without it the model is differenced. A linear model is
    best given as its (n, m) `matrix`. That, and a Jacobian, may be an array, a sparse matrix or a `LinearOperator`.

    With a function or a matrix, no file is written. Otherwise the case's own model runs, and its usual files are
    written.

    `options` are the flags of `bgapest CASE` as keywords, such as method="robust", budget=300 or timeout=600.
    `resume` carries on from the saved state, and `progress` prints what the command would.
    """
    case = case_of(case)
    given = checked_options(options | {"workers": workers}, (*METHOD_OPTIONS, *RUN_OPTIONS))
    functions = functions_of(model, jacobian)
    run_options, flags = split_run_options(given, functions)
    if matrix is None:
        checked = case._load(flags, as_saved=resume and not functions)
        if functions:
            checked = replace(checked, matrix=None)
    elif functions:
        raise InputError("give the model either as a function or as a matrix, but not both")
    else:
        checked = _with_own_matrix(case, flags, matrix)
        functions = ModelFunctions.of_matrix(checked.matrix)
        run_options, _ = split_run_options(given, functions)
    in_memory = bool(functions or case._is_built)
    heard: list[str] = []
    with listening(progress, heard) as listen, nullcontext() if in_memory else case._inside():
        done = estimate(checked, run_options, resume, listen, EstimateFiles() if in_memory else EstimateOnDisk(checked))
    runs = done.log.counts["Command"] if checked.matrix is None else 0
    return Estimate(case, done.method, runs, heard, matrix is not None)


def _with_own_matrix(case: Case, flags: dict[str, Any], matrix: Any) -> description.Case:
    """Give the case with this matrix as its model, and with the method that a matrix takes."""
    plain = case._load({})
    if hasattr(type(matrix), "to_dataframe"):
        raise InputError(
            "pyemu's matrix is by log10 p under the log transform; if there is none, give its to_dataframe()"
        )
    matrix = by_both_names("the matrix", matrix, plain.observations.names.tolist, plain.parameters.names.tolist)
    matrix = checked_matrix(matrix, (len(plain.observations.names), len(plain.parameters.names)), "the matrix")
    if flags.get("method") == "classic":
        raise InputError("the classic method does not take a matrix as the model; leave the method out")
    if plain.settings.method == "classic":
        flags = flags | {"method": "robust"}
    return with_matrix(case._load(flags), matrix)
