"""The one path from a case to an estimate, for the command line and for Python."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from bgapest.case.description import Case
from bgapest.core.events import Event, Listener, Notice
from bgapest.core.matrices import is_implicit
from bgapest.inversion.method import Method
from bgapest.inversion.methods import method_of
from bgapest.inversion.problem import Problem
from bgapest.inversion.state import State
from bgapest.jobs.estimate_files import EstimateFiles, EstimateOnDisk
from bgapest.jobs.modflow_case import dry_wells, implausible
from bgapest.jobs.problem import build_problem
from bgapest.jobs.resources import can_fit, refuse_too_large
from bgapest.jobs.run_options import RunOptions
from bgapest.jobs.runs import check_run_options, check_start, cost_of, opened_site, running
from bgapest.model.run_log import RunLog
from bgapest.model.runner import Runner
from bgapest.output.summary import advance_notices, closing_notices, dry_lines, error_notices


@dataclass(frozen=True)
class Estimated:
    """The finished method, and the counts of the runs that it took."""

    method: Method[Any]
    log: RunLog


def estimate(
    case: Case, options: RunOptions, resume: bool, listen: Listener, files: EstimateFiles | None = None
) -> Estimated:
    """Estimate the case's parameters.

    `options` says whether the model is the case's commands or a function. `files` says what is written: by default
    the case's usual files and its saved state, and with a plain `EstimateFiles()` nothing.
    """

    def warn(text: str) -> None:
        listen(Notice(text, warning=True))

    files = files or EstimateOnDisk(case)
    for warning in case.warnings:
        warn(warning)
    problem = build_problem(case, warn)
    kind = method_of(case.settings)
    check_start(case, problem, options)
    check_run_options(case, options)
    if options.functions and options.functions.jacobian and kind.own_jacobian:
        warn(f"with {kind.selected_by}, the Jacobian function is not used")
    options = _with_known_form(case, problem, options)
    refuse_too_large(case, cost_of(case, problem, options), options, resume)
    with files.claimed(options, listen):
        method = kind(problem, case.settings, files.saved_state() if resume else None)
        method.reopen()
        if files.are_complete(method):
            listen(Notice(f"{case.path} has already finished; nothing is run"))
            log = RunLog(files.log_path)
            vetoes = []
        else:
            runner = _run(case, method, options, files, listen)
            log = runner.log
            vetoes = runner.vetoes
        for warning in implausible(case, method.state.values):
            warn(warning)
        dry = list(dry_lines(vetoes, dry_wells(case, method.state.simulated)))
        for notice in closing_notices(method, log.counts, log.failures, files.results, dry):
            if options.functions:  # nothing was saved to resume from
                notice = replace(notice, text=notice.text.replace("and --resume", "and run it again"))
            listen(notice)
    return Estimated(method, log)


def _with_known_form(case: Case, problem: Problem, options: RunOptions) -> RunOptions:
    """If a dense Jacobian could not fit, call the user's function once to see whether it gives a sparse one."""
    functions = options.functions
    if not (functions and functions.jacobian) or can_fit(case, cost_of(case, problem, options)):
        return options
    with suppress(Exception):  # a dense one may well fail for want of memory, and is then refused as too large
        return replace(
            options, functions=replace(functions, is_implicit=is_implicit(functions.jacobian(problem.start.copy())))
        )
    return options


def _run(case: Case, method: Method[Any], options: RunOptions, files: EstimateFiles, listen: Listener) -> Runner:
    def save(state: State) -> None:
        files.save(state)
        runner.journal.clear()

    def tell(event: Event) -> None:
        files.note(event)
        listen(event)

    with opened_site(case, options, files.folder, listen) as site:
        for notice in advance_notices(case, cost_of(case, method.problem, options), bool(options.cluster)):
            listen(notice)
        for notice in error_notices(method.problem.errors):
            listen(notice)
        files.begin(method, listen)
        with running(case, site, options, files.folder, files.log_path, listen) as runner:
            method.run(runner, tell, save)
            if not files.had_finished:
                runner.settle(method.state.values, method.state.simulated)
    files.finish(method)
    return runner
