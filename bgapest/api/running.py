"""`invert` and `sample`. With the case's own model they are the commands; with a function they touch no file."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bgapest.api.cases import Case, checked_options
from bgapest.api.results import Estimate, Samples
from bgapest.case import description
from bgapest.case.options import METHOD_OPTIONS
from bgapest.case.sampling_options import SAMPLING_OPTIONS
from bgapest.core.arrays import Array
from bgapest.core.errors import InputError
from bgapest.core.events import Event, Listener, Notice
from bgapest.jobs import sample as sample_job
from bgapest.jobs.estimate import estimate
from bgapest.jobs.problem import build_problem, driver_type
from bgapest.jobs.runs import RunOptions, differences_of
from bgapest.jobs.sampling_plan import Sampling, sampling_settings
from bgapest.model.function import FunctionSite
from bgapest.model.run_log import RunLog
from bgapest.model.runner import Policy, Runner
from bgapest.output.console import Console
from bgapest.output.ensembles import RowFile
from bgapest.output.summary import closing_notices
from bgapest.sampling.catalogue import SAMPLERS
from bgapest.sampling.tally import Tally
from bgapest.storage.finished import Finished, load_finished

ModelFunction = Callable[[Array], ArrayLike]


def invert(
    case: Case,
    model: ModelFunction | None = None,
    jacobian: ModelFunction | None = None,
    *,
    workers: int = 1,
    resume: bool = False,
    progress: bool = False,
    **options: Any,
) -> Estimate:
    """Estimate the case's parameters.

    `model` takes physical values and returns the simulated observations; `jacobian` returns their derivatives as
    (observations, parameters), and without it the model is differenced. Without `model`, the case's own commands run
    and its usual files are written. `options` are the method's keywords, such as method="robust" or rank=40.
    """
    flags, case = checked_options(options, METHOD_OPTIONS), _case_of(case)
    with _listening(progress) as listen:
        if model is None:
            with case._inside():
                checked = _with_commands(case._load(flags, as_saved=resume), jacobian)
                driver = estimate(checked, RunOptions(_workers(workers)), resume, listen)
                return Estimate(case, driver, RunLog(checked.output("runs.csv")).counts["Command"])
        checked = case._load(flags)
        problem = build_problem(checked, lambda text: listen(Notice(text, warning=True)))
        driver = driver_type(checked.settings)(problem, checked.settings)
        with _function_runner(checked, model, jacobian, workers, resume, listen) as runner:
            driver.run(runner, listen, lambda _: runner.journal.clear())
        for notice in closing_notices(driver, runner.log.counts, runner.log.failures, []):
            listen(notice)
        return Estimate(case, driver, runner.log.counts["Command"])


def sample(
    source: Case | Estimate,
    model: ModelFunction | None = None,
    *,
    workers: int = 1,
    resume: bool = False,
    progress: bool = False,
    **options: Any,
) -> Samples:
    """Draw parameter fields. `options` are the keywords of `sampling_cv`, such as method="hmc", count=1000, seed=1.

    The linear samplers take an `Estimate`, or a case whose estimate is on disk. Files are written only if the case's
    own commands run.
    """
    flags, case = checked_options(options, SAMPLING_OPTIONS), _case_of(source)
    with _listening(progress) as listen, case._inside() if model is None else nullcontext():
        given = source if isinstance(source, Estimate) else None
        checked = replace(case._load({}), settings=given._driver.settings) if given else case._load({}, as_saved=True)
        settings, finished = sampling_settings(checked, flags), None
        if SAMPLERS[settings.method].linear:
            if not given and case._text:
                raise InputError(f"the sampler {settings.method} needs an estimate; pass the result of invert()")
            with case._inside():
                finished = Finished(checked, given._driver.state) if given else load_finished(checked, settings.method)
        job = Sampling(checked, settings, finished, flags)
        if job.runs_model and model is None:
            job.case = _with_commands(job.case, None)
            return _from_files(job, flags, RunOptions(_workers(workers)), resume, listen)
        values, simulated = (
            RowFile(io.BytesIO(), len(names)) for names in (job.problem.names, checked.observations.names)
        )
        with (
            _function_runner(checked, model, None, workers, resume, listen)
            if model and job.runs_model
            else nullcontext() as runner
        ):
            summary = job.run(
                Tally.empty(settings.count),
                values,
                simulated,
                runner,
                listen,
                lambda _: runner.journal.clear() if runner else None,
            )
        for text in summary.cautions():
            listen(Notice(text, warning=True))
        return _samples(job, summary, values, simulated)


def _from_files(job: Sampling, flags: dict[str, Any], options: RunOptions, resume: bool, listen: Listener) -> Samples:
    taken: list[Samples] = []
    sample_job.carry_out(job, flags, options, resume, "", listen, lambda *parts: taken.append(_samples(job, *parts)))
    if not taken:
        raise InputError("these samples are already finished; read their files, or sample again without resume=True")
    return taken[0]


def _samples(job: Sampling, summary: Any, values: RowFile, simulated: RowFile) -> Samples:
    def rows(file: RowFile) -> Array:
        return np.array([file.get(slot) for slot in summary.tally.filled.tolist()])

    observed = rows(simulated) if job.runs_model else None
    return Samples(
        rows(values), observed, summary.tally.runs, summary.acceptance, job.problem.names.tolist(), summary.columns
    )


def _with_commands(case: description.Case, jacobian: ModelFunction | None) -> description.Case:
    if jacobian or not case.interface.command:
        raise InputError(
            "give the model as a function too: a built case has no command, and a Jacobian function needs one"
        )
    return case


def _workers(workers: int) -> int:
    if not (isinstance(workers, int) and workers >= 1):
        raise InputError(f"workers is {workers!r}; it must be a whole number, 1 or more")
    return workers


@contextmanager
def _function_runner(
    case: description.Case,
    model: ModelFunction,
    jacobian: ModelFunction | None,
    workers: int,
    resume: bool,
    listen: Listener,
) -> Iterator[Runner]:
    if resume:
        raise InputError("nothing is saved with a function as the model, so there is nothing to resume")
    names = case.parameters.names
    site = FunctionSite(model, jacobian, names, len(case.observations.names), _workers(workers))
    differences = None if jacobian else replace(differences_of(case), used=np.ones(len(names), bool), keep=None)
    try:
        yield Runner(site, site, differences, Policy(retries=0), listen)
    finally:
        site.close(clean=True)


@contextmanager
def _listening(progress: bool) -> Iterator[Listener]:
    """Warnings become Python's."""
    with closing(Console()) as console:

        def listen(event: Event) -> None:
            if isinstance(event, Notice) and event.warning:
                warnings.warn(event.text, UserWarning, stacklevel=2)
            elif progress:
                console(event)

        yield listen


def _case_of(source: object) -> Case:
    case = source.case if isinstance(source, Estimate) else source
    if not isinstance(case, Case):
        raise InputError(f"a case is needed, not a {type(source).__name__}; get one from read_case or build_case")
    return case
