"""How many threads the numerics may use, and a way to use them."""

import os
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

from bgapest.core.quotas import core_quota

Item = TypeVar("Item")
Result = TypeVar("Result")
_ALLOTTED = ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC")


def available_cores() -> int:
    """Count the cores that this process may use. A batch job or a container may have fewer than it can see."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    allotted = (os.environ.get(name, "") for name in _ALLOTTED)
    cores = min(cores, next((int(text) for text in allotted if text.isdecimal() and int(text)), cores))
    return min(cores, core_quota() or cores)


def thread_count() -> int:
    """Count the cores that this process may use, or fewer if OMP_NUM_THREADS says so."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked.isdecimal() and int(asked):
        return min(available_cores(), int(asked))
    return available_cores()


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def in_threads(work: Callable[[Item], Result], *rounds: Sequence[Item], limit: int = 2**31) -> list[Result]:
    """Do `work` on each item, and give the results in order.

    A round ends before the next begins. BLAS keeps to one thread meanwhile.
    """
    threads = min(thread_count(), limit, max(map(len, rounds), default=0))
    if threads <= 1:
        return [work(item) for items in rounds for item in items]
    from concurrent.futures import ThreadPoolExecutor

    pool = ThreadPoolExecutor(threads)
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            return [result for items in rounds for result in pool.map(work, items)]
    finally:
        pool.shutdown(cancel_futures=True)
