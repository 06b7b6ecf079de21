"""The fields that a forecast runs: the estimate and its samples."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bgapest.case.description import Case
from bgapest.core.arrays import Array
from bgapest.core.errors import InputError, listed, quoted
from bgapest.core.events import Listener, Notice
from bgapest.jobs.finished import Finished
from bgapest.jobs.forecast.choices import Choices
from bgapest.jobs.run_options import RunOptions
from bgapest.jobs.sample import sample
from bgapest.jobs.sample_files import SamplesOnDisk
from bgapest.jobs.stale_samples import is_edited, outdated, saved_sampling
from bgapest.output.ensembles import RowFile
from bgapest.pest.ensembles import read_ensemble
from bgapest.sampling.samplers import SAMPLERS
from bgapest.storage.case_files import samples_folder
from bgapest.storage.store import Saved

USUAL_COUNT = 100


@dataclass(frozen=True, eq=False)
class Member:
    """The estimate or a sample, with its (m,) physical values. `simulated` is its run of the case's model, if known."""

    label: str
    values: Array
    simulated: Array | None = None
    is_estimate: bool = False


@dataclass(frozen=True)
class Ensemble:
    """The samples, with a sentence on where they come from, and any reasons to distrust them."""

    members: list[Member]
    origin: str
    warnings: list[str] = field(default_factory=list)


def estimate_member(finished: Finished) -> Member:
    """Give the estimate as a member."""
    return Member("the estimate", finished.state.values, finished.state.simulated, is_estimate=True)


def stored_samples(finished: Finished, choices: Choices) -> Ensemble | None:
    """Read the samples that the user names, or else the case's own if there are any."""
    case = finished.case
    path = choices.samples or next(filter(Path.is_file, map(case.output, ("samples.csv", "samples.bin"))), None)
    if not path:
        return None
    saved = saved_sampling(case.path, case.name, path)
    if saved and (reason := outdated(saved, case, finished)):
        raise InputError(f"{path}: these samples {reason}, with `bgapest sample {case.path} --method rml`")
    labels, names, table = read_ensemble(path)
    members = [Member(f"sample {label}", values) for label, values in zip(labels, _in_order(path, case, names, table))]
    warnings = []
    if not saved:
        origin = f"{path.name}, which bgapest has no record of, so it cannot tell if they belong to this estimate"
    elif is_edited(saved, path.with_suffix("")):
        origin = f"{path.name}, which has been edited since they were drawn"
    else:
        origin = f"{path.name}, drawn by {saved.about['case']['--method']}"
        members = _with_runs(members, labels, case, path, saved)
        warnings = list(_doubts(saved, path))
    if choices.seed is not None and not (saved and saved.about["case"]["--seed"] == str(choices.seed)):
        raise InputError(
            f"--seed is for drawing samples, but {path} has them already; leave it out, or remove that file"
        )
    if choices.count and choices.count > len(members) and not _is_count_of(saved, choices.count):
        remedy = f"first run `bgapest sample {case.path} --count {choices.count} --resume`"
        raise InputError(f"--count {choices.count}: {path} has only {len(members)} samples; {remedy}")
    return Ensemble(members[: choices.count], origin, warnings)


def given_samples(finished: Finished, values: Array, simulated: Array | None, choices: Choices) -> Ensemble:
    """Take (samples, m) values from Python, with their (samples, n) runs of the case's model if those were made."""
    names = finished.case.parameters.names.tolist()
    if values.shape[1] != len(names) or (choices.count or 0) > len(values):
        raise InputError(f"samples has the shape {values.shape}, and needs ({choices.count or 'any'}, {len(names)})")
    members = []
    for number, own in enumerate(_in_order(Path("samples"), finished.case, names, values)[: choices.count]):
        is_run = simulated is not None and np.isfinite(simulated[number]).all()
        members.append(Member(f"sample {number}", own, simulated[number] if simulated is not None and is_run else None))
    return Ensemble(members, "the ensemble that was given")


def draw_samples(finished: Finished, choices: Choices, options: RunOptions, resume: bool, listen: Listener) -> Ensemble:
    """Draw samples by rml, into the case's usual files."""
    case = finished.case
    flags = {"method": "rml", "count": choices.count or USUAL_COUNT}
    if choices.seed is not None:
        flags["seed"] = choices.seed
    listen(Notice(f"There are no samples yet, so {flags['count']} are drawn by rml; --count changes that."))
    sample(case, flags, options, resume, listen, SamplesOnDisk(case), lambda *_: finished)
    ensemble = stored_samples(finished, replace(choices, count=None))
    assert ensemble
    return ensemble


def _is_count_of(saved: Saved | None, count: int) -> bool:
    """Whether so many samples were asked for, of which some were lost."""
    return bool(saved and int(saved.about["case"]["--count"]) >= count)


def _in_order(path: Path, case: Case, names: list[str], table: Array) -> Array:
    """Give the samples' columns in the case's order, and refuse values that the model cannot be given."""
    own = case.parameters.names
    positions = own.find([name.lower().encode() for name in names])
    missing = np.setdiff1d(np.arange(len(own)), positions)
    if len(missing) or (positions < 0).any() or len(names) != len(own):
        others = [own[row] for row in missing] + [name for name, row in zip(names, positions) if row < 0]
        raise InputError(f"{path}: must have just the case's parameters, but differs in {listed(others)}")
    table = table[:, np.argsort(positions)]
    wrong = np.argwhere(~np.isfinite(table) | (case.transform.log & (table <= 0)))
    if len(wrong):
        row, column = wrong[0]
        problem = f"sample number {row + 1} has no value above 0 for {quoted(own[column])}"
        raise InputError(f"{path}: {problem}; mend it, or draw the samples again")
    if len(table) < 2:
        raise InputError(f"{path}: has one sample, which gives no odds; draw {USUAL_COUNT} or so")
    return table


def _with_runs(members: list[Member], labels: list[str], case: Case, path: Path, saved: Saved) -> list[Member]:
    """Give each sample the run that its sampler has made of it, with all its digits."""
    tag = path.name.removeprefix(f"{case.name}.").rpartition("samples")[0].rstrip(".")
    stem = samples_folder(case.path, tag) / "simulated"
    has_runs = saved.about["finished"] and path.with_suffix(".obs.csv").is_file()
    if not (has_runs and stem.with_suffix(".f8").is_file() and stem.with_suffix(".crc").is_file()):
        return members
    result = []
    with stem.with_suffix(".f8").open("rb") as file, stem.with_suffix(".crc").open("rb") as checks:
        rows = RowFile(file, len(case.observations.names), checks)
        for member, label in zip(members, labels):
            is_run = label.isdecimal() and rows.is_intact(int(label)) and np.isfinite(rows.get(int(label))).all()
            result.append(replace(member, simulated=rows.get(int(label))) if is_run else member)
    return result


def _doubts(saved: Saved, path: Path) -> Iterator[str]:
    method = saved.about["case"]["--method"]
    if method == "prior":
        yield f"the samples of {path.name} are of the prior, so these odds take no notice of the data"
    if SAMPLERS[method].is_chain:
        yield f"the samples of {path.name} are a chain's, and not independent, so p_low to p_high is too narrow"
    for finding in saved.about.get("ending", {}).get("findings", ()):
        yield f"when the samples were drawn: {finding.text}"
