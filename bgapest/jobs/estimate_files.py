"""What an estimate keeps on disk: its results as they arrive, and the saved state that it can resume from."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bgapest.case.description import Case
from bgapest.case.reader import read_case
from bgapest.core.errors import InputError
from bgapest.core.events import Event, Listener, Notice
from bgapest.core.options import flag
from bgapest.inversion.method import Method
from bgapest.inversion.methods import method_of
from bgapest.inversion.state import State
from bgapest.jobs.finished import estimate_state
from bgapest.jobs.run_options import RunOptions
from bgapest.jobs.runs import end_leftovers
from bgapest.model.copies import remove_folder
from bgapest.output.fitted import SUFFIXES as FITTED_FILES
from bgapest.output.fitted import write_fitted
from bgapest.output.record import write_record
from bgapest.output.results import ResultFiles, final_files
from bgapest.output.summary import ending_lines
from bgapest.output.totals import SUFFIX as TOTALS_FILE
from bgapest.output.totals import write_totals
from bgapest.storage.case_files import VALIDATION_FILE, WORTH_FILES, keep_scratch_jacobian, set_aside, state_folder
from bgapest.storage.fingerprint import changes, fingerprint
from bgapest.storage.locks import locked, model_files_locked
from bgapest.storage.outline import ending_of, outline_of
from bgapest.storage.store import Saved, Store
from bgapest.text.held_files import remove_file


class EstimateFiles:
    """What `estimate` asks of its files. This base keeps none."""

    folder: Path | None = None  # for the journal and the files of failed runs
    log_path: Path | None = None
    results: Sequence[Path] = ()
    had_finished = False  # the saved run had ended, and is not being taken further

    @contextmanager
    def claimed(self, options: RunOptions, listen: Listener) -> Iterator[None]:
        """Hold the files for this job alone."""
        yield

    def saved_state(self) -> State | None:
        """Give the state to resume from, if there is one."""
        raise InputError("nothing is saved with a function as the model, so there is nothing to resume")

    def are_complete(self, method: Method[Any]) -> bool:
        """Whether the saved run has finished and all its results are still there."""
        return False

    def begin(self, method: Method[Any], listen: Listener) -> None:
        """Start the files, once all checks have passed and before the first model run."""

    def note(self, event: Event) -> None:
        """Write what one of the method's events tells."""

    def save(self, state: State) -> None:
        """Save the state, after each phase."""

    def finish(self, method: Method[Any]) -> None:
        """Write the final files, after the last model run."""


class EstimateOnDisk(EstimateFiles):
    """bgaPEST 1.0's files beside the case, and the saved state in CASE.state."""

    folder: Path

    def __init__(self, case: Case) -> None:
        self.case = case
        self.folder = state_folder(case.path)
        self.log_path = case.output("runs.csv")
        self.results = final_files(case)
        if case.matrix is None:
            self.results = [*self.results, self.log_path]
        self._store = Store(self.folder)
        self._kind = method_of(case.settings)
        self._resumed = False

    @contextmanager
    def claimed(self, options: RunOptions, listen: Listener) -> Iterator[None]:
        self._store.refuse_if_newer()
        with locked(self.case, listen), model_files_locked(self.case):
            end_leftovers(self.case, self.folder, options)
            yield

    def saved_state(self) -> State | None:
        saved = self._store.load()
        if saved is None:
            return None
        self._check_unchanged(saved)
        self._resumed = True
        self.had_finished = saved.about["finished"]
        return estimate_state(saved, self.case)

    def are_complete(self, method: Method[Any]) -> bool:
        self.had_finished &= bool(method.state.stop)
        if not (self.had_finished and all(path.exists() for path in final_files(self.case))):
            return False
        write_record(self.case, method.state.history, ending_lines(self.case, method))  # a limit may have changed
        return True

    def begin(self, method: Method[Any], listen: Listener) -> None:
        case = self.case
        limit = method.limit
        self._listen = listen
        for notice in self._clear_the_way(method.state):
            listen(notice)
        self._about = {"case": fingerprint(case), "flags": dict(case.flags), "finished": False}
        self._about |= {limit: getattr(case.settings, limit), "outline": outline_of(method.problem)}
        self.save(method.state)
        self._tables = ResultFiles(case)
        self._tables.begin(method.state)

    def note(self, event: Event) -> None:
        self._tables(event)

    def save(self, state: State) -> None:
        self._store.save(self._about, state)

    def finish(self, method: Method[Any]) -> None:
        posterior = None
        if self.case.settings.posterior_cov_flag:
            posterior = method.posterior()
        if self.case.parameters.totals:
            write_totals(self.case, posterior or method.posterior(), method.state.values)
        if method.problem.errors.adapts:
            write_fitted(self.case, method.learnt(), posterior or method.posterior(), method.state.simulated)
        ending = list(ending_lines(self.case, method))
        if posterior and (remark := posterior.remark):
            ending += ["", f" WARNING: {remark}"]
            self._listen(Notice(remark, warning=True))
        self._tables.finish(method.state, posterior, ending)
        self._about |= {"finished": True, "ending": ending_of(method, self.case.output("bpr"))}
        self.save(method.state)

    def _check_unchanged(self, saved: Saved) -> None:
        changed = changes(saved.about["case"], self.case)
        limit = self._kind.limit
        if getattr(self.case.settings, limit) < saved.about.get(limit, 0):
            changed.append(f"{limit} (was {saved.about[limit]}, and may only be raised)")
        if changed:
            raise InputError(
                f"{self.case.path}: cannot resume, since this has changed: {'; '.join(changed)}. "
                "Undo the change, or start afresh without --resume"
            )

    def _clear_the_way(self, state: State) -> Iterator[Notice]:
        remove_folder(self.folder / "held")  # of a sampling job that was killed, and no longer the estimate's
        if self._resumed:
            for suffix in "bpp.fin", "bre.fin", "post.cov", TOTALS_FILE, *FITTED_FILES:
                remove_file(self.case.output(suffix))
            if not self.had_finished:  # the estimate is about to change
                for suffix in *WORTH_FILES.values(), VALIDATION_FILE:
                    remove_file(self.case.output(suffix))
            yield Notice(f"resuming {self.case.path}; iterations done: {len(state.iterations)}")
        elif moved := set_aside(self.case):
            where, finished = moved
            if finished:
                yield Notice(f"the earlier results are moved to {where}")
            else:
                text = f"unfinished work is set aside in {where}; --resume would have carried it on"
                yield Notice(text, warning=True)
        if (
            self.case.settings.deriv_mode == 0
            and self.case.matrix is None
            and (kept := keep_scratch_jacobian(self.case))
        ):
            yield Notice(f"the scratch.jco that was here is moved to {kept}")


def read_as_saved(path: Path, flags: Mapping[str, Any], read: Callable[..., Case] = read_case) -> Case:
    """Read the case under the flags that its saved run had. A flag given now must agree with that run."""
    saved = Store(state_folder(path)).load(large=())
    if saved is None:
        return read(path, flags)
    for name, value in flags.items():
        if (was := saved.about["case"].get(name, str(value))) != str(value):
            raise InputError(
                f"{path}: cannot resume with {flag(name)} {value}, since the saved run has {name}={was}. "
                "Leave the flag out, or start afresh without --resume"
            )
    return read(path, saved.about.get("flags", {}) | dict(flags))
