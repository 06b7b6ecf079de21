"""The main job: from a case to its result files, saving its state as it goes."""

import shutil
from collections.abc import Iterator
from typing import Any

import numpy as np

from bgapest.case.description import Case
from bgapest.core.errors import InputError
from bgapest.core.events import Event, Listener, Notice
from bgapest.inversion.classic import STOPS, Classic, ClassicState
from bgapest.inversion.driver import State
from bgapest.jobs.case_files import locked, set_aside, state_folder
from bgapest.jobs.fingerprint import changes, fingerprint
from bgapest.jobs.problem import build_problem
from bgapest.jobs.runs import RunOptions, check_run_options, check_start_is_writable, end_leftovers, running
from bgapest.jobs.store import Saved, Store
from bgapest.model.run_log import RunLog
from bgapest.output.record import final_structure_lines, group_misfit_lines, write_record
from bgapest.output.results import ResultFiles, final_files
from bgapest.output.tables import full_covariance_bytes


def estimate(case: Case, options: RunOptions, resume: bool, listen: Listener) -> None:
    def warn(text: str) -> None:
        listen(Notice(text, warning=True))

    for warning in case.warnings:
        warn(warning)
    problem = build_problem(case, warn)
    check_start_is_writable(case)
    check_run_options(case, options)
    _check_disk(case)
    if case.settings.deriv_mode == 4 and not options.cluster:
        hint = "For a cluster, add --cluster htcondor --workers N (or slurm, pbs, sge, lsf), or --scheduler ADDRESS"
        listen(Notice(f"deriv_mode=4: the derivative runs are made on this machine. {hint}"))
    with locked(case) as held:
        if not held:
            warn("this file system has no locks, so a second bgapest on this case would not be noticed")
        store = Store(state_folder(case))
        saved = store.load() if resume else None
        if saved:
            _check_unchanged(case, saved)
        end_leftovers(case, store.folder, options)
        state = saved.state(ClassicState) if saved else ClassicState(problem.start, problem.structure.start)
        finished = saved is not None and saved.about["finished"]
        del saved  # it would keep the first Jacobian alive
        driver = Classic(problem, case.settings, state)
        driver.reopen()
        if finished and state.stop and all(path.exists() for path in final_files(case)):
            listen(Notice(f"{case.path} has already finished; nothing is run"))
            write_record(case, state.history, _ending(case, state))
        else:
            _clear_the_way(case, state, resume and store.path.exists(), listen)
            _run(case, driver, store, options, finished and bool(state.stop), listen)
        listen(Notice("\n".join(_summary(case, driver))))


def _run(case: Case, driver: Classic, store: Store, options: RunOptions, settled: bool, listen: Listener) -> None:
    files, state = ResultFiles(case), driver.state
    about: dict[str, Any] = {"case": fingerprint(case), "it_max_bga": case.settings.it_max_bga, "finished": False}
    store.save(about, state)
    files.begin(state)
    with running(case, options, store.folder, case.output("runs.csv"), listen) as runner:

        def save(state: State) -> None:
            store.save(about, state)
            runner.journal.clear()

        def tell(event: Event) -> None:
            files(event)
            listen(event)

        driver.run(runner, tell, save)
        if not settled:
            runner.settle(state.values, state.simulated)
    files.finish(state, driver.posterior() if case.settings.posterior_cov_flag else None, _ending(case, state))
    store.save(about | {"finished": True}, state)


def _check_disk(case: Case) -> None:
    if case.settings.posterior_cov_flag and not case.settings.q_compression_flag:
        needed, free = full_covariance_bytes(len(case.parameters.names)), shutil.disk_usage(case.path.parent).free
        if needed > free:
            raise InputError(
                f"{case.path}: the full posterior covariance needs {needed / 2**30:.3g} GiB, but the disk has "
                f"{free / 2**30:.3g} GiB free. Set Q_compression_flag=1 for its diagonal, or posterior_cov_flag=0"
            )


def _check_unchanged(case: Case, saved: Saved) -> None:
    changed, limit = changes(saved.about["case"], case), saved.about["it_max_bga"]
    if case.settings.it_max_bga < limit:
        changed.append(f"it_max_bga (was {limit}, and may only be raised)")
    if changed:
        raise InputError(
            f"{case.path}: cannot resume, since this has changed: {'; '.join(changed)}. "
            "Undo the change, or start afresh without --resume"
        )


def _clear_the_way(case: Case, state: State, resuming: bool, listen: Listener) -> None:
    if resuming:
        for suffix in "bpp.fin", "bre.fin", "post.cov":
            case.output(suffix).unlink(missing_ok=True)
        listen(Notice(f"resuming {case.path}; iterations done: {len(state.iterations)}"))
    elif moved := set_aside(case):
        where, finished = moved
        if finished:
            listen(Notice(f"the earlier results are moved to {where}"))
        else:
            listen(Notice(f"unfinished work is set aside in {where}; --resume would have carried it on", warning=True))


def _ending(case: Case, state: State) -> Iterator[str]:
    if state.stop != "settled":
        yield from final_structure_lines(case, state.structure)
    yield from group_misfit_lines(case, state.simulated, state.structure[-1])


def _summary(case: Case, driver: Classic) -> Iterator[str]:
    state, observed, log = driver.state, driver.problem.observed, RunLog(case.output("runs.csv"))
    misfit, count = observed.misfit(state.simulated, state.structure[-1]), len(state.iterations)
    spread = np.sqrt(2 * misfit / len(observed.used))
    yield f"\nFinished after {count} iteration{'s' * (count > 1)}: {STOPS[state.stop]}."
    yield f"Fit: misfit phi {misfit:.5g} at the estimate; the residuals are {spread:.3g} x their error (RMS)."
    jacobians = f", and {log.counts['DerivCommand']} of DerivCommand" if log.counts["DerivCommand"] else ""
    yield f"Model runs: {log.counts['Command']}{jacobians}{f' ({log.failures} failed)' if log.failures else ''}."
    yield f"Files: {', '.join(map(str, [*final_files(case), log.path]))}, and a .bpp and .bre for each iteration."
