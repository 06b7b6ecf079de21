"""The sampling job: its state on disk, its model runs and its files."""

import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bgapest.case.description import Case
from bgapest.core.errors import InputError
from bgapest.core.events import Listener, Notice
from bgapest.jobs.runs import RunOptions, check_run_options, end_leftovers, opened_site, running
from bgapest.jobs.sampling_plan import Sampling, sampling_settings
from bgapest.model.copies import remove_folder
from bgapest.output.ensembles import RowFile
from bgapest.output.sample_files import SUFFIXES, headline, sample_file, write_samples
from bgapest.sampling.catalogue import SAMPLERS
from bgapest.sampling.summary import Summary
from bgapest.sampling.tally import Tally
from bgapest.storage.case_files import locked, model_files_held, next_free, state_folder
from bgapest.storage.fingerprint import digest, fingerprint
from bgapest.storage.finished import load_finished
from bgapest.storage.store import Saved, Store

_SAVE_INTERVAL = 5.0  # seconds; the journal covers the runs in between
_FREE_TO_CHANGE = ("max_runs", "format")


def sample_stem(case: Case, tag: str) -> Path:
    return case.output(f"{tag}.samples" if tag else "samples")


def _store(case: Case, tag: str) -> Store:
    return Store(state_folder(case.path) / f"samples{'-' * bool(tag)}{tag}")


def sample(case: Case, flags: Mapping[str, Any], options: RunOptions, resume: bool, tag: str, listen: Listener) -> None:
    for warning in case.warnings:
        listen(Notice(warning, warning=True))
    saved = _store(case, tag).load() if resume else None
    flags = {**(saved.about["flags"] if saved else {}), **flags}
    settings = sampling_settings(case, flags)
    estimate = load_finished(case, f"the sampler {settings.method}") if SAMPLERS[settings.method].linear else None
    carry_out(Sampling(case, settings, estimate, flags), flags, options, resume, tag, listen)


def carry_out(
    job: Sampling,
    flags: Mapping[str, Any],
    options: RunOptions,
    resume: bool,
    tag: str,
    listen: Listener,
    take: Callable[[Summary, RowFile, RowFile], None] = lambda *_: None,
) -> None:
    """`take` sees the samples and their simulated observations before their rows are removed."""
    case, settings = job.case, job.settings
    stem, store = sample_stem(case, tag), _store(case, tag)
    about = {"case": _fingerprint(job), "flags": flags, "finished": False}
    if job.runs_model:
        check_run_options(case, options)
    _check_disk(job, stem)
    with locked(case), ExitStack() as stack:
        saved = store.load() if resume else None
        if saved:
            _check_unchanged(case, saved, about["case"])
            if saved.about["finished"] and any(sample_file(stem, suffix).exists() for suffix in ("csv", "bin")):
                listen(Notice(f"the samples of {case.path} are already finished; nothing is run"))
                return
            saved = None if saved.about["finished"] else saved
        end_leftovers(case, state_folder(case.path), options)
        if job.runs_model:
            stack.enter_context(model_files_held(case))
        site = (
            stack.enter_context(opened_site(case, options, state_folder(case.path), listen)) if job.runs_model else None
        )
        if not saved:
            _set_aside(stem, store, listen)
        store.folder.mkdir(exist_ok=True)
        tally, runner = saved.state(Tally) if saved else Tally.empty(settings.count), None
        tally.capped = False
        store.save(about, tally)
        if site:
            runner = stack.enter_context(
                running(case, site, options, store.folder, sample_file(stem, "runs.csv"), listen)
            )
        values, simulated = (
            stack.enter_context(_row_file(store.folder / f"{name}.f8", len(names)))
            for name, names in (("values", case.parameters.names), ("simulated", case.observations.names))
        )
        last_save = time.monotonic()

        def checkpoint(prepare: Callable[[], None] | None) -> None:
            nonlocal last_save
            if prepare and time.monotonic() - last_save < _SAVE_INTERVAL:
                return
            if prepare:
                prepare()
            if runner:  # samples that cost no run are quicker made again than saved
                values.sync()
                simulated.sync()
                store.save(about, tally)
                runner.journal.clear()
            last_save = time.monotonic()

        summary = job.run(tally, values, simulated, runner, listen, checkpoint)
        observed = (case.observations.names, simulated) if runner else None
        files = write_samples(stem, summary, job.problem, values, observed)
        take(summary, values, simulated)
        if not tally.capped:  # a capped job can go on under a higher cap
            store.save(about | {"finished": True}, Tally.empty(0))
            stack.close()
            for path in store.folder.glob("*.f8"):
                path.unlink()
    for text in summary.cautions():
        listen(Notice(text, warning=True))
    listen(Notice("\n".join([*headline(summary), f"Files: {', '.join(map(str, files))}"])))


def _fingerprint(job: Sampling) -> dict[str, str]:
    case, hard, categories = job.case, job.case.hard_data, job.case.categories
    parts = {
        f"--{name.replace('_', '-')}": str(value)
        for name, value in asdict(job.settings).items()
        if name not in _FREE_TO_CHANGE
    }
    parts["hard_data"] = digest((hard.members, hard.values) if hard else ())
    parts["the training image"] = digest(
        (categories.image, categories.image.shape, categories.values) if categories else ()
    )
    parts["the estimate"] = digest((job.estimate.state.values, job.estimate.state.structure) if job.estimate else ())
    return fingerprint(case) | parts


def _check_unchanged(case: Case, saved: Saved, now: Any) -> None:
    if changed := [name for name, was in saved.about["case"].items() if now.get(name) != was]:
        problem = f"cannot resume the sampling, since this has changed: {', '.join(changed)}"
        raise InputError(f"{case.path}: {problem}. Undo the change, or start afresh without --resume")


def _check_disk(job: Sampling, stem: Path) -> None:
    per_value = 16 if job.settings.format == "binary" else 25  # the samples' own file, and the rows on their way there
    needed, free = per_value * job.settings.count * job.problem.prior.size, shutil.disk_usage(stem.parent).free
    if needed > free:
        problem = (
            f"{job.settings.count} samples need {needed / 2**30:.3g} GiB, but the disk has {free / 2**30:.3g} GiB free"
        )
        raise InputError(f"{job.case.path}: {problem}; lower --count, or use --format binary")


def _set_aside(stem: Path, store: Store, listen: Listener) -> None:
    """As for the estimate: the last finished ensemble is kept, and all unfinished work that cost model runs."""
    outputs = [path for suffix in SUFFIXES if (path := sample_file(stem, suffix)).exists()]
    unfinished = sample_file(stem, "runs.csv") in outputs and any(store.folder.glob("*.f8"))
    if outputs:
        name, parent = store.folder.name, store.folder.parent
        target = next_free(parent, f"unfinished-{name}") if unfinished else parent / f"previous-{name}"
        remove_folder(target)
        (target / parent.name).mkdir(parents=True)
        if unfinished:
            shutil.move(store.folder, target / parent.name / name)
        for path in outputs:
            shutil.move(path, target / path.name)
        what = "unfinished sampling is set aside in" if unfinished else "the earlier samples are moved to"
        listen(Notice(f"{what} {target}", warning=unfinished))
    remove_folder(store.folder)


@contextmanager
def _row_file(path: Path, width: int) -> Iterator[RowFile]:
    path.touch()
    with path.open("r+b") as file:
        yield RowFile(file, width)
