"""Sets up the running of a case's model, for any job."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from bgapest.case.description import Case
from bgapest.core.arrays import Array
from bgapest.core.errors import InputError, RunError
from bgapest.core.events import Listener, Notice
from bgapest.core.extras import require
from bgapest.core.forward_model import Inputs
from bgapest.core.matrices import ImplicitMatrix
from bgapest.inversion.method import Cost
from bgapest.inversion.methods import method_of
from bgapest.inversion.problem import Problem
from bgapest.inversion.solvers import iterates
from bgapest.jobs.modflow_case import check_imported
from bgapest.jobs.resources import refuse_too_many_copies
from bgapest.jobs.run_options import ModelFunctions, RunOptions
from bgapest.model.copies import refuse_shared_files
from bgapest.model.function import ExactInputs, FunctionSite
from bgapest.model.jacobian import Differences
from bgapest.model.local import LocalSite, Workplace
from bgapest.model.runner import Policy, Runner
from bgapest.model.screening import Screen
from bgapest.model.tasks import Site
from bgapest.model.watchdog import end_processes
from bgapest.pest.interface import Interface
from bgapest.pest.matrices import write_binary_matrix
from bgapest.storage.case_files import keep_originals, workplace, writing_scratch_jacobian


def functions_of(case: Case, options: RunOptions) -> ModelFunctions | None:
    """Give the functions that stand for the model, unless its commands are run."""
    if options.functions is None and case.matrix is not None:
        return ModelFunctions.of_matrix(case.matrix)
    return options.functions


def differences_of(case: Case, options: RunOptions, keeps_jacobian: bool = True) -> Differences:
    """Say how the model is differenced. A function gets every parameter, and a command only those in its templates."""
    parameters = case.parameters

    def keep(jacobian: Array) -> None:
        with writing_scratch_jacobian(case) as path:
            write_binary_matrix(path, jacobian, case.observations.names, parameters.names)

    derinc = parameters.derinc[parameters.group]
    if functions_of(case, options):
        used = np.ones(len(derinc), bool)
    else:
        used = case.interface.templates.used
    keeper = None
    if case.settings.deriv_mode == 0 and keeps_jacobian and not functions_of(case, options):
        keeper = keep
    if parameters.derinclb is None:
        least = None
    else:
        least = parameters.derinclb[parameters.group]
    positive = case.transform.positive
    return Differences(parameters.names, derinc, parameters.group, used, positive, case.bounds, keeper, least)


def user_gives_jacobian(case: Case, options: RunOptions) -> bool:
    """Whether the Jacobian comes from the user's DerivCommand or function."""
    if method_of(case.settings).own_jacobian:
        return False
    if functions := functions_of(case, options):
        return bool(functions.jacobian)
    return bool(case.interface.deriv_command)


def cost_of(case: Case, problem: Problem, options: RunOptions) -> Cost:
    """Give what the case's method expects to spend."""
    if user_gives_jacobian(case, options):
        differences = 0
    else:
        differences = int(differences_of(case, options).used.sum())
    cost = method_of(case.settings).cost(problem, case.settings, differences)
    if isinstance(case.matrix, ImplicitMatrix) or (options.functions and options.functions.is_implicit):
        return replace(cost, is_implicit=True, is_iterative=iterates(problem))
    return cost


def _inputs(case: Case, options: RunOptions) -> Inputs:
    if functions_of(case, options):
        return ExactInputs(case.parameters.names)
    return case.interface.templates


def check_start(case: Case, problem: Problem, options: RunOptions) -> None:
    """Refuse a problem that the method cannot serve, and start values or steps that the model cannot be given."""
    if refusal := method_of(case.settings).refusal(problem, case.settings):
        raise InputError(f"{case.path}: {refusal}")
    try:
        written = problem.rounded(problem.start, _inputs(case, options))
        if not (user_gives_jacobian(case, options) or method_of(case.settings).own_jacobian):
            differences_of(case, options).stepped(written, _inputs(case, options))
    except RunError as error:
        raise InputError(f"{case.path}: at the start values, {error}") from None


