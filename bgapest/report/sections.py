"""The report, from its verdict down."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import plural
from bgapest.core.structure import SIG
from bgapest.inversion.chi_square import FITTED_SIG, chi_square
from bgapest.report.charts import history_chart, scaling_plot
from bgapest.report.contents import AssociationView, Contents, Fit, MapFeatures, RunHistory
from bgapest.report.errors import errors_section, validation_section
from bgapest.report.flow import flow_section
from bgapest.report.forecasts import outlooks_section
from bgapest.report.maps import Quantity, curve, maps, varying_axes
from bgapest.report.observations import fit_section, forecast_section, worth_section
from bgapest.report.page import Page
from bgapest.sampling.mds import classical_mds
from bgapest.sampling.samplers import SAMPLERS

_MOST_FIELDS = 12
_FEW = 12  # parameters that read better in a table
_SD_OF = {"log": "sd of ln p", "power": "sd, transformed"}


def build_page(contents: Contents, figures: Path | None) -> Page:
    """Build the whole report: the forecasts, then how well the model fits, then the estimate and how it was found."""
    page = Page(f"bgapest report: {contents.name}", figures)
    features = contents.map_features
    unknown_means = bool(contents.history and contents.history.unknown_means)
    _verdict(page, contents)
    if contents.outlooks:
        outlooks_section(page, contents.outlooks, contents.grids, features)
    elif contents.fit:
        forecast_section(page, contents.fit, unknown_means, contents.flow, "Forecasts")
    if contents.flow:
        flow_section(page, contents.flow, contents.grids, features)
    if contents.fit:
        fit_section(page, contents.fit, features, contents.flow)
        if contents.errors:
            errors_section(page, contents.errors)
        if contents.validation:
            validation_section(page, contents.validation, contents.folds)
    if contents.fields:
        page.heading("Estimate and uncertainty" if contents.over else f"Values at iteration {contents.step}")
        for field in _shown(page, contents.fields):
            _estimate(page, field, features)
        _bounds(page, contents.fields)
    if contents.fit and contents.outlooks:
        forecast_section(page, contents.fit, unknown_means, contents.flow, "The case's own forecasts")
    if contents.fit and contents.worth:
        worth_section(page, contents.worth, contents.fit, features)
    if contents.ensembles:
        _samples(page, contents)
    if contents.history and contents.history.iterations:
        _progress(page, contents.history)
    return page


def _verdict(page: Page, contents: Contents) -> None:
    history = contents.history
    fit = contents.fit
    count = len(history.iterations) if history else 0
    after = f"After {plural(count, 'iteration')}"
    if not history:
        page.verdict(True, "Samples only.", "This case has no estimate.")
    elif not contents.over:
        page.verdict(
            False,
            "Not finished.",
            f"{after}, the run is still going, was stopped or has failed. All below is provisional.",
        )
    else:
        page.verdict(
            history.converged, "Converged." if history.converged else "Not converged.", f"{after}, {history.reason}."
        )
    if contents.changed:
        page.verdict(
            False, "The case has changed since this run,", f"so do not trust what rests on {contents.changed}."
        )
    elif history and fit and count:
        _fit_verdict(page, history, fit)
    for warning in history.warnings if history else ():
        page.verdict(False, "Warning:", f"{warning}.")
    if contents.runs:
        total, failed = contents.runs
        page.paragraph(f"The estimate took {plural(total, 'run')} of the model's commands, of which {failed} failed.")
    for note in contents.notes:
        page.paragraph(note, "note")


def _fit_verdict(page: Page, history: RunHistory, fit: Fit) -> None:
    """Give the run's own chi-square test. Only for a run that has given none is it worked out here."""
    counted = len(fit.names)
    if fit.errors is not None:
        counted = int(np.isfinite(fit.errors).sum())
    test = history.fit_test
    if test is None:
        remarks = []
        if len({value for _, value in history.structure.get(SIG, [])}) > 1:
            remarks.append(FITTED_SIG)
        if fit.errors is None:
            remarks.append("That takes every observation to count.")
        objective = fit.misfit + history.iterations[-1].regularisation
        test = chi_square(objective, counted, history.unknown_means, remarks)
    sentences = [
        f"The residuals are {np.sqrt(2 * fit.misfit / counted):.2f} times their stated error (RMS).",
        f"Twice the objective is {test.statistic:.4g}, which is the chi-square; about {test.freedom} is expected.",
        *test.remarks,
    ]
    page.verdict(test.passed, f"{test.verdict.capitalize()}.", " ".join(sentences))


