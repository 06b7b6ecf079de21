"""The main job: from a case to its result files, saving its state as it goes."""

import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from bgapest.case.description import Case
from bgapest.case.reader import read_case
from bgapest.core.errors import InputError
from bgapest.core.events import Event, Listener, Notice
from bgapest.inversion.driver import Driver, State
from bgapest.jobs.problem import build_problem, driver_type
from bgapest.jobs.runs import (
    RunOptions,
    check_run_options,
    check_start_is_writable,
    end_leftovers,
    opened_site,
    running,
)
from bgapest.model.copies import remove_folder
from bgapest.model.run_log import RunLog
from bgapest.output.record import write_record
from bgapest.output.results import ResultFiles, final_files
from bgapest.output.summary import advance_notices, closing_notices, ending_lines
from bgapest.output.tables import full_covariance_bytes
from bgapest.storage.case_files import locked, set_aside, state_folder
from bgapest.storage.fingerprint import changes, fingerprint
from bgapest.storage.store import Saved, Store


def read_as_saved(path: Path, flags: Mapping[str, Any]) -> Case:
    """The case under the flags that its saved run had. A flag given now must agree with that run."""
    saved = Store(state_folder(path)).load(large=())
    if saved is None:
        return read_case(path, flags)
    for name, value in flags.items():
        if (was := saved.about["case"].get(name, str(value))) != str(value):
            raise InputError(
                f"{path}: cannot resume with --{name.replace('_', '-')} {value}, since the saved run has {name}={was}. "
                "Leave the flag out, or start afresh without --resume"
            )
    return read_case(path, saved.about.get("flags", {}) | dict(flags))


def estimate(case: Case, options: RunOptions, resume: bool, listen: Listener) -> Driver[Any]:
    def warn(text: str) -> None:
        listen(Notice(text, warning=True))

    for warning in case.warnings:
        warn(warning)
    problem = build_problem(case, warn)
    check_start_is_writable(case, problem)
    check_run_options(case, options)
    check_disk(case)
    with locked(case) as held:
        if not held:
            warn("this file system has no locks, so a second bgapest on this case would not be noticed")
        store, kind = Store(state_folder(case.path)), driver_type(case.settings)
        saved = store.load() if resume else None
        if saved:
            _check_unchanged(case, saved, kind.limit)
        end_leftovers(case, store.folder, options)
        driver = kind(problem, case.settings, saved and saved.state(kind.state_type))
        resumed, finished = saved is not None, saved is not None and saved.about["finished"]
        del saved  # it would keep the first Jacobian alive
        driver.reopen()
        finished = finished and bool(driver.state.stop)
        if finished and all(path.exists() for path in final_files(case)):
            listen(Notice(f"{case.path} has already finished; nothing is run"))
            write_record(case, driver.state.history, ending_lines(case, driver))
        else:
            _run(case, driver, store, options, resumed, finished, listen)
        log = RunLog(case.output("runs.csv"))
        for notice in closing_notices(driver, log.counts, log.failures, [*final_files(case), case.output("runs.csv")]):
            listen(notice)
    return driver


def _run(
    case: Case, driver: Driver[Any], store: Store, options: RunOptions, resumed: bool, settled: bool, listen: Listener
) -> None:
    files, state = ResultFiles(case), driver.state
    about = {"case": fingerprint(case), "flags": dict(case.flags), "finished": False}
    about[driver.limit] = getattr(case.settings, driver.limit)

    def save(state: State) -> None:
        store.save(about, state)
        runner.journal.clear()

    def tell(event: Event) -> None:
        files(event)
        listen(event)

    with opened_site(case, options, store.folder, listen) as site:
        for notice in *advance_notices(case, bool(options.cluster)), *_clear_the_way(case, state, resumed):
            listen(notice)
        store.save(about, state)
        files.begin(state)
        with running(case, site, options, store.folder, case.output("runs.csv"), listen) as runner:
            driver.run(runner, tell, save)
            if not settled:
                runner.settle(state.values, state.simulated)
    files.finish(state, driver.posterior() if case.settings.posterior_cov_flag else None, ending_lines(case, driver))
    store.save(about | {"finished": True}, state)


def check_disk(case: Case) -> None:
    if case.settings.posterior_cov_flag and not case.settings.q_compression_flag:
        needed, free = full_covariance_bytes(len(case.parameters.names)), shutil.disk_usage(case.path.parent).free
        if needed > free:
            raise InputError(
                f"{case.path}: the full posterior covariance needs {needed / 2**30:.3g} GiB, but the disk has "
                f"{free / 2**30:.3g} GiB free. Set Q_compression_flag=1 for its diagonal, or posterior_cov_flag=0"
            )


def _check_unchanged(case: Case, saved: Saved, limit: str) -> None:
    changed = changes(saved.about["case"], case)
    if getattr(case.settings, limit) < saved.about.get(limit, 0):
        changed.append(f"{limit} (was {saved.about[limit]}, and may only be raised)")
    if changed:
        raise InputError(
            f"{case.path}: cannot resume, since this has changed: {'; '.join(changed)}. "
            "Undo the change, or start afresh without --resume"
        )


def _clear_the_way(case: Case, state: State, resumed: bool) -> Iterator[Notice]:
    remove_folder(state_folder(case.path) / "held")  # of a sampling job that was killed, and no longer the estimate's
    if resumed:
        for suffix in "bpp.fin", "bre.fin", "post.cov":
            case.output(suffix).unlink(missing_ok=True)
        yield Notice(f"resuming {case.path}; iterations done: {len(state.iterations)}")
    elif moved := set_aside(case):
        where, finished = moved
        if finished:
            yield Notice(f"the earlier results are moved to {where}")
        else:
            yield Notice(f"unfinished work is set aside in {where}; --resume would have carried it on", warning=True)
