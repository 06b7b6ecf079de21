"""The job behind `bgapest worth`: what the data did for each forecast, and what to measure next."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from bgapest.case.description import Case
from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import InputError, listed, nearest, quoted
from bgapest.core.events import Listener, Notice
from bgapest.core.no_data import flagged
from bgapest.core.table import Table
from bgapest.inversion.state import linearised
from bgapest.inversion.worth import OUTLIER, Worth
from bgapest.jobs.finished import Finished
from bgapest.jobs.forecast.choices import Choices
from bgapest.jobs.forecast.scenario import Setting
from bgapest.jobs.forecast.targets import scenario_targets
from bgapest.jobs.resources import refuse_whole_system
from bgapest.jobs.run_options import SCENARIO_OPTIONS, RunOptions
from bgapest.output.ensembles import refuse_foreign_table, write_columns
from bgapest.storage.case_files import WORTH_FILES

FIELD = "mean variance of the field"
_MOST_ROWS = 10**7
_MOST_DESIGNS = 50
_PICKS = 10
_SHOWN = 5


def worth(
    finished: Finished, flags: Mapping[str, Any], listen: Listener, options: RunOptions | None = None
) -> dict[str, Table]:
    """Work out the tables of data worth, by the keys of `WORTH_FILES`. `options` are for a scenario's Jacobian."""
    case = finished.case
    observations = finished.case.observations
    candidates = _candidates(case, flags.get("candidates", ()))
    is_aimed = any(option.name in flags for option in SCENARIO_OPTIONS)
    if not is_aimed and options not in (None, RunOptions()):
        raise InputError("without --scenario or --at no model run is made, so leave out the options for its runs")
    forecasts = candidates[:0] if is_aimed else np.setdiff1d(observations.forecasts, candidates)
    used = finished.problem.observed.used
    refuse_whole_system("data worth", linearised(finished.problem, finished.state))
    names = np.array(observations.names.tolist(), object)
    if len(dry := np.intersect1d(np.flatnonzero(flagged(finished.state.simulated)), np.union1d(forecasts, candidates))):
        text = f"at the estimate, the model gives a flag for a dry cell or no data for {listed(names[dry].tolist())}"
        listen(Notice(f"{text}, which is left out", warning=True))
        forecasts = np.setdiff1d(forecasts, dry)
        candidates = np.setdiff1d(candidates, dry)
    if len(forecasts) * (len(used) + len(candidates)) > _MOST_ROWS:
        problem = f"{len(forecasts)} forecasts would make a table of over {_MOST_ROWS} rows"
        raise InputError(f"{case.path}: {problem}; name those that matter in the column Forecast of observation_data")
    sd = _candidate_sd(finished, flags, len(candidates), listen)
    targets = names[forecasts].tolist() or [FIELD]
    outside = None
    if is_aimed:
        log = case.output("forecast.runs.csv") if case.interface.command else None
        setting = Setting(finished, options or RunOptions(), False, listen, log)
        targets, outside = scenario_targets(setting, Choices.of(flags))
    elif not len(forecasts):
        listen(Notice(f"The case has no forecast, so the target is the {FIELD}, in estimation space."))
    result = Worth(finished.problem, finished.state, forecasts, candidates, outside)
    groups, owners = np.unique(observations.group[used], return_inverse=True)
    members = np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners))[:-1])
    variances = np.hstack([result.without_each(), np.array(list(map(result.without, members))).T, result.with_each(sd)])
    rows = [*names[used], *(observations.group_names[group] for group in groups), *names[candidates]]
    kinds = ["observation"] * len(used) + ["group"] * len(groups) + ["candidate"] * len(candidates)
    labels: dict[str, Sequence[str]] = {"name": rows * len(targets), "kind": kinds * len(targets)}
    labels["target"] = [target for target in targets for _ in rows]
    sds = {"sd": np.sqrt(np.maximum(variances, 0)).ravel(), "sd_now": np.repeat(np.sqrt(result.now), len(rows))}
    residuals, spreads = result.leave_one_out()
    scores = {"measured": observations.values[used], "residual": residuals, "sd": spreads, "score": residuals / spreads}
    tables = {
        "table": Table(labels, sds),
        "next": _designs(result, targets[:_MOST_DESIGNS], names[candidates], sd),
        "residuals": Table({"name": names[used].tolist()}, scores),
    }
    listen(Notice("\n".join(_summary(tables, targets, len(rows)))))
    return tables


