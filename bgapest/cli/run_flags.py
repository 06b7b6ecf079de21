"""The flags that say how to run the model. Every command that runs it takes them."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from bgapest.jobs.runs import RunOptions

MAX_WORKERS = 10_000


class Seconds(click.FloatRange):
    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        seconds = super().convert(value, param, ctx)
        if math.isnan(seconds):
            self.fail(f"{value} is not a number.", param, ctx)
        return seconds


class _Word(click.ParamType):
    """Text that goes into a job script."""

    name = "text"

    def __init__(self, pattern: str) -> None:
        self.pattern = pattern

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        if not re.fullmatch(self.pattern, value):
            self.fail(f"{value!r} is not of the usual form, as in --memory 4GB --walltime 12:00:00.", param, ctx)
        return value


_FLAGS = (
    click.option("--workers", type=click.IntRange(1, MAX_WORKERS), default=1, metavar="N", show_default=True,
                 help="Model runs at a time, each in its own copy of the working folder."),
    click.option("--worker-dir", type=click.Path(file_okay=False, path_type=Path), metavar="DIR",
                 help="Where those copies go.  [default: beside the working folder]"),
    click.option("--retries", type=click.IntRange(0), default=2, metavar="N", show_default=True,
                 help="How often a failed run is repeated."),
    click.option("--timeout", type=Seconds(0, 1e9, min_open=True), metavar="S",
                 help="End a run after this many seconds.  [default: never]"),
    click.option("--cluster", type=click.Choice(["slurm", "pbs", "sge", "lsf", "htcondor"], case_sensitive=False),
                 help="Submit the workers as batch jobs."),
    click.option("--queue", type=_Word(r"[\w.,@:-]+"), metavar="NAME", help="Their queue or partition."),
    click.option("--cores", type=click.IntRange(1), metavar="N", help="Cores for each job's model.  [default: 1]"),
    click.option("--memory", type=_Word(r"[\d.]+ ?[kKMGT]i?B?"), metavar="SIZE", help="A job's memory. [default: 2GB]"),
    click.option("--walltime", type=_Word(r"[\d:-]+"), metavar="TIME",
                 help="Each job's time limit, as the batch system writes it. Must exceed one model run."),
    click.option("--interface", type=_Word(r"[\w.:-]+"), metavar="NAME", help="The cluster's network interface."),
    click.option("--scheduler", "--scheduler-file", metavar="ADDRESS|FILE", help="Join a running Dask cluster."),
    click.option("--ship", type=click.Path(exists=True, path_type=Path), multiple=True, metavar="PATH",
                 help="Send this to a cluster's workers too, besides the working folder. May be repeated."),
)  # fmt: skip


def run_flags(command: Callable[..., None]) -> Callable[..., None]:
    for flag in reversed(_FLAGS):
        command = flag(command)
    return command


def run_options(flags: dict[str, Any]) -> "RunOptions":
    """Takes its own flags out of `flags`."""
    from bgapest.jobs.runs import ClusterOptions, RunOptions

    kind, scheduler, ship = flags.pop("cluster") or "", flags.pop("scheduler") or "", flags.pop("ship")
    resources = {name: flags.pop(name) for name in ("queue", "cores", "memory", "walltime", "interface")}
    if kind and scheduler:
        raise click.UsageError("give --cluster to start a cluster, or --scheduler to join one, but not both")
    for name in (name for name, value in resources.items() if value):
        if not kind:
            raise click.UsageError(f"--{name} describes batch jobs, so it needs --cluster")
        if kind == "htcondor" and name in ("queue", "walltime"):
            raise click.UsageError(f"HTCondor has no --{name}; put your site's in Dask's job-extra-directives")
    cluster = ClusterOptions(kind, scheduler, ship, **resources) if kind or scheduler else None
    return RunOptions(
        cluster=cluster, **{name: flags.pop(name) for name in ("workers", "worker_dir", "retries", "timeout")}
    )
