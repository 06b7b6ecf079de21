"""The job behind `bgapest report`: gathers what a run's files tell, and more from its case and its saved state."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.case.description import Case, case_name
from bgapest.case.reader import find_case, read_case
from bgapest.core.arrays import Array, ByteStrings, Mask
from bgapest.core.errors import BgapestError, InputError, NewerFormat
from bgapest.core.events import Iteration, Listener, Notice
from bgapest.core.no_data import flagged, without_flags
from bgapest.core.structure import SIG
from bgapest.inversion.chi_square import ChiSquare
from bgapest.inversion.coverage import coverages
from bgapest.inversion.errors.unfitted import unfitted_notices
from bgapest.jobs.finished import Finished, estimate_state
from bgapest.jobs.forecast.files import current_forecasts
from bgapest.jobs.inactive_cells import inactive_parameters
from bgapest.jobs.modflow_case import layout_of
from bgapest.jobs.problem import error_model, observed_of
from bgapest.jobs.report_flow import cell_grids, flow_of
from bgapest.jobs.report_views import views_of
from bgapest.jobs.stale_samples import is_edited, outdated, saved_sampling
from bgapest.model.run_log import logged_runs
from bgapest.modflow.exporting import boundary_places, cell_outlines
from bgapest.modflow.layout import Layout
from bgapest.output.sample_results import sample_file
from bgapest.pest.ensembles import read_ensemble
from bgapest.report.contents import (
    AssociationView,
    Contents,
    Ensemble,
    Fit,
    FittedErrors,
    MapFeatures,
    RunHistory,
    WorthTables,
)
from bgapest.report.records import read_record, read_sampling_record
from bgapest.report.result_tables import ResultTable, read_table
from bgapest.report.sections import build_page
from bgapest.storage.case_files import VALIDATION_FILE, WORTH_FILES, state_folder
from bgapest.storage.fingerprint import changes
from bgapest.storage.outline import record_digest
from bgapest.storage.store import Saved, Store
from bgapest.text.encoding import decode, read_plain
from bgapest.text.paths import locate, replacing
from bgapest.text.spreadsheets import read_spreadsheet

_SCALED_BYTES = 2**27  # of an ensemble file
_SCALED_SAMPLES = 1000
_MOST_ENSEMBLES = 6
_MOST_SPREADS = 3000  # points of hydrographs that get a band
_MOST_FORECASTS = 300  # that get an sd, unless the case names more
_PRINTED = 1e-7  # the relative rounding of the tables
_MOST_TABLE_ROWS = 10**6


def report(name: str, figures: str | None, listen: Listener, may_run: bool = True) -> None:
    """Write the report of the case `name`. `figures` is a file format, in which each figure is saved too.

    If it `may_run`, an imported simulation is run once at the estimate, unless that has been done.
    """
    name = re.sub(r"(?i)\.bpr$", "", name)
    try:
        path = find_case(name)
    except InputError:  # the outputs alone will do
        path = locate(re.sub(r"(?i)\.bgp$", "", name) + ".bpr", Path()).with_suffix(".bgp")
    gatherer = _Gatherer(path)
    target = gatherer.file("report.html")
    if target.is_file() and b"<title>bgapest report: " not in read_plain(target)[:2000]:
        raise InputError(f"{target}: exists, and is not a report of bgapest's; move it away")
    contents = gatherer.gather()
    gatherer.add_flow(may_run, listen)
    page = build_page(contents, gatherer.file("figures") / f"figure.{figures}" if figures else None)
    with replacing(gatherer.file("report.html")) as file:
        file.write(page.html())
    text = f"Wrote {gatherer.file('report.html')}"
    if figures:
        text += f", and its figures in {gatherer.file('figures')}"
    listen(Notice(text))


class _Gatherer:
    """The reader of a report's contents, from whichever of a case's files are there."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.contents = Contents(case_name(path))
        self.case: Case | None = None
        self.saved: Finished | None = None
        self._stored: Saved | None = None

    def file(self, suffix: str) -> Path:
        """Give the path of one of the case's files."""
        return locate(f"{case_name(self.path)}.{suffix}", self.path.parent)

    def gather(self) -> Contents:
        """Read all that there is."""
        stems = sorted(self.path.parent.glob("*.samples.rec"))
        stems = [
            path.with_suffix("")
            for path in stems
            if re.fullmatch(rf"{re.escape(self.contents.name)}(\.[\w-]+)?\.samples\.rec", path.name)
        ]
        if not self.file("bpr").exists() and not stems:
            raise InputError(
                f"{self.file('bpr')}: there is no such record, so nothing to report; first run `bgapest {self.path}`"
            )
        self._read_case()
        if self.file("bpr").exists():
            self._read_run(self._saved_history() or self._recorded_history())
        self._read_forecasts()
        self._read_worth()
        self._read_validation()
        self._read_ensembles(stems[:_MOST_ENSEMBLES])
        return self.contents

    def add_flow(self, may_run: bool, listen: Listener) -> None:
        """Add the heads, the budget and the whole series of an imported simulation, or say why they are missing."""
        if not (self._layout and self.saved and self.saved.state.stop and self.contents.over):
            return
        missing = "There are no head contours, water budget or whole series"
        try:
            self.contents.flow = flow_of(self.saved, self._layout, may_run, listen)
        except BgapestError as error:
            self.contents.notes.append(f"{missing}, since the estimate could not be run: {error}.")
            listen(Notice(self.contents.notes[-1]))
        else:
            if not self.contents.flow:
                self.contents.notes.append(f"{missing}, since --no-run was given.")

    def _read_forecasts(self) -> None:
        if self._layout:
            self.contents.grids = cell_grids(self._layout)
        if self.saved and self.saved.state.stop:
            forecasts, notes = current_forecasts(self.saved)
            self.contents.outlooks = [outlook for forecast in forecasts for outlook in forecast.outlooks]
            self.contents.notes += notes

    def _read_case(self) -> None:
        saved = None
        notes = self.contents.notes
        for _ in range(3):  # a run in progress may replace its files meanwhile
            try:
                saved = self._stored = Store(state_folder(self.path)).load(large=("jacobian",), mapped=True)
                break
            except NewerFormat:
                raise
            except InputError:
                continue
        try:
            self.case = read_case(self.path, saved.about.get("flags", {}) if saved else {}, read_plain(self.path))
        except InputError as error:
            notes.append(f"Coordinates and weights are not known, since the control file cannot be read: {error}")
            return
        if saved and (changed := changes(saved.about["case"], self.case, with_model=False)):
            self.contents.changed = "; ".join(changed)
        elif saved and "jacobian" in saved.values:
            self.saved = Finished(self.case, estimate_state(saved, self.case))

    def _saved_history(self) -> RunHistory | None:
        """Read the run's history from the saved state, if that belongs to the run whose files these are."""
        if not (self._stored and "outline" in self._stored.about):
            return None
        outline = self._stored.about["outline"]
        ending = self._stored.about.get("ending")
        if ending and record_digest(self.file("bpr")) != ending["record_digest"]:
            return None
        if not ending and self.file("bpp.fin").exists():
            return None
        iterations: list[Iteration] = []
        structure = {name: [(0, value)] for name, value in outline["structure"].items()}
        for entry in self._stored.values["history"]:
            if isinstance(entry, Iteration):
                iterations.append(entry)
            else:
                for values, value in zip(structure.values(), entry.structure.values()):
                    values.append((len(iterations), value))
        fit_test = None
        if ending and "fit_test" in ending:
            fit_test = ChiSquare(**ending["fit_test"])
        elif ending:  # format 2 had it in the record alone
            fit_test = read_record(self.file("bpr")).fit_test
        ending = ending or {"converged": False, "reason": "", "findings": []}
        warnings = [finding.text for finding in ending["findings"]]
        return RunHistory(
            iterations, structure, outline["unknown_means"], ending["converged"], ending["reason"], warnings, fit_test
        )

    def _recorded_history(self) -> RunHistory:
        history = read_record(self.file("bpr"))
        drift = len(self.case.parameters.covariate_names) if self.case else 0
        return replace(history, unknown_means=history.unknown_means + drift)

    def _read_run(self, history: RunHistory) -> None:
        contents = self.contents
        steps = [f"{step.outer}_{step.inner}" for step in history.iterations]
        over = self.file("bpp.fin").exists() and bool(steps)
        if over and self.file(f"bpp.{steps[-1]}").exists():  # 1.0 leaves an earlier run's final files in place
            final, last = (read_table(self.file(f"bpp.{step}"), 3).numbers[0] for step in ("fin", steps[-1]))
            over = bool(self.saved and self.saved.state.stop) or np.array_equal(final, last)
        contents.history = history
        contents.over = over
        contents.runs = logged_runs(self.file("runs.csv"))
        if over:
            steps.append("fin")
        contents.step = next((step for step in reversed(steps) if self.file(f"bpp.{step}").exists()), "0")
        if self.file(f"bpp.{contents.step}").exists():
            self._read_estimate()
        if self.file(f"bre.{contents.step}").exists():
            self._read_fit(history)

    def _read_estimate(self) -> None:
        """Read the parameters' values, and give each association its part of them."""
        contents = self.contents
        table = read_table(self.file(f"bpp.{contents.step}"), 3)
        if self.case and len(table.names) != len((self.case.listing or self.case.parameters).names):
            contents.notes.append("The control file has other parameters than the results, so it is not used.")
            self.case = None
            self.saved = None
        estimated: Mask | slice = slice(None)
        if self.case and self.case.listing:
            estimated = self.case.listing.estimated
        values, *written_limits = (column[estimated] for column in table.numbers)
        sd, limits = self._uncertainty(values, written_limits)
        if self.saved and self.saved.case.matrix is not None and (remark := self.saved.posterior.remark):
            contents.notes.append(f"{remark[0].upper()}{remark[1:]}.")
        active_bounds = self._active_bounds(values)
        for field, rows in self._blank_fields() or _fields_by_label(table):
            field = replace(field, values=values[rows])
            if limits:
                field = replace(field, limits=(limits[0][rows], limits[1][rows]))
            if sd is not None:
                field = replace(field, sd=sd[rows])
            if active_bounds is not None:
                field = replace(field, active_bounds=active_bounds[rows])
            contents.fields.append(field)

    def _uncertainty(self, values: Array, written_limits: list[Array]) -> tuple[Array | None, list[Array]]:
        """Give the sd and the two limits: from the table's own limits, or else from the saved state."""
        case = self.case
        limits = written_limits if len(written_limits) == 2 else []
        if case and limits and not case.bounds:  # bounds would have cut the limits
            forward = case.transform.forward
            return (forward(limits[1]) - forward(values)) / 2, limits
        if self.saved:
            with suppress(BgapestError):
                sd = np.sqrt(self.saved.as_reported().variances())
                return sd, limits or list(self.saved.problem.limits(values, sd))
        if not limits:
            hint = " (posterior_cov_flag=1 asks for it)" if self.contents.over else ""
            self.contents.notes.append(f"No uncertainty is shown, since the run has written none{hint}.")
        return None, limits

    def _active_bounds(self, values: Array) -> Array | None:
        """Give +1 at a lower bound and -1 at an upper one, or None if the case has no bounds."""
        if not (self.case and self.case.bounds):
            return None
        if self.saved and len(self.saved.method.active_bounds):
            return self.saved.method.active_bounds
        at_lower = np.isclose(values, self.case.bounds.lower, _PRINTED, 0)
        at_upper = np.isclose(values, self.case.bounds.upper, _PRINTED, 0)
        return at_lower.astype(float) - at_upper

    def _blank_fields(self) -> list[tuple[AssociationView, Array]]:
        """Give each association without its values, with its rows among the estimated parameters."""
        if not self.case:
            return []
        parameters = self.case.parameters
        names = np.array(self.case.parameters.names.tolist(), object)
        blanks = []
        views = [(one, *view) for one in self.case.associations for view in views_of(one, parameters.coordinates)]
        for one, label, rows, points in views:
            groups = np.unique(parameters.group[one.members])
            group = "value"
            if len(groups) == 1:
                group = parameters.group_names[groups[0]]
            field = AssociationView(label, names[rows].tolist(), one.transform, points, group)
            field = replace(field, outlines=self._outlines(parameters.names.words[rows]))
            if parameters.prior_mean is not None and np.isfinite(parameters.prior_mean[rows]).all():
                field = replace(field, prior=parameters.prior_mean[rows])
            if self._inactive[rows].any() and not self._inactive[rows].all():
                field = replace(field, inactive=self._inactive[rows])
            blanks.append((field, rows))
        return blanks

    def _read_fit(self, history: RunHistory) -> None:
        """Read the modelled and measured values. The case adds their errors, places and times."""
        table = read_table(self.file(f"bre.{self.contents.step}"), 2)
        groups = np.array(list(map(decode, table.labels[0].tolist())))
        fit = Fit(
            table.names.tolist(), groups, table.numbers[0], table.numbers[-1], None, history.iterations[-1].misfit
        )
        case = self.case
        if case and len(case.observations.names) == len(table.names):
            observations = case.observations
            stated = error_model(case).stated().at({SIG: history.sig})
            sds = np.full(len(table.names), np.inf)
            sds[stated.observed.used] = stated.stated_sds
            if self.saved and self.saved.problem.errors.is_fitted:
                sds = np.nan_to_num(self.saved.learnt.error_sds, nan=np.inf)
                self._read_errors(self.saved)
            as_met = stated.observed.as_met(fit.modelled)
            fit = replace(
                fit,
                names=observations.names.tolist(),
                errors=sds,
                misfit=stated.misfit(as_met),
                is_met=as_met != fit.modelled,
                forecasts=_forecasts(case),
                named=len(observations.named_forecasts),
                places=observations.places,
                times=observations.times,
            )
            if observations.sites:
                fit = replace(fit, sites=np.array(observations.sites.tolist()))
            fit = replace(fit, spreads=self._spreads(fit))
            self.contents.map_features = self._map_features(case)
        self.contents.fit = fit

    def _spreads(self, fit: Fit) -> tuple[Array, Array] | None:
        """Give the prior and posterior sd of the forecasts and the hydrographs' points, and NaN for all others."""
        wanted = np.array(fit.forecasts[: max(fit.named, _MOST_FORECASTS)], int)
        if fit.sites is not None and fit.times is not None and len(set(fit.sites)) < len(fit.sites):
            wanted = np.append(wanted, np.flatnonzero(np.isfinite(fit.times))[:_MOST_SPREADS])
        wanted = np.unique(wanted)
        if not (self.saved and len(wanted)):
            return None
        prior, posterior = np.full((2, len(fit.names)), np.nan)
        try:
            prior[wanted], posterior[wanted] = self.saved.posterior.predictive(wanted)
        except BgapestError:
            return None
        return prior, posterior

    def _map_features(self, case: Case) -> MapFeatures:
        places = case.observations.places
        layout = self._layout
        if places is not None:
            places = np.unique(places[np.isfinite(places).all(axis=1) & (case.observations.weights > 0)], axis=0)
        if layout:
            return MapFeatures(places, boundary_places(layout), layout.time_unit)
        return MapFeatures(places)

    @cached_property
    def _layout(self) -> Layout | None:
        with suppress(InputError):
            if self.case:
                return layout_of(self.case)
            return None
        return None

    @cached_property
    def _inactive(self) -> Mask:
        assert self.case
        return inactive_parameters(self.case)

    def _outlines(self, names: ByteStrings) -> Array | None:
        if self._layout:
            return cell_outlines(self._layout, names)
        return None

    def _read_worth(self) -> None:
        paths = [self.file(suffix) for suffix in WORTH_FILES.values()]
        if all(path.exists() for path in paths) and self.contents.over:
            worth = self.contents.worth = WorthTables(*map(_table_rows, paths, (3, 3, 1)))
            if fit := self.contents.fit:
                candidates = {row[0] for row in worth.table if row[1] == "candidate"}
                kept = [
                    row
                    for place, row in enumerate(fit.forecasts)
                    if place < fit.named or fit.names[row] not in candidates
                ]
                self.contents.fit = replace(fit, forecasts=kept)

    def _read_errors(self, finished: Finished) -> None:
        learnt = finished.learnt
        notes = [notice.text for notice in unfitted_notices(finished.problem.errors)]
        self.contents.errors = FittedErrors(learnt.groups, learnt.outliers, notes)

    def _read_validation(self) -> None:
        path = self.file(VALIDATION_FILE)
        if not (self.case and self.contents.over and path.exists()):
            return
        observed = observed_of(self.case)
        rows = _table_rows(path, 2)
        if len(rows) != len(observed.used):
            self.contents.notes.append(f"{path.name} has other observations than the case, so it is not shown.")
            return
        predicted, sds = np.full((2, len(observed.values)), np.nan)
        predicted[observed.used], sds[observed.used] = np.array([row[3:5] for row in rows]).T
        self.contents.validation = coverages(observed, predicted, sds)
        self.contents.folds = len({row[1] for row in rows})

    def _read_ensembles(self, stems: list[Path]) -> None:
        evaluated = all(sample_file(stem, "obs.csv").exists() for stem in stems)
        self.contents.scaled_on = "parameters, in estimation space"
        if evaluated:
            self.contents.scaled_on = "simulated observations"
        width = 0
        for stem in stems:
            names, headings, table = read_ensemble(sample_file(stem, "stats.csv"))
            fits = self.case is not None and names == self.case.parameters.names.tolist()
            if fits:
                blanks = self._blank_fields()
            else:
                blanks = [(AssociationView("all", names, "", None), np.arange(len(names)))]
            fields = [replace(field, sampled=dict(zip(headings, table[rows].T))) for field, rows in blanks]
            simulated = _read_if_small(stem, "obs.csv")
            cloud = None
            if scaled := simulated if evaluated else _read_if_small(stem, "bin", "csv"):
                cloud = scaled[1][:: len(scaled[1]) // _SCALED_SAMPLES + 1]
                if self.case and fits and not evaluated:
                    cloud = self.case.transform.forward(cloud)
                if evaluated:
                    cloud = without_flags(cloud)
                width = width or cloud.shape[1]
                if cloud.shape[1] == width:
                    cloud = cloud[np.isfinite(cloud).all(axis=1)]
                else:
                    cloud = None
            forecasts = []
            if self.case and simulated:
                forecasts = _sampled_forecasts(self.case, *simulated)
            self.contents.ensembles.append(Ensemble(stem.name, *self._sampling_ending(stem), fields, cloud, forecasts))

    def _sampling_ending(self, stem: Path) -> tuple[list[tuple[str, str]], list[str]]:
        """Give an ensemble's diagnostics and warnings: from its saved state, or else from its record."""
        saved = saved_sampling(self.path, self.contents.name, stem)
        if not (saved and (ending := saved.about.get("ending"))):
            return read_sampling_record(sample_file(stem, "rec"))
        warnings = [finding.text for finding in ending["findings"]]
        if reason := outdated(saved, self.case, self.saved):
            warnings.append(f"these samples {reason}")
        if is_edited(saved, stem):
            warnings.append(
                f"{stem.name}.csv has been edited, but the figures here are of the samples as they were drawn"
            )
        return ending["diagnostics"], warnings


def _fields_by_label(table: ResultTable) -> list[tuple[AssociationView, Array]]:
    """Give the associations as far as a `.bpp` table alone tells them, each with its rows."""
    labels = table.labels[1]
    fields = []
    for label in dict.fromkeys(labels.tolist()):
        rows = labels == label
        names = list(map(decode, table.names.words[rows]))
        fields.append((AssociationView(re.sub(r"\W", "", decode(label)), names, "", None), rows))
    return fields


def _read_if_small(stem: Path, *suffixes: str) -> tuple[list[str], Array] | None:
    """Read the columns' names and the values, from the first of these files that is small enough."""
    for path in (sample_file(stem, suffix) for suffix in suffixes):
        if path.exists() and path.stat().st_size <= _SCALED_BYTES:
            return read_ensemble(path)[1:]
    return None


def _sampled_forecasts(case: Case, names: list[str], table: Array) -> list[tuple[object, ...]]:
    """Give each forecast's statistics over the samples that have a value, and the number in which it is dry."""
    table = table[np.isfinite(table).all(axis=1)]
    if names != case.observations.names.tolist() or len(table) < 2:
        return []
    rows: list[tuple[object, ...]] = []
    for forecast in _forecasts(case):
        values = table[:, forecast]
        wet = values[~flagged(values)]
        figures = [np.nan] * 4
        if len(wet) > 1:
            figures = [wet.mean(), wet.std(ddof=1), *np.percentile(wet, [2.5, 97.5])]
        rows.append((names[forecast], *figures, len(values) - len(wet)))
    return rows


def _forecasts(case: Case) -> list[int]:
    """Give the positions of all forecasts, the named ones first."""
    observations = case.observations
    return list(
        dict.fromkeys([*observations.named_forecasts.tolist(), *np.flatnonzero(observations.weights == 0).tolist()])
    )


def _table_rows(path: Path, texts: int) -> list[tuple[Any, ...]]:
    """Read a table of data worth or of a validation, whose first `texts` columns are text."""
    rows = islice(read_spreadsheet(path, ",", may_be_empty=True).rows(), _MOST_TABLE_ROWS)
    return [(*cells[:texts], *(float(text or "nan") for text in cells[texts:])) for _, cells in rows]