def check_run_options(case: Case, options: RunOptions) -> None:
    """Refuse run options that the case, or this installation, cannot serve."""
    if options.cluster and case.matrix is not None:
        raise InputError(f"{case.path}: the model is a matrix, so there are no runs for a cluster; leave that out")
    if functions_of(case, options):
        return
    if not case.interface.command:
        raise InputError("give the model as a function too, or as a matrix, since a built case has no command")
    if options.workers > 1 or options.cluster:
        refuse_shared_files(case.interface, Path.cwd().resolve())
    require_cluster(options)


def require_cluster(options: RunOptions) -> None:
    """Refuse a cluster if its extra is not installed."""
    if options.cluster:
        extra: tuple[str, ...] = ()
        if options.cluster.kind:
            extra = ("dask_jobqueue", "cryptography")
        require("cluster", "a cluster", "distributed", *extra)


def end_leftovers(case: Case, folder: Path, options: RunOptions) -> None:
    """End the models and remove the copies of an earlier job that was killed. The case must be locked."""
    clear_workplace(workplace(case, folder), options)


def clear_workplace(place: Workplace, options: RunOptions) -> None:
    """Do the same for any working folder."""
    note = place.scratch / "worker-dir.txt"
    end_processes([], f"{place.owner}.")
    place.remove_copies(place.home.parent)
    if note.exists():
        place.remove_copies(Path(note.read_text("utf-8", "surrogateescape")))
        note.unlink()
    if options.worker_dir:
        note.write_text(str(options.worker_dir.resolve()), "utf-8", "surrogateescape")


@contextmanager
def opened_site(case: Case, options: RunOptions, folder: Path | None, listen: Listener) -> Iterator[Site]:
    """Open the place where the runs are made. Do so before moving any earlier result, since a cluster may refuse."""
    if not functions_of(case, options):
        for warning in check_imported(case):
            listen(Notice(warning, warning=True))
    with closed_afterwards(_site(case, options, folder, listen)) as site:
        yield site


@contextmanager
def closed_afterwards(site: Site) -> Iterator[Site]:
    """Close a site when the job is done with it, or has failed."""
    clean = False
    try:
        yield site
        clean = True
    finally:
        site.close(clean)


def _site(case: Case, options: RunOptions, folder: Path | None, listen: Listener) -> Site:
    if functions := functions_of(case, options):
        shape = len(case.observations.names), len(case.parameters.names)
        return FunctionSite(functions.model, functions.jacobian, shape, options.workers)
    assert folder
    return site_at(case.interface, workplace(case, folder), options, listen)


def site_at(interface: Interface, place: Workplace, options: RunOptions, listen: Listener) -> Site:
    """Open the site for a model's commands: a cluster, or this machine."""
    parent = options.worker_dir and options.worker_dir.resolve()
    if options.cluster:
        from bgapest.model.cluster.site import ClusterSite

        return ClusterSite(interface, place, options.cluster, options.workers, parent, listen)
    refuse_too_many_copies(place, options)
    return LocalSite(interface, place, options.workers, parent or place.home.parent)


@contextmanager
def running(
    case: Case,
    site: Site,
    options: RunOptions,
    folder: Path | None,
    log: Path | None,
    listen: Listener,
    keeps_jacobian: bool = True,
) -> Iterator[Runner]:
    """Give the forward model, as the methods and samplers see it. Its journal goes into `folder`, if there is one.

    Unless it `keeps_jacobian`, it writes no scratch.jco.
    """
    if not functions_of(case, options):
        keep_originals(case)
    if user_gives_jacobian(case, options):
        differences = None
    else:
        differences = differences_of(case, options, keeps_jacobian)
    observations = case.observations
    policy = Policy(options.retries, options.timeout)
    screen = Screen(observations.names, observations.values, observations.weights > 0, observations.dry_levels)
    if case.matrix is not None:  # a product with it is not worth keeping or logging
        folder = None
        log = None
    runner = Runner(site, _inputs(case, options), differences, policy, listen, folder, log, screen)
    try:
        yield runner
    except RunError:
        runner.journal.forget_failures()
        raise
    finally:
        runner.log.flush(wait=sys.exception() is None)
