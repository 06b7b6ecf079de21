"""What a sampling job keeps on disk: its rows and its state while it runs, and its results at the end."""

import io
import shutil
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from bgapest.case.description import Case
from bgapest.core.arrays import Indices
from bgapest.core.errors import InputError
from bgapest.core.events import Listener, Notice
from bgapest.core.options import flag
from bgapest.core.settings import Settings
from bgapest.jobs.finished import Finished
from bgapest.jobs.run_options import RunOptions
from bgapest.jobs.runs import end_leftovers
from bgapest.model.copies import remove_folder
from bgapest.output.ensembles import RowFile
from bgapest.output.sample_results import SUFFIXES, sample_file, write_samples
from bgapest.sampling.sampler import Sampler
from bgapest.sampling.state import SamplerState
from bgapest.sampling.summary import Summary
from bgapest.storage.case_files import model_files_held, next_free, samples_folder, state_folder
from bgapest.storage.fingerprint import digest, fingerprint
from bgapest.storage.locks import locked, model_files_locked
from bgapest.storage.store import Store
from bgapest.text.digests import file_digest
from bgapest.text.held_files import move, remove_file

_MOST_DIGESTED_BYTES = 2**28
_FREE_TO_CHANGE = ("max_runs", "format")


class SampleFiles:
    """What `sample` asks of its files. This base keeps none, and holds the rows in memory."""

    case_folder: Path | None = None  # CASE.state
    folder: Path | None = None  # for the journal and the files of failed runs
    log_path: Path | None = None

    def saved_flags(self) -> dict[str, Any]:
        """Give the flags of the job that is to be resumed."""
        return {}

    @contextmanager
    def claimed(
        self, case: Case, settings: Settings, flags: Mapping[str, Any], estimate: Finished | None, listen: Listener
    ) -> Iterator[None]:
        """Hold the files for this job alone."""
        yield

    def are_complete(self) -> bool:
        """Whether the job that is to be resumed has finished, and its ensemble is still there."""
        return False

    def saved_state(self, kind: type[Sampler]) -> SamplerState | None:
        """Give the state to resume from, if there is one."""
        raise InputError("nothing is saved with a function as the model, so there is nothing to resume")

    def model_files_held(self, options: RunOptions) -> AbstractContextManager[None]:
        """Put the model's files in the working folder back as they were, afterwards."""
        return nullcontext()

    @contextmanager
    def rows(self, sampler: Sampler, listen: Listener) -> Iterator[tuple[RowFile, RowFile]]:
        """Open the tables for the samples and for their simulated observations, once all checks have passed."""
        problem = sampler.problem
        yield RowFile(io.BytesIO(), len(problem.names)), RowFile(io.BytesIO(), len(problem.observed.values))

    def save(self, sampler: Sampler) -> None:
        """Save the state. This is called now and then while the model is being run."""

    def write(self, summary: Summary, values: RowFile, simulated: RowFile | None) -> list[Path]:
        """Write the results, and return their files."""
        return []

    def finish(self, summary: Summary) -> None:
        """Mark the job as over, once the rows are closed."""


class SamplesOnDisk(SampleFiles):
    """CASE.samples.csv and its companions, and the saved state in CASE.state/samples. `tag` tells ensembles apart."""

    folder: Path
    log_path: Path

    def __init__(self, case: Case, tag: str = "") -> None:
        self.case = case
        self._stem = case.output(f"{tag}.samples" if tag else "samples")
        self.case_folder = state_folder(case.path)
        self.folder = samples_folder(case.path, tag)
        self.log_path = sample_file(self._stem, "runs.csv")
        self._store = Store(self.folder)
        self._resumed = False

    def saved_flags(self) -> dict[str, Any]:
        saved = self._store.load()
        return saved.about["flags"] if saved else {}

    @contextmanager
    def claimed(
        self, case: Case, settings: Settings, flags: Mapping[str, Any], estimate: Finished | None, listen: Listener
    ) -> Iterator[None]:
        self._about = {"case": _fingerprint(case, settings, estimate), "flags": flags, "finished": False}
        _check_disk(case, settings)
        self._store.refuse_if_newer()
        with locked(case, listen):
            yield

    def are_complete(self) -> bool:
        saved = self._store.load()
        if saved is None:
            return False
        now: Any = self._about["case"]
        self._raised = int(now["--count"]) > int(saved.about["case"]["--count"])
        changed = [name for name, was in saved.about["case"].items() if now.get(name) != was]
        if self._raised:
            changed.remove("--count")
        if changed:
            problem = f"cannot resume the sampling, since this has changed: {', '.join(changed)}"
            if changed[-1] == "--count":
                problem += " (which may only be raised)"
            raise InputError(f"{self.case.path}: {problem}. Undo the change, or start afresh without --resume")
        if self._raised and saved.about["finished"] and not len(saved.values["chain_of"]) and self.log_path.exists():
            problem = "these samples were finished by an earlier release, which kept nothing to carry on from"
            raise InputError(f"{self.case.path}: {problem}; draw more under another --tag and --seed")
        whole = any(sample_file(self._stem, suffix).exists() for suffix in ("csv", "bin"))
        return saved.about["finished"] and whole and not self._raised

    def saved_state(self, kind: type[Sampler]) -> SamplerState | None:
        saved = self._store.load()
        self._resumed = saved is not None and bool(len(saved.values["chain_of"]))
        if saved and self._resumed:
            return saved.state(kind.state_type)
        return None

    @contextmanager
    def model_files_held(self, options: RunOptions) -> Iterator[None]:
        with model_files_locked(self.case):
            end_leftovers(self.case, state_folder(self.case.path), options)
            with model_files_held(self.case):
                yield

    @contextmanager
    def rows(self, sampler: Sampler, listen: Listener) -> Iterator[tuple[RowFile, RowFile]]:
        if not self._resumed:
            _set_aside(self._stem, self._store, listen)
        self.folder.mkdir(exist_ok=True)
        widths = {"values": len(self.case.parameters.names), "simulated": len(self.case.observations.names)}
        with ExitStack() as stack:

            def opened(name: str) -> BinaryIO:
                (self.folder / name).touch()
                return stack.enter_context((self.folder / name).open("r+b"))

            self._rows = [RowFile(opened(f"{name}.f8"), width, opened(f"{name}.crc")) for name, width in widths.items()]
            state = sampler.state
            evaluated = np.union1d(state.runs.carried, state.unevaluated()[: state.runs.evaluated])
            done = state.filled, state.filled if sampler.runs_model else evaluated
            for name, rows, slots in zip(widths, self._rows, done):
                if not all(map(rows.is_intact, slots.tolist())):
                    raise InputError(
                        f"{self.folder / name}.f8: is damaged. Restore it, or start afresh without --resume"
                    )
            before = len(state.chain_of)
            if before < sampler.settings.count:
                self._spread_rows(done, sampler.raise_count(before))
            self._store.save(self._about, sampler.state_to_save())
            yield self._rows[0], self._rows[1]

    def _spread_rows(self, slots: tuple[Indices, Indices], places: Indices) -> None:
        """Move the rows to their slots under a higher count. The last goes first, so none is overwritten."""
        for rows, own in zip(self._rows, slots):
            for slot in own[places[own] != own][::-1].tolist():
                rows.put(int(places[slot]), rows.get(slot))
            rows.sync()

    def save(self, sampler: Sampler) -> None:
        for rows in self._rows:
            rows.sync()
        self._store.save(self._about, sampler.state_to_save())

    def write(self, summary: Summary, values: RowFile, simulated: RowFile | None) -> list[Path]:
        return write_samples(
            self._stem, summary, values, (self.case.observations.names, simulated) if simulated else None
        )

    def finish(self, summary: Summary) -> None:
        state = summary.sampler.state
        ending = {
            "diagnostics": list(summary.diagnostics()),
            "findings": [*summary.advance_findings, *summary.findings()],
            "ensemble": ensemble_digest(self._stem),
        }
        if state.runs.total or state.runs.capped:  # it can go on under a higher cap or count
            about = self._about | {"ending": ending, "finished": not state.runs.capped}
            self._store.save(about, summary.sampler.state_to_save())
            return
        self._store.save(self._about | {"ending": ending, "finished": True}, SamplerState(state.chain_of[:0]))
        for path in *self.folder.glob("*.f8"), *self.folder.glob("*.crc"):
            remove_file(path)