def write_worth(case: Case, tables: Mapping[str, Table], listen: Listener) -> None:
    """Write the tables beside the case."""
    paths = {key: case.output(suffix) for key, suffix in WORTH_FILES.items()}
    for key, path in paths.items():
        refuse_foreign_table(path, tables[key].headings)
    for key, path in paths.items():
        write_columns(path, tables[key].labels, tables[key].numbers)
    listen(Notice(f"Files: {', '.join(map(str, paths.values()))}"))


def _candidates(case: Case, groups: Sequence[str]) -> Indices:
    observations = case.observations
    chosen = np.zeros(len(case.observations.names), bool)
    known = [name.lower() for name in observations.group_names.tolist()]
    for group in groups:
        if group.lower() not in known:
            hint = nearest(group, known) or f"; the groups are {listed(known)}"
            raise InputError(f"{case.path}: --candidates {quoted(group)} is not an observation group{hint}")
        own = (observations.group == known.index(group.lower())) & (observations.weights == 0)
        if not own.any():
            raise InputError(f"{case.path}: the group {quoted(group)} has no observation of weight 0 to be a candidate")
        chosen |= own
    return np.flatnonzero(chosen)


def _candidate_sd(finished: Finished, flags: Mapping[str, Any], count: int, listen: Listener) -> float:
    if "candidate_sd" in flags and not count:
        raise InputError("--candidate-sd is the error of the candidates, so it needs --candidates GROUP")
    if "candidate_sd" in flags or not count:
        return flags.get("candidate_sd", 1.0)
    errors = finished.problem.errors.at(finished.state.structure).reading_sds()
    if np.ptp(errors) > 1e-9 * errors[0]:
        raise InputError("give --candidate-sd, the error of a new measurement, since those of the data differ")
    listen(Notice(f"The candidates get the error of the data, {errors[0]:.4g}; --candidate-sd changes that."))
    return float(errors[0])


def _designs(result: Worth, targets: list[str], names: Array, sd: float) -> Table:
    picks = [
        (target, str(order), names[pick.candidate], pick.variance**0.5, result.now[index] ** 0.5)
        for index, target in enumerate(targets)
        for order, pick in enumerate(result.best_next(index, sd, _PICKS), 1)
    ]
    columns: list[Any] = list(zip(*picks)) or [()] * 5
    return Table(
        dict(zip(("target", "order", "name"), columns)), dict(zip(("sd", "sd_now"), map(np.array, columns[3:])))
    )


def _summary(tables: Mapping[str, Table], targets: list[str], rows: int) -> Iterator[str]:
    table = tables["table"]
    designs = tables["next"]
    residuals = tables["residuals"]
    for index, target in enumerate(targets[:_SHOWN]):
        sds = table.numbers["sd"][index * rows : (index + 1) * rows]
        kinds = np.array(table.labels["kind"][:rows])
        best = int(np.where(kinds == "observation", sds, -1).argmax())
        line = f"{target}: sd {table.numbers['sd_now'][index * rows]:.4g}."
        line += f" It rests most on {table.labels['name'][best]} (without it, {sds[best]:.4g})."
        if target in designs.labels["target"]:
            first = designs.labels["target"].index(target)
            line += f" Measure {designs.labels['name'][first]} next (with it, {designs.numbers['sd'][first]:.4g})."
        yield line
    if len(targets) > _SHOWN:
        yield f"The table has {len(targets) - _SHOWN} more forecasts. The column Forecast can name those that matter."
    scores = np.nan_to_num(np.abs(residuals.numbers["score"]))
    far = [f"{residuals.labels['name'][i]} ({scores[i]:.1f} sd)" for i in np.argsort(-scores) if scores[i] > OUTLIER]
    yield f"Far from what the other data predict: {listed(far)}." if far else "No observation stands out from the rest."
