"""How the model is to be run. The flags and Python's keywords both come from these declarations."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bgapest.core.arrays import Array
from bgapest.core.errors import InputError
from bgapest.core.options import (
    COUNT,
    PATH,
    POSITIVE,
    SWITCH,
    TEXT,
    WHOLE,
    Kind,
    Option,
    between,
    choice,
    flag,
    matching,
)
from bgapest.model.tasks import ClusterOptions

_SECONDS = Kind("number", "a number of seconds above 0", lambda values: (values > 0) & (values <= 1e9))
_JOB_RESOURCES = (
    Option("queue", matching(r"[\w.,@:-]+", "a name, such as long"), "", "Their queue or partition.", metavar="NAME"),
    Option("cores", COUNT, 1, "The cores for each job's model."),
    Option("memory", matching(r"[\d.]+ ?[kKMGT]i?B?", "a size, such as 4GB"), "2GB", "Each job's memory.",
           metavar="SIZE"),
    Option("walltime", matching(r"[\d:-]+", "a time, such as 12:00:00"), "", "Each job's time limit, as the batch "
           "system writes it. It must exceed one model run.", metavar="TIME"),
    Option("interface", matching(r"[\w.:-]+", "a name, such as ib0"), "", "The cluster's network interface.",
           metavar="NAME"),
)  # fmt: skip
RUN_OPTIONS = (
    Option("workers", between(1, 10_000), 1, "Model runs at a time, each in its own copy of the working folder."),
    Option("worker_dir", PATH, "beside the working folder", "Where those copies go.", metavar="DIR"),
    Option("retries", WHOLE, 2, "How often a failed run is repeated."),
    Option("timeout", _SECONDS, "never", "End a run after this many seconds.", metavar="S"),
    Option("cluster", choice("slurm", "pbs", "sge", "lsf", "htcondor"), "", "Submit the workers as batch jobs."),
    *_JOB_RESOURCES,
    Option("scheduler", TEXT, "", "Join a running Dask cluster.", alias="scheduler_file", metavar="ADDRESS|FILE"),
    Option("ship", PATH, "", "Send this to a cluster's workers too, besides the working folder. May be repeated.",
           metavar="PATH", repeatable=True),
)  # fmt: skip
WORTH_OPTIONS = (
    Option("candidates", TEXT, "", "A group whose observations of weight 0 are measurements that you could take. May "
           "be repeated.", metavar="GROUP", repeatable=True),
    Option("candidate_sd", POSITIVE, "that of the data, if all share one", "The error of such a measurement."),
)  # fmt: skip
_WORD = matching(r"[\w-]{0,50}", "up to 50 letters, digits, '-' and '_'")
_RELIABILITY = Kind("number", "a number from 0.5 to below 1", lambda values: (values >= 0.5) & (values < 1))

SCENARIO_OPTIONS = (
    Option("scenario", PATH, "the case's own model", "Another MODFLOW 6 simulation on the case's grid. For any other "
           "model, a second .bgp with the same parameters. May be repeated.", metavar="FILE", repeatable=True),
    Option("at", PATH, "the case's own forecasts", "A table of what to forecast: name and time, with x, y, layer and "
           "limit where they matter.", metavar="TABLE"),
    Option("minus", PATH, "", "Give the change from the case's own model, or from another scenario, sample by sample.",
           metavar="base|FILE"),
    Option("interpolate", SWITCH, 0, "For MODFLOW 6: interpolate from the cells' centres to the table's x and y."),
)  # fmt: skip

FORECAST_OPTIONS = (
    Option("samples", PATH, "CASE.samples.csv", "The samples to run. If there are none, rml draws them.",
           metavar="FILE"),
    Option("count", between(2, 10**5), "all that there are, or else 100", "The number of samples."),
    Option("seed", WHOLE, "", "Sets the samples, if they are drawn now."),
    Option("largest", TEXT, "", "Find the largest factor on the rates of this WEL or MAW package for which all limits "
           "hold together.", metavar="PACKAGE"),
    Option("reliability", _RELIABILITY, 0.95, "The share of the samples in which they must hold."),
    Option("drawdown", POSITIVE, "a round one", "With --minus: map the chance of a drawdown above this."),
    Option("capture", TEXT, "", "With PRT: map the chance that each cell lies in the capture zone of this package's "
           "wells.", metavar="PACKAGE"),
    Option("within", POSITIVE, "any", "The travel time that bounds that zone.", metavar="TIME"),
    Option("tag", _WORD, "", "Write CASE.WORD.forecast.csv, to keep several forecasts.", metavar="WORD"),
)  # fmt: skip

VALIDATE_OPTIONS = (
    Option("by", choice("site", "group", "time", "random"), "site, if the case has sites, else random",
           "What is left out together: a site, a group, a stretch of time, or readings at random."),
    Option("folds", between(2, 10**6), "each site or group, else 5", "The number of folds. Sites or groups are then "
           "dealt out at random."),
    Option("seed", WHOLE, 0, "Sets the random folds."),
    Option("refit", SWITCH, 0, "Make a whole estimate for each fold, with all its model runs."),
)  # fmt: skip
TAG = Option("tag", _WORD, "", "Write CASE.WORD.samples.csv, to keep several ensembles.", metavar="WORD")


@dataclass(frozen=True)
class ModelFunctions:
    """Python functions in place of the case's commands. Both take (m,) physical values."""

    model: Callable[[Array], Any]  # gives (n,)
    jacobian: Callable[[Array], Any] | None = None  # gives (n, m)
    is_implicit: bool = False  # that is known to be sparse, or an operator

    @classmethod
    def of_matrix(cls, matrix: Any) -> "ModelFunctions":
        """Give the functions of a linear model."""
        return cls(matrix.__matmul__, lambda _: matrix)


