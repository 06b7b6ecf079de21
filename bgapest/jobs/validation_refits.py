"""`bgapest validate --refit`: a whole estimate for each fold, without that fold's data.

Each fold's search is saved in CASE.state/validation as it goes, and its predictions once it is over. So the same
command carries on where it stopped.
"""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bgapest.case.description import Case
from bgapest.core.arrays import Array, Indices, nothing
from bgapest.core.errors import plural
from bgapest.core.events import Event, Iterated, Listener, Notice, Refit
from bgapest.inversion.errors.adjustments import Adjustments
from bgapest.inversion.likelihood import Likelihood
from bgapest.inversion.method import Method
from bgapest.inversion.methods import method_of
from bgapest.inversion.problem import Problem
from bgapest.inversion.state import State, linearised
from bgapest.inversion.validation import CrossValidation
from bgapest.jobs.finished import Finished
from bgapest.jobs.problem import build_problem
from bgapest.jobs.run_options import RunOptions
from bgapest.jobs.runs import check_run_options, end_leftovers, opened_site, running
from bgapest.model.tasks import Site
from bgapest.storage.case_files import model_files_held, state_folder
from bgapest.storage.fingerprint import digest, fingerprint
from bgapest.storage.locks import locked, model_files_locked
from bgapest.storage.store import Store


@dataclass
class FoldResult:
    """What is kept of a finished fold. The field names are a saved format."""

    predicted: Array = field(default_factory=nothing)
    sds: Array = field(default_factory=nothing)
    converged: bool = False


def refitted_predictions(
    finished: Finished, folds: Mapping[Any, Indices], options: RunOptions, listen: Listener
) -> list[tuple[Array, Array]]:
    """Give each fold's predictions and their sds, from an estimate that has not seen it."""
    case = finished.case
    check_run_options(case, options)
    listen(Notice(f"--refit makes {plural(len(folds), 'whole estimate')}. --folds N sets their number."))
    predictions = []
    with ExitStack() as stack:
        folder = None
        if not options.functions:
            folder = state_folder(case.path)
            stack.enter_context(locked(case, listen))
            stack.enter_context(model_files_locked(case))
            end_leftovers(case, folder, options)
            stack.enter_context(model_files_held(case))
        site = stack.enter_context(opened_site(case, options, folder, listen))
        for number, (label, rows) in enumerate(folds.items(), 1):
            listen(Notice(f"fold {number} of {len(folds)}: {label}"))
            own = folder and _fold_folder(case, folder, rows)
            result = _refit(finished, rows, site, options, own, _without_steps(listen))
            if not result.converged:
                listen(Notice(f"the estimate without the fold {label} has not converged", warning=True))
            predictions.append((result.predicted, result.sds))
    return predictions


def _fold_folder(case: Case, folder: Path, rows: Indices) -> Path:
    """Give a folder that only this fold of this very case has."""
    limit = getattr(case.settings, method_of(case.settings).limit)
    # A setting that is off is left out, so that one which a later release adds does not lose the saved folds.
    parts = sorted((name, value) for name, value in fingerprint(case).items() if value not in ("0", "None", ""))
    own = folder / "validation" / digest((parts, limit, rows))
    own.mkdir(parents=True, exist_ok=True)
    return own


def _refit(
    finished: Finished, rows: Indices, site: Site, options: RunOptions, folder: Path | None, listen: Listener
) -> FoldResult:
    case = finished.case
    kind = method_of(case.settings)
    store = folder and Store(folder)
    saved = store and store.load()
    if saved and saved.about["finished"]:
        return saved.state(FoldResult)
    problem = build_problem(case, lambda _: None, withheld=rows)
    method = kind(problem, case.settings, saved.state(kind.state_type) if saved else None)

    with running(case, site, options, folder, folder and folder / "runs.csv", listen, keeps_jacobian=False) as runner:

        def save(state: State) -> None:
            if store:
                store.save({"finished": False}, state)
            runner.journal.clear()

        method.run(runner, listen, save)
    predicted, sds = _predict(finished.problem, method, rows)
    result = FoldResult(predicted, sds, method.stops[method.state.stop].converged)
    if store:
        store.save({"finished": True}, result)
    return result


def _predict(whole: Problem, method: Method[Any], rows: Indices) -> tuple[Array, Array]:
    """Predict the withheld rows on their fold's own linearisation. A term that only they could show stays 0."""
    state = method.state
    structure = {name: state.structure.get(name, start) for name, start in whole.structure.start.items()}
    adjustments = Adjustments()
    if state.adjustments:
        signal = state.adjustments.signal.copy()
        signal[rows] = state.simulated[rows]
        adjustments = replace(state.adjustments, signal=signal)
    linear = linearised(whole, replace(state, structure=structure, adjustments=adjustments))
    return CrossValidation(Likelihood(linear, state.offset)).predict(rows)


def _without_steps(listen: Listener) -> Listener:
    def tell(event: Event) -> None:
        if not isinstance(event, Iterated | Refit):
            listen(event)

    return tell