def _fingerprint(case: Case, settings: Settings, estimate: Finished | None) -> dict[str, str]:
    hard = case.hard_data
    categories = case.categories
    parts = {flag(name): str(value) for name, value in vars(settings).items() if name not in _FREE_TO_CHANGE}
    parts["hard_data"] = digest((hard.members, hard.values) if hard else ())
    parts["the training image"] = digest(
        (categories.image, categories.image.shape, categories.values) if categories else ()
    )
    parts["the estimate"] = estimate_digest(estimate)
    return fingerprint(case) | parts


def case_parts(parts: Mapping[str, str]) -> dict[str, str]:
    """Give the case's own fingerprint, out of that of a sampling job."""
    own = ("hard_data", "the training image", "the estimate")
    return {name: value for name, value in parts.items() if not name.startswith("--") and name not in own}


def ensemble_digest(stem: Path) -> str:
    """Give the digest of an ensemble's CSV file, or nothing if there is none or it is too large to read in passing."""
    path = sample_file(stem, "csv")
    if path.is_file() and path.stat().st_size <= _MOST_DIGESTED_BYTES:
        return file_digest(path)
    return ""


def _check_disk(case: Case, settings: Settings) -> None:
    per_value = 16 if settings.format == "binary" else 25  # the samples' own file, and the rows on their way there
    needed = per_value * settings.count * len(case.parameters.names)
    free = shutil.disk_usage(case.path.parent).free
    if needed > free:
        problem = (
            f"{settings.count} samples need {needed / 2**30:.3g} GiB, but the disk has {free / 2**30:.3g} GiB free"
        )
        raise InputError(f"{case.path}: {problem}; lower --count, or use --format binary")


def _set_aside(stem: Path, store: Store, listen: Listener) -> None:
    """Move earlier samples away. The last finished ensemble is kept, and all unfinished work that cost model runs."""
    paths = [sample_file(stem, suffix) for suffix in SUFFIXES]
    outputs = [path for path in paths if path.exists()]
    unfinished = sample_file(stem, "runs.csv") in outputs and any(store.folder.glob("*.f8"))
    with suppress(InputError):  # a damaged state counts as unfinished
        saved = store.load() if unfinished else None
        if saved and saved.about["finished"]:
            unfinished = False
    if outputs:
        name = store.folder.name
        parent = store.folder.parent
        if unfinished:
            target = next_free(parent, f"unfinished-{name}")
        else:
            target = parent / f"previous-{name}"
        remove_folder(target)
        (target / parent.name).mkdir(parents=True)
        if unfinished:
            move(store.folder, target / parent.name / name)
        for path in outputs:
            move(path, target / path.name)
        what = "the earlier samples are moved to"
        if unfinished:
            what = "unfinished sampling is set aside in"
        listen(Notice(f"{what} {target}", warning=unfinished))
    remove_folder(store.folder)


def estimate_digest(estimate: Finished | None) -> str:
    """Give the digest by which samples know the estimate that they were drawn around."""
    if estimate is None:
        return digest(())
    return digest((estimate.state.values, np.array(list(estimate.state.structure.values()))))