@dataclass(frozen=True)
class RunOptions:
    """How the model is run.

    Apart from `functions`, none of these changes a result, so they may differ after a resume.
    """

    workers: int = 1
    worker_dir: Path | None = None
    retries: int = 2
    timeout: float | None = None
    cluster: ClusterOptions | None = None
    functions: ModelFunctions | None = None


def split_run_options(
    given: Mapping[str, Any], functions: ModelFunctions | None = None
) -> tuple[RunOptions, dict[str, Any]]:
    """Part some checked flags into the run options and the others."""
    names = {option.name for option in RUN_OPTIONS}
    own = {name: value for name, value in given.items() if name in names}
    if functions:
        for_commands = sorted(own.keys() - {"workers", "retries", "timeout"})
        if for_commands:
            raise InputError(
                f"{for_commands[0]} needs the case's own commands, but the model is a function; leave one out"
            )
        own.setdefault("retries", 0)  # a function that raises will mostly do so again
    if "worker_dir" in own and (folder := own.pop("worker_dir")):
        own["worker_dir"] = Path(folder).absolute()
        if own["worker_dir"].is_file():
            raise InputError(f"--worker-dir {folder} is a file; name a folder")
    cluster = _cluster_options(own)
    return RunOptions(**own, cluster=cluster, functions=functions), {k: v for k, v in given.items() if k not in names}


def _cluster_options(given: dict[str, Any]) -> ClusterOptions | None:
    """Take the cluster's entries out of `given`, and check them."""
    kind = given.pop("cluster", "")
    scheduler = given.pop("scheduler", "")
    ship = given.pop("ship", ())
    resources = {option.name: given.pop(option.name) for option in _JOB_RESOURCES if option.name in given}
    if kind and scheduler:
        raise InputError("give --cluster to start a cluster, or --scheduler to join one, but not both")
    for name in resources:
        if not kind:
            raise InputError(f"{flag(name)} describes batch jobs, so it needs --cluster")
        if kind == "htcondor" and name in ("queue", "walltime"):
            raise InputError(f"HTCondor has no {flag(name)}; put your site's in Dask's job-extra-directives")
    for path in ship:
        if not Path(path).exists():
            raise InputError(f"--ship {path}: does not exist")
    shipped = tuple(Path(path).absolute() for path in ship)
    if kind or scheduler:
        return ClusterOptions(kind, scheduler, shipped, **resources)
    return None
