"""The job behind `bgapest validate`: leave data out, fold by fold, and say whether the limits held."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bgapest.case.description import Case
from bgapest.core.errors import InputError, listed
from bgapest.core.events import Listener, Notice
from bgapest.core.table import Table
from bgapest.inversion.coverage import TOO_NARROW, Coverage, coverages
from bgapest.inversion.likelihood import Likelihood
from bgapest.inversion.state import linearised
from bgapest.inversion.validation import CrossValidation
from bgapest.jobs.finished import Finished
from bgapest.jobs.folds import fold_labels, folds_of, given_labels, usual_way
from bgapest.jobs.resources import refuse_whole_system
from bgapest.jobs.run_options import RunOptions
from bgapest.jobs.validation_refits import refitted_predictions
from bgapest.output.ensembles import refuse_foreign_table, write_columns
from bgapest.storage.case_files import VALIDATION_FILE

_HEADINGS = ("name", "fold", "measured", "predicted", "sd")
_SHOWN = 20  # parts, on the screen


def validate(
    finished: Finished, flags: Mapping[str, Any], options: RunOptions, listen: Listener, labels: Any = None
) -> Table:
    """Predict each counted observation without its fold. `labels` are the user's own folds, in place of `by`."""
    observed = finished.problem.observed
    way = flags.get("by") or usual_way(observed)
    _check_flags(flags, options, way, labels is not None)
    if labels is None:
        labels = fold_labels(observed, way, flags.get("folds"), flags.get("seed", 0))
    else:
        labels = given_labels(observed, labels)
        way = "the labels given"
    folds = folds_of(observed, labels)

    predicted, sds = np.full((2, len(observed.values)), np.nan)
    if flags.get("refit"):
        predictions = refitted_predictions(finished, folds, options, listen)
    else:
        linear = linearised(finished.problem, finished.state)
        refuse_whole_system("a validation without --refit", linear)
        closed_form = CrossValidation(Likelihood(linear, finished.state.offset))
        predictions = [closed_form.predict(rows) for rows in folds.values()]
    for rows, prediction in zip(folds.values(), predictions):
        predicted[rows], sds[rows] = prediction

    results = coverages(observed, predicted, sds)
    listen(Notice("\n".join([f"Left out by {way}, in {len(folds)} folds.", *_summary(results)])))
    unknown = [label for label, rows in folds.items() if np.isnan(predicted[rows[0]])]
    for text in _warnings(finished, results, unknown):
        listen(Notice(text, warning=True))
    used = observed.used
    names = np.array(finished.case.observations.names.tolist(), object)[used].tolist()
    numbers = dict(zip(_HEADINGS[2:], (observed.values[used], predicted[used], sds[used])))
    return Table({"name": names, "fold": labels}, numbers)


def refuse_foreign_file(case: Case) -> None:
    """Refuse to go on if the table's name is taken by a file of the user's."""
    refuse_foreign_table(case.output(VALIDATION_FILE), _HEADINGS)


def write_validation(case: Case, table: Table, listen: Listener) -> None:
    """Write the table beside the case."""
    write_columns(case.output(VALIDATION_FILE), table.labels, table.numbers)
    listen(Notice(f"Files: {case.output(VALIDATION_FILE)}"))


def _check_flags(flags: Mapping[str, Any], options: RunOptions, way: str, has_labels: bool) -> None:
    if has_labels and flags.keys() & {"folds", "seed"}:
        raise InputError("folds and seed have no use beside labels of your own; leave them out")
    is_dealt = way == "random" or (way != "time" and "folds" in flags)
    if "seed" in flags and not is_dealt:
        raise InputError(f"--seed has no use here, since the folds by {way} are not random; leave it out")
    if not flags.get("refit") and options != RunOptions():
        raise InputError("without --refit no model run is made, so leave out the model and the options for its runs")


def _summary(results: list[Coverage]) -> Iterator[str]:
    if not results:
        return
    shown = results
    if len(results) > _SHOWN:
        shown = [one for one in results if not one.part.startswith("group ") or one.verdict == TOO_NARROW][:_SHOWN]
    width = max(len(one.part) for one in shown)
    yield f"  {'':{width}}{'readings':>10}{'inside 2 sd':>13}{'typical miss':>14}  limits"
    for one in shown:
        yield f"  {one.part:{width}}{one.count:10}{one.inside:13.0%}{one.score:11.2f} sd  {one.verdict}"
    if len(shown) < len(results):
        yield f"The report has {len(results) - len(shown)} more groups."
    yield "About 95% should lie inside, with a typical miss of 1 sd."


def _warnings(finished: Finished, results: list[Coverage], unknown: list[Any]) -> Iterator[str]:
    if not finished.method.stops[finished.state.stop].converged:
        yield "the estimate has not converged, so this validation may not hold for the one that does"
    if unknown:
        yield f"the fold(s) {listed(unknown)} cannot be predicted, since the other data leave an unknown mean open"
    narrow = [f"{one.part} ({one.inside:.0%} inside)" for one in results if one.verdict == TOO_NARROW]
    if narrow:
        remedy = "estimate again with --errors fitted"
        if finished.problem.errors.is_fitted:
            remedy = "see which readings miss, and check the model and the prior there"
        yield f"the limits are too narrow for {listed(narrow)}; {remedy}"