def _progress(page: Page, history: RunHistory) -> None:
    page.heading("Progress")
    page.figure(
        history_chart(history), "progress", "Phi, and any structural parameters that were estimated, by iteration."
    )
    rows = [(name, entries[0][1], entries[-1][1]) for name, entries in history.structure.items()]
    page.table(["structural parameter", "start", "latest"], rows, len(rows))


def _shown(page: Page, fields: list[AssociationView]) -> list[AssociationView]:
    """Choose the associations to show. Small ones all go into tables, and the first large ones into figures."""
    large = [field for field in fields if len(field.names) > _FEW]
    if len(large) > _MOST_FIELDS:
        page.paragraph(f"Of {len(large)} large associations, the first {_MOST_FIELDS} are drawn.", "note")
    left_out = {field.label for field in large[_MOST_FIELDS:]}
    return [field for field in fields if field.label not in left_out][:200]


def _estimate(page: Page, field: AssociationView, features: MapFeatures) -> None:
    assert field.values is not None
    axes = varying_axes(field.points)
    name = f"estimate-{_stem(field)}"
    log = field.transform == "log"
    level = ""
    if field.points is not None and field.points.shape[1] == 3 and 2 not in axes and field.outlines is None:
        level = f", at x3 = {field.points[0, 2]:g}"
    group = f" ({field.group})" if field.group != "value" else ""
    page.heading(f"Association {field.label}{group}: {plural(len(field.names), 'parameter')}{level}", 3)
    if len(field.names) > _FEW:
        page.paragraph(f"From {field.names[0]} to {field.names[-1]}.", "note")
    else:
        limits = field.limits or (np.full(len(field.names), np.nan),) * 2
        page.table(["parameter", "estimate", "lower 95%", "upper 95%"], zip(field.names, field.values, *limits))
    line = Quantity("estimate", field.group, field.values, log=log)
    if field.points is not None and (len(axes) > 1 or field.outlines is not None):
        quantities = [replace(line, span=_span_if_flat(field.values) if log else None)]
        if field.sd is not None:
            measure = _SD_OF.get(field.transform, "sd")
            quantities.append(Quantity("uncertainty", measure, field.sd, "cividis", span=_span_if_flat(field.sd)))
        if field.active_bounds is not None and field.active_bounds.any():
            quantities.append(
                Quantity("active bounds", "-1 lower, 1 upper", -field.active_bounds, "PuOr", span=(-1.5, 1.5))
            )
        caption = "The estimate" + (", and its posterior standard deviation." if field.sd is not None else ".")
        page.figure(maps(field.points, _blanked(quantities, field), field.outlines, features), name, caption)
        if (
            log
            and field.prior is not None
            and (field.prior != 1).any()
            and not _span_if_flat(field.values / field.prior)
        ):
            ratios = field.values / field.prior
            reach = max(float(np.exp(np.abs(np.log(ratios)).max())), 2)
            change = Quantity("estimate over prior", "factor", ratios, "RdBu_r", True, (1 / reach, reach))
            figure = maps(field.points, _blanked([change], field), field.outlines, features)
            page.figure(figure, f"{name}-change", "What the data have done: red is above the prior, and blue under it.")
    elif axes or len(field.names) > _FEW:
        if field.active_bounds is None:
            marked = None
        else:
            marked = field.active_bounds != 0
        page.figure(
            curve(field.points, line, field.limits, marked),
            name,
            "The estimate and its 95% limits." if field.limits else "The estimate.",
        )


