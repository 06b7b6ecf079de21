"""Sets up the running of a case's model, for any job."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from bgapest.case.description import Case
from bgapest.core.arrays import Array
from bgapest.core.errors import InputError, RunError
from bgapest.core.events import Listener
from bgapest.core.extras import require
from bgapest.inversion.problem import Problem
from bgapest.model.copies import refuse_shared_files
from bgapest.model.jacobian import Differences
from bgapest.model.local import LocalSite
from bgapest.model.runner import Policy, Runner
from bgapest.model.tasks import ClusterOptions, Site
from bgapest.model.watchdog import end_processes
from bgapest.pest.matrices import write_binary_matrix
from bgapest.storage.case_files import keep_originals, workplace


@dataclass(frozen=True)
class RunOptions:
    """None of these changes a result, so they may differ after a resume."""

    workers: int = 1
    worker_dir: Path | None = None
    retries: int = 2
    timeout: float | None = None
    cluster: ClusterOptions | None = None


def differences_of(case: Case) -> Differences:
    parameters = case.parameters

    def keep(jacobian: Array) -> None:
        write_binary_matrix(Path("scratch.jco"), jacobian, case.observations.names, parameters.names)

    derinc, used = parameters.derinc[parameters.group], case.interface.templates.used
    keeper = keep if case.settings.deriv_mode == 0 else None
    return Differences(parameters.names, derinc, parameters.group, used, case.transform.positive, case.bounds, keeper)


def check_start_is_writable(case: Case, problem: Problem) -> None:
    try:
        written = problem.rounded(problem.start, case.interface.templates)
        if not (case.interface.deriv_command or case.settings.rank):
            differences_of(case).stepped(written, case.interface.templates)
    except RunError as error:
        raise InputError(f"{case.path}: at the start values, {error}") from None


def check_run_options(case: Case, options: RunOptions) -> None:
    if options.workers > 1 or options.cluster:
        refuse_shared_files(case.interface, Path.cwd().resolve())
    if options.cluster:
        extra = ("dask_jobqueue", "cryptography") if options.cluster.kind else ()
        require("cluster", "a cluster", "distributed", *extra)


def end_leftovers(case: Case, folder: Path, options: RunOptions) -> None:
    """End the models and remove the copies of an earlier job that was killed. The case must be locked."""
    place, note = workplace(case, folder), folder / "worker-dir.txt"
    end_processes([], f"{place.owner}.")
    place.remove_copies(place.home.parent)
    if note.exists():
        place.remove_copies(Path(note.read_text("utf-8", "surrogateescape")))
        note.unlink()
    if options.worker_dir:
        note.write_text(str(options.worker_dir.resolve()), "utf-8", "surrogateescape")


@contextmanager
def opened_site(case: Case, options: RunOptions, folder: Path, listen: Listener) -> Iterator[Site]:
    """Open it before moving any earlier result, since a cluster may refuse."""
    place, parent = workplace(case, folder), options.worker_dir and options.worker_dir.resolve()
    site: Site
    if options.cluster:
        from bgapest.model.cluster.site import ClusterSite

        site = ClusterSite(case.interface, place, options.cluster, options.workers, parent, listen)
    else:
        site = LocalSite(case.interface, place, options.workers, parent or place.home.parent)
    clean = False
    try:
        yield site
        clean = True
    finally:
        site.close(clean)


@contextmanager
def running(case: Case, site: Site, options: RunOptions, folder: Path, log: Path, listen: Listener) -> Iterator[Runner]:
    keep_originals(case)
    differences = None if case.interface.deriv_command else differences_of(case)
    policy = Policy(options.retries, options.timeout)
    runner = Runner(site, case.interface.templates, differences, policy, listen, folder, log)
    try:
        yield runner
    except RunError:
        runner.journal.forget_failures()
        raise
