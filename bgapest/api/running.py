"""`sample`, `validate` and `worth`: the commands' jobs, with the case's own model or with functions."""

from contextlib import nullcontext
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from bgapest.api.cases import Case, table_frame
from bgapest.api.forecasting import scenario_flags
from bgapest.api.results import Estimate, Samples, Worth
from bgapest.api.sources import (
    ModelFunction,
    case_of,
    checked_case,
    finished_of,
    functions_of,
    listening,
    model_of,
    refuse_matrix,
)
from bgapest.core.arrays import Array
from bgapest.core.errors import InputError
from bgapest.core.options import checked_options
from bgapest.jobs.run_options import (
    RUN_OPTIONS,
    SCENARIO_OPTIONS,
    TAG,
    VALIDATE_OPTIONS,
    WORTH_OPTIONS,
    ModelFunctions,
    split_run_options,
)
from bgapest.jobs.sample import sample as draw_samples
from bgapest.jobs.sample_files import SampleFiles, SamplesOnDisk
from bgapest.jobs.sampling_target import sampling_settings
from bgapest.jobs.validate import validate as cross_validate
from bgapest.jobs.worth import worth as data_worth
from bgapest.output.ensembles import RowFile
from bgapest.sampling.samplers import SAMPLERS, SAMPLING_OPTIONS
from bgapest.sampling.summary import Summary

if TYPE_CHECKING:
    import pandas


def sample(
    source: Case | Estimate,
    model: ModelFunction | None = None,
    *,
    workers: int = 1,
    resume: bool = False,
    progress: bool = False,
    **options: Any,
) -> Samples:
    """Draw parameter fields from the posterior.

    The samplers that work around an estimate take an `Estimate`, or a case whose estimate is on disk. `model` is as
    for `invert`. `options` are the flags of `bgapest sample` as keywords, such as method="hmc", count=1000 or seed=1.
    Files are written if the case's own commands run, or if a `tag` is given.
    """
    refuse_matrix(options)
    case = case_of(source)
    checked = checked_case(source)
    model = model or model_of(source)
    flags = checked_options(options | {"workers": workers}, (*SAMPLING_OPTIONS, *RUN_OPTIONS, TAG))
    run_options, flags = split_run_options(flags, ModelFunctions(model) if model else None)
    tag = flags.pop("tag", "")
    if tag and (model or case._is_built):
        raise InputError("tag names the files of the samples, but none is written for a function or a built case")

    with listening(progress) as listen, nullcontext() if model else case._inside():
        on_disk = SamplesOnDisk(checked, tag)
        settings = sampling_settings(checked, (on_disk.saved_flags() if resume and not model else {}) | flags)
        needs_runs = SAMPLERS[settings.method].runs_model or bool(settings.evaluate)
        files = SampleFiles()
        if tag or (needs_runs and not model):
            files = on_disk
        resume = resume and (needs_runs or bool(tag))  # other samples are simply drawn again
        samples = draw_samples(
            checked, flags, run_options, resume, listen, files, partial(finished_of, source), partial(_samples, case)
        )
    if samples is None:
        raise InputError("these samples are already finished; read their files, or sample again without resume=True")
    return samples


def worth(
    source: Case | Estimate,
    *,
    scenario: Any = None,
    at: Any = None,
    minus: Any = None,
    progress: bool = False,
    **options: Any,
) -> Worth:
    """Say what each observation and group does for each forecast, and what to measure next.

    `source` is an `Estimate`, or a case whose estimate is on disk. `options` are candidates (a group's name, or a list
    of them) and candidate_sd. No model run is made, and no table is written. But `scenario`, `at` and `minus`, which
    are as for `forecast`, make those forecasts the targets, and that takes a Jacobian of each scenario.
    """
    refuse_matrix(options)
    case = case_of(source)
    finished = finished_of(source, checked_case(source), "data worth")
    flags = checked_options(options, (*WORTH_OPTIONS, *SCENARIO_OPTIONS, *RUN_OPTIONS))
    run_options, flags = split_run_options(flags)
    inside = nullcontext() if case._is_built else case._inside()
    with scenario_flags(scenario, at, minus) as more, listening(progress) as listen, inside:
        tables = data_worth(finished, flags | more, listen, run_options)
    frames = {key: table_frame(table) for key, table in tables.items()}
    return Worth(frames["table"], frames["next"].astype({"order": int}), frames["residuals"])


def validate(
    source: Case | Estimate,
    by: str | ArrayLike | None = None,
    *,
    refit: bool = False,
    model: ModelFunction | None = None,
    jacobian: ModelFunction | None = None,
    progress: bool = False,
    **options: Any,
) -> "pandas.DataFrame":
    """Leave data out, fold by fold, and predict them from the rest. A warning says if the limits were too narrow.

    `source` is an `Estimate`, or a case whose estimate is on disk. `by` is "site", "group", "time" or "random", or else
    a fold's label for each observation. The table has a row for each observation that counts, in the case's order:
    name, fold, measured, predicted, and the sd of a new measurement. It is not written to a file.

    No model run is made unless `refit` asks for a whole estimate for each fold. `model` and `jacobian` are then as for
    `invert`. `options` are the other flags of `bgapest validate` as keywords, such as folds=10 or workers=4.
    """
    refuse_matrix(options)
    case = case_of(source)
    labels = None
    if by is None or isinstance(by, str):
        options["by"] = by
    else:
        labels = by
    flags = checked_options(options | {"refit": refit}, (*VALIDATE_OPTIONS, *RUN_OPTIONS))
    finished = finished_of(source, checked_case(source), "a validation")
    functions = functions_of(model, jacobian)
    if model_of(source):
        if functions:
            raise InputError("the estimate's model is a matrix, which a refit uses too; leave the functions out")
        functions = ModelFunctions.of_matrix(finished.case.matrix) if refit else None
    run_options, flags = split_run_options(flags, functions)
    with listening(progress) as listen, nullcontext() if functions else case._inside():
        return table_frame(cross_validate(finished, flags, run_options, listen, labels))


def _samples(case: Case, summary: Summary, values: RowFile, simulated: RowFile | None) -> Samples:
    state = summary.sampler.state

    def rows(file: RowFile) -> Array:
        return np.array([file.get(slot) for slot in state.filled.tolist()])

    names = summary.sampler.problem.names.tolist()
    observed = rows(simulated) if simulated else None
    runs = state.runs.total if summary.sampler.problem.matrix is None else 0
    return Samples(rows(values), observed, runs, state.proposals.acceptance, names, summary.columns, case)
