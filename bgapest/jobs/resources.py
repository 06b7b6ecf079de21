"""The memory and the disk that an estimate needs, and the refusal of one that cannot fit."""

import shutil
from pathlib import Path

from bgapest.case.description import Case
from bgapest.core.errors import InputError
from bgapest.core.matrices import SparseMatrix
from bgapest.core.quotas import usable_memory
from bgapest.inversion.jacobian import ImplicitJacobian, solved_size
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.method import Cost
from bgapest.jobs.run_options import RunOptions
from bgapest.model.copies import copied_bytes
from bgapest.model.local import Workplace
from bgapest.output.tables import full_covariance_bytes

_CERTAIN = 0.65  # of the estimated memory: no run gets by with less
# A fit of the errors holds some copies of the Jacobian's distinct columns, and of the shared errors' modes.
_COPIES_IN_A_FIT = 14
_COPIES_OF_THE_SYSTEM = 7
_USUAL_RANK = 100
_SHARED_MODES = 88


def size_text(count: float) -> str:
    """Give a number of bytes in MiB or GiB."""
    if count >= 2**30:
        return f"{count / 2**30:.3g} GiB"
    return f"{max(count / 2**20, 0.1):.3g} MiB"


def _jacobian_bytes(case: Case, cost: Cost) -> int:
    if isinstance(case.matrix, SparseMatrix):
        return 12 * case.matrix.entries.nnz
    if cost.is_implicit:
        return 0
    size = len(case.parameters.names)
    count = len(case.observations.names)
    return 8 * (min(cost.rank, count) * size + cost.rank * count if cost.rank else count * size)


def memory_needed(case: Case, cost: Cost) -> int:
    """Estimate the peak memory of an estimate, in bytes. tests/benchmarks/memory.py measures the factors."""
    size = len(case.parameters.names)
    counted = int((case.observations.weights > 0).sum())
    if cost.rank:
        solved = min(cost.rank, counted)
    elif cost.is_implicit:
        solved = 0 if cost.is_iterative else counted
    else:
        solved = solved_size(counted, size)
    matrices = 8 * (_COPIES_OF_THE_SYSTEM + len(case.associations)) * solved**2
    if case.settings.errors == "fitted":  # tests/benchmarks/fitted_errors.py measures this one
        columns = min(solved, _USUAL_RANK) + _SHARED_MODES * (case.observations.places is not None)
        matrices += 8 * _COPIES_IN_A_FIT * counted * columns
    return 3 * _jacobian_bytes(case, cost) + matrices + cost.extra_bytes + 150 * 2**20 + 450 * size


def disk_needed(case: Case, cost: Cost, iterations: int) -> int:
    """Estimate the bytes of the results and the saved state.

    While a new Jacobian is saved, the old one is still there.
    """
    settings = case.settings
    size = len(case.parameters.names)
    count = len(case.observations.names)
    if settings.q_compression_flag:
        covariance = 32 * size
    else:
        covariance = full_covariance_bytes(size)
    tables = (iterations + 3) * (58 * size + 61 * count)
    return tables + settings.posterior_cov_flag * covariance + 2 * _jacobian_bytes(case, cost)


def can_fit(case: Case, cost: Cost) -> bool:
    """Whether an estimate may fit into the memory."""
    return _CERTAIN * memory_needed(case, cost) <= usable_memory()


def refuse_too_large(case: Case, cost: Cost, options: RunOptions, resume: bool = False) -> None:
    """Refuse an estimate that cannot fit, before any model run. A resumed job has most of its files already."""
    needed = memory_needed(case, cost)
    usable = usable_memory()
    if not can_fit(case, cost):
        remedy = "fewer observations or parameters, --budget, or a larger machine"
        if case.matrix is not None:
            remedy = "a sparse matrix with stated errors and solver=auto, fewer observations, or a larger machine"
        if case.settings.rank:
            remedy = f"a lower rank than {case.settings.rank}, {remedy}"
        raise InputError(
            f"{case.path}: needs about {size_text(needed)} of memory, but {size_text(usable)} can be had here. "
            f"Use {remedy}"
        )
    if options.functions:
        return
    free = shutil.disk_usage(case.path.parent).free
    settings = case.settings
    full = full_covariance_bytes(len(case.parameters.names))
    if settings.posterior_cov_flag and not settings.q_compression_flag and full > free:
        raise InputError(
            f"{case.path}: the full posterior covariance needs {size_text(full)}, but the disk has "
            f"{size_text(free)} free. Set Q_compression_flag=1 for its diagonal, or posterior_cov_flag=0"
        )
    if not resume and (needed := disk_needed(case, cost, 1)) > free:
        raise InputError(
            f"{case.path}: its files need at least {size_text(needed)}, but the disk has {size_text(free)} free"
        )


def refuse_dense(what: str, entries: int, remedy: str) -> None:
    """Refuse work that needs dense matrices of so many entries in all, if they cannot fit."""
    if 8 * entries > (usable := usable_memory()):
        raise InputError(
            f"{what} needs about {size_text(8 * entries)} of memory, but {size_text(usable)} can be had here; {remedy}"
        )


def refuse_whole_system(what: str, linear: Linearisation) -> None:
    """Refuse work that needs the n x n system of a sparse Jacobian, if that cannot fit."""
    if isinstance(linear.jacobian, ImplicitJacobian):
        count = len(linear.problem.observed.used)
        remedy = f"it forms the system of all {count} observations, so use fewer, or a larger machine"
        refuse_dense(what, _COPIES_OF_THE_SYSTEM * count**2, remedy)


def refuse_too_many_copies(place: Workplace, options: RunOptions) -> None:
    """Refuse workers whose copies cannot fit on the disk. Call this once the copies of a killed job are gone."""
    if options.workers < 2 or options.cluster or options.functions:
        return
    parent = (options.worker_dir or place.home.parent).resolve()
    each = copied_bytes(place.home, place.ours, [parent])
    free = shutil.disk_usage(next(filter(Path.exists, (parent, *parent.parents)))).free
    if options.workers * each > free:
        raise InputError(
            f"{options.workers} workers each need a copy of the working folder ({size_text(each)}), but the disk of "
            f"{parent} has {size_text(free)} free. Use fewer workers or --worker-dir, or move large files away"
        )
