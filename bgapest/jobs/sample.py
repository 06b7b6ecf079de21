"""The one path from a case to samples, for the command line and for Python."""

import time
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any, TypeVar

from bgapest.case.description import Case
from bgapest.core.errors import InputError, RunError
from bgapest.core.events import Finding, Listener, Notice
from bgapest.jobs.finished import Finished, load_finished
from bgapest.jobs.run_options import RunOptions
from bgapest.jobs.runs import check_run_options, opened_site, running
from bgapest.jobs.sample_files import SampleFiles
from bgapest.jobs.sampling_target import input_findings, sampling_settings, target_of
from bgapest.model.runner import Runner
from bgapest.output.ensembles import RowFile
from bgapest.output.sample_results import headline
from bgapest.sampling.evaluation import evaluate
from bgapest.sampling.sampler import Sampler, Workspace
from bgapest.sampling.samplers import SAMPLERS
from bgapest.sampling.summary import Summary, statistics
from bgapest.sampling.totals import total_findings

_SAVE_INTERVAL = 5.0  # seconds; the journal covers the runs in between
Result = TypeVar("Result")


def sample(
    case: Case,
    flags: Mapping[str, Any],
    options: RunOptions,
    resume: bool,
    listen: Listener,
    files: SampleFiles,
    estimate: Callable[[Case, str], Finished] = load_finished,
    take: Callable[[Summary, RowFile, RowFile | None], Result] | None = None,
) -> Result | None:
    """Draw samples. `flags` override `sampling_cv`.

    `options` says whether the model is the case's commands or a function, and `files` what is written. `estimate` gives
    the finished estimate to a sampler that needs one. `take` sees the samples and their simulated observations before
    their rows are removed, and its result is returned. None means that the samples were already finished.
    """
    for warning in case.warnings:
        listen(Notice(warning, warning=True))
    flags = {**(files.saved_flags() if resume else {}), **flags}
    settings = sampling_settings(case, flags)
    kind = SAMPLERS[settings.method]
    finished = None
    if kind.needs_estimate:
        finished = estimate(case, f"the sampler {kind.name}")
    elif kind.runs_model and case.settings.errors == "fitted":
        with suppress(InputError):  # it is said below that the errors are then as stated
            finished = estimate(case, "fitted errors")
    if settings.ignore_bounds:
        case = replace(case, bounds=None)
        finished = finished and finished.without_bounds()
    needs_runs = kind.runs_model or bool(settings.evaluate)
    if needs_runs:
        check_run_options(case, options)
    with files.claimed(case, settings, flags, finished, listen), ExitStack() as stack:
        if resume and files.are_complete():
            listen(Notice(f"the samples of {case.path} are already finished; nothing is run"))
            return None
        sampler = kind(target_of(case, settings, finished), settings, files.saved_state(kind) if resume else None)
        runner = site = None
        if needs_runs:
            stack.enter_context(files.model_files_held(options))
            site = stack.enter_context(opened_site(case, options, files.case_folder, listen))
        values, simulated = stack.enter_context(files.rows(sampler, listen))
        if site:
            runner = stack.enter_context(running(case, site, options, files.folder, files.log_path, listen))
        advance = _advance_findings(case, sampler, flags, listen)
        _run(sampler, values, simulated, runner, files, listen)
        evaluated = simulated if runner else None
        summary = _summary(case, sampler, values, evaluated, finished, advance)
        written = files.write(summary, values, evaluated)
        result = None
        if take:
            result = take(summary, values, evaluated)
        stack.close()
        files.finish(summary)
    for finding in summary.findings():
        listen(Notice(finding.text, warning=True))
    lines = list(headline(summary))
    if written:
        lines.append(f"Files: {', '.join(map(str, written))}")
    listen(Notice("\n".join(lines)))
    return result


def _advance_findings(case: Case, sampler: Sampler, flags: Collection[str], listen: Listener) -> list[Finding]:
    found = [*input_findings(case, sampler, flags), *sampler.advance_findings()]
    for finding in found:
        listen(Notice(finding.text, warning=True))
    return found


def _run(
    sampler: Sampler, values: RowFile, simulated: RowFile, runner: Runner | None, files: SampleFiles, listen: Listener
) -> None:
    state = sampler.state
    last_save = time.monotonic()

    def save() -> None:
        nonlocal last_save
        if runner:  # samples that cost no run are quicker made again than saved
            files.save(sampler)
            runner.journal.clear()
        last_save = time.monotonic()

    def checkpoint() -> None:
        if time.monotonic() - last_save >= _SAVE_INTERVAL or not files.folder:
            save()

    workspace = Workspace(values, simulated, runner, lambda: runner.site.slots if runner else 1, listen, checkpoint)
    state.runs.capped = False
    if state.phase == "draw":
        sampler.run(workspace)
        state.phase = "draw" if sampler.runs_model else "evaluate"
        save()
    if runner and not sampler.runs_model:
        evaluate(sampler, workspace, save)
    if not len(state.filled):
        remedy = ", or ".join(filter(None, ["Raise --max-runs and resume", sampler.remedy_for_none]))
        raise RunError(f"the cap on model runs was reached after {state.runs.total}, with no sample kept. {remedy}")


def _summary(
    case: Case,
    sampler: Sampler,
    values: RowFile,
    simulated: RowFile | None,
    finished: Finished | None,
    advance: list[Finding],
) -> Summary:
    """Sum up the samples. They are set beside the estimate, if they rest on one."""
    likelihood = sampler.target.likelihood
    slots = sampler.state.filled
    categories = case.categories
    facies = {}
    if categories:
        facies = dict(zip(categories.codes.tolist(), categories.values.tolist()))
    misfits = []
    if simulated:
        misfits = [likelihood.misfit(simulated.get(slot)) for slot in slots]
    of_totals = []
    if finished and sampler.needs_estimate:
        of_totals = list(total_findings(sampler.problem, finished.state.values, map(values.get, slots)))
    return Summary(sampler, statistics(sampler, values.column_blocks(slots), facies), advance, misfits, of_totals)