def _bounds(page: Page, fields: list[AssociationView]) -> None:
    bounded = [
        (field.names, field.active_bounds, field.values)
        for field in fields
        if field.active_bounds is not None and field.values is not None
    ]
    if bounded:
        count = sum(int(np.count_nonzero(active_bounds)) for _, active_bounds, _ in bounded)
        page.heading("Active bounds")
        page.paragraph(
            f"Parameters at a bound: {count}. All 95% limits are cut to the bounds; samples give the bounded posterior."
        )
        rows = (
            (names[i], "lower" if active_bounds[i] > 0 else "upper", values[i])
            for names, active_bounds, values in bounded
            for i in np.flatnonzero(active_bounds)
        )
        if count:
            page.table(["parameter", "bound", "value"], rows, count)


def _samples(page: Page, contents: Contents) -> None:
    page.heading("Samples")
    for number, ensemble in enumerate(contents.ensembles, 1):
        page.heading(ensemble.name, 3)
        for warning in ensemble.warnings:
            page.verdict(False, "Warning:", f"{warning}.")
        page.table(["diagnostic", "value"], _meaningful(ensemble.diagnostics))
        if ensemble.forecasts:
            headings = ["forecast", "mean", "sd", "2.5%", "97.5%", "dry samples, left out"]
            if not any(row[-1] for row in ensemble.forecasts):
                headings.pop()
            page.table(headings, [row[: len(headings)] for row in ensemble.forecasts], len(ensemble.forecasts))
        for field in _shown(page, ensemble.fields):
            _sampled(page, field, f"samples{number}-{_stem(field)}")
    clouds = {ensemble.name: ensemble.cloud for ensemble in contents.ensembles if ensemble.cloud is not None}
    if sum(map(len, clouds.values())) > 2:
        sources = [name for name, cloud in clouds.items() for _ in cloud]
        figure = scaling_plot(*classical_mds(np.vstack(list(clouds.values()))), sources)
        page.figure(figure, "scaling", f"Each point is a sample; distances are between their {contents.scaled_on}.")


def _meaningful(diagnostics: list[tuple[str, str]]) -> list[tuple[str, str]]:
    """Leave out the R-hat that an older record gives for independent samples."""
    sampler = SAMPLERS.get(next((value for title, value in diagnostics if title == "Sampler"), ""))
    return [entry for entry in diagnostics if "R-hat" not in entry[0] or not sampler or sampler.is_chain]


def _sampled(page: Page, field: AssociationView, name: str) -> None:
    columns = field.sampled
    log = field.transform == "log"
    if field.points is not None and len(varying_axes(field.points)) > 1:
        chances = [
            Quantity(key.replace("_", " of facies "), "probability", values, "cividis", span=(0, 1))
            for key, values in columns.items()
            if key.startswith("prob")
        ]
        quantities = chances[-3:] or [
            Quantity("mean of the samples", field.group, columns["mean"], log=log),
            Quantity("their spread", "sd, in physical units", columns["sd"], "cividis", log),
        ]
        page.figure(
            maps(field.points, _blanked(quantities, field), field.outlines),
            name,
            f"The samples of association {field.label}.",
        )
    elif len(field.names) > _FEW:
        figure = curve(
            field.points,
            Quantity("median of the samples", field.group, columns["q50"], log=log),
            (columns["q2.5"], columns["q97.5"]),
            None,
        )
        page.figure(figure, name, f"The samples of association {field.label}.")
    else:
        page.table(
            ["parameter", "mean", "sd", "2.5%", "97.5%"],
            zip(field.names, *(columns[key] for key in ("mean", "sd", "q2.5", "q97.5"))),
        )


def _blanked(quantities: list[Quantity], field: AssociationView) -> list[Quantity]:
    """Leave the cells that the model does not use without a colour."""
    if field.inactive is None:
        return quantities
    return [replace(one, values=np.where(field.inactive, np.nan, one.values)) for one in quantities]


def _span_if_flat(values: Array) -> tuple[float, float] | None:
    """Give a flat field a wide colour scale. Stretched over the whole scale, it would show a false pattern."""
    middle = float(np.median(values))
    if np.ptp(values) < 0.1 * middle:
        return (0.9 * middle, 1.1 * middle)
    return None


def _stem(field: AssociationView) -> str:
    """Give a field's label as a part of a file's name."""
    return re.sub(r"[^\w.-]+", "-", field.label).rstrip("-")
