"""The report's sections on the observations: the fit, hydrographs, forecasts and data worth."""

from dataclasses import replace

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.no_data import flagged
from bgapest.forecasting.question import Question
from bgapest.inversion.worth import OUTLIER
from bgapest.report.calendar import Calendar
from bgapest.report.charts import MOST_GROUPS, fit_chart, hydrographs
from bgapest.report.contents import Fit, Flow, MapFeatures, WorthTables
from bgapest.report.maps import Quantity, point_map
from bgapest.report.page import Page

_MOST_SITES = 120
_SITES_IN_A_FIGURE = 12
_MOST_TARGETS = 6
_MOST_LISTED = 8


def fit_section(page: Page, fit: Fit, features: MapFeatures, flow: Flow | None) -> None:
    """Add the figures of the fit to the observations."""
    page.heading("Fit")
    which = "The observations that count"
    if fit.errors is None:
        which = "All observations"
    band = "" if fit.errors is None else " About 95% of the residuals belong in the grey band."
    page.figure(fit_chart(fit), "fit", f"{which}, for up to {MOST_GROUPS} groups.{band}")
    if fit.errors is None:
        errors = np.full(len(fit.names), np.nan)
    else:
        errors = fit.errors
    residuals = fit.residuals
    rows = []
    for group in dict.fromkeys(fit.groups[~np.isinf(errors)].tolist()):
        own = ~np.isinf(errors) & (fit.groups == group)
        rows.append(
            (group, int(own.sum()), residuals[own].mean(), _rms(residuals[own]), _rms(residuals[own] / errors[own]))
        )
    page.table(["group", "observations", "mean residual", "RMS residual", "RMS in error sd"], rows, len(rows))
    if fit.places is not None and (own := np.isfinite(errors) & np.isfinite(fit.places).all(axis=1)).any():
        places, which_place = np.unique(fit.places[own], axis=0, return_inverse=True)
        means = np.bincount(which_place.ravel(), (residuals / errors)[own]) / np.bincount(which_place.ravel())
        reach = max(float(np.abs(means).max()), 2)
        quantity = Quantity(
            "Mean residual at each place", "measured - modelled, in error sd", means, "RdBu", span=(-reach, reach)
        )
        caption = (
            "Red is where the model is too high, and blue too low. Patches of one colour point to a fault in the model."
        )
        page.figure(point_map(places, quantity, replace(features, wells=None)), "residual-map", caption)
    _hydrographs(page, fit, flow.calendar if flow else Calendar(features.time_unit), flow)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.square(values).mean()))


def _hydrographs(page: Page, fit: Fit, calendar: Calendar, flow: Flow | None) -> None:
    if fit.sites is None or fit.times is None or fit.errors is None:
        return
    found: dict[str, list[int]] = {}
    for row in np.flatnonzero(np.isfinite(fit.times) & (fit.sites != "none")).tolist():
        found.setdefault(fit.sites[row], []).append(row)
    sites = [(site, np.array(rows)[np.argsort(fit.times[rows])]) for site, rows in found.items() if len(rows) > 1]
    sites.sort(key=lambda site: not np.isfinite(fit.errors[site[1]]).any())  # type: ignore[index]
    if sites:
        page.heading("Hydrographs")
    if len(sites) > _MOST_SITES:
        page.paragraph(f"These are the first {_MOST_SITES} of {len(sites)} sites.", "note")
    caption = "Modelled and measured values over time. The line joins only those that are near in time."
    if flow:
        caption = "Measured values, and the model's whole series at every time step."
    for start in range(0, min(len(sites), _MOST_SITES), _SITES_IN_A_FIGURE):
        some = dict(sites[start : start + _SITES_IN_A_FIGURE])
        name = f"hydrographs-{start // _SITES_IN_A_FIGURE + 1}"
        page.figure(hydrographs(fit, some, calendar, flow), name, caption)


def forecast_section(page: Page, fit: Fit, unknown_means: bool, flow: Flow | None, heading: str) -> None:
    """Add the table of the case's own forecasts."""
    chosen = np.array(fit.forecasts, int)
    if not len(chosen):
        return
    page.heading(heading)
    named = ""
    if 0 < fit.named < len(chosen):
        named = f"The first {fit.named} are those that the case names. "
    page.paragraph(
        f"{named}Their standard deviations are linearised at the estimate, and leave out the errors of all that "
        "is not a parameter. `bgapest forecast` gives their odds from real runs, and says what that is."
    )
    if not fit.spreads:
        page.paragraph("The standard deviations need the Jacobian that bgapest saves, for this very case.", "note")
    elif unknown_means:
        page.paragraph("The prior sd leaves out the unknown means, so the posterior sd may exceed it.", "note")
    prior, posterior = fit.spreads or (np.full(len(fit.names), np.nan),) * 2
    dry = flagged(fit.modelled[chosen])
    names = [fit.names[i] for i in chosen]
    for place in np.flatnonzero(dry):
        names[place] += " (a flag for a dry cell or no data)"
    columns = {"forecast": names, **_descriptions(fit, chosen.tolist(), flow), "value": fit.modelled[chosen].tolist()}
    for title, sds in ("prior sd", prior), ("posterior sd", posterior):
        columns[title] = np.where(dry, np.nan, sds[chosen]).tolist()
    page.table(list(columns), zip(*columns.values()), len(chosen), fit.named)


def _descriptions(fit: Fit, rows: list[int], flow: Flow | None) -> dict[str, list]:
    """Give the columns that say what some observations are, as far as that is known."""
    columns: dict[str, list] = {}
    if fit.sites is not None and any(fit.sites[row] not in (fit.names[row], "none") for row in rows):
        columns["site"] = fit.sites[rows].tolist()
    questions = [flow.questions.get(fit.names[row]) for row in rows] if flow else []
    if any(one and one.date for one in questions):
        columns["date"] = [one.date if one else "" for one in questions]
    elif fit.times is not None and np.isfinite(fit.times[rows]).any():
        columns["time"] = np.where(np.isfinite(fit.times[rows]), fit.times[rows], np.nan).tolist()
    if questions:
        columns["quantity"] = [_quantity(one) if one else "" for one in questions]
    return columns


def _quantity(question: Question) -> str:
    if question.kind in ("k", "transmissivity"):
        return f"ln {question.kind}"
    return f"{question.kind} ({question.unit})" if question.unit else question.kind


def worth_section(page: Page, worth: WorthTables, fit: Fit, features: MapFeatures) -> None:
    """Add the tables and maps of data worth."""
    page.heading("Data worth")
    targets = list(dict.fromkeys(row[2] for row in worth.table))
    if len(targets) > _MOST_TARGETS:
        page.paragraph(f"These are the first {_MOST_TARGETS} of {len(targets)} targets.", "note")
    for number, target in enumerate(targets[:_MOST_TARGETS], 1):
        rows = [
            (name, kind, sd, sd / now - 1 if now else 0.0) for name, kind, own, sd, now in worth.table if own == target
        ]
        page.heading(f"{target}: sd {next(row[4] for row in worth.table if row[2] == target):.4g}", 3)
        for kind in "group", "observation":
            best = sorted((row for row in rows if row[1] == kind), key=lambda row: -row[2])[:_MOST_LISTED]
            page.table(
                [kind, "sd without it", "change"], [(name, sd, f"{change:+.1%}") for name, _, sd, change in best]
            )
        picks = [
            (order, name, sd, f"{sd / (now or 1) - 1:+.1%}")
            for own, order, name, sd, now in worth.next
            if own == target
        ]
        if picks:
            page.table(["measure next", "candidate", "sd with all so far", "change"], picks)
        _candidate_map(
            page,
            f"worth-{number}",
            {row[0]: row[3] for row in rows if row[1] == "candidate"},
            [pick[1] for pick in picks],
            fit,
            features,
        )
    far = sorted((row for row in worth.residuals if abs(row[4]) > OUTLIER), key=lambda row: -abs(row[4]))
    page.heading("Outliers", 3)
    page.paragraph(f"Observations over {OUTLIER} sd from what all the others predict: {len(far)}.")
    if far:
        page.table(["observation", "measured", "less the prediction", "sd of that", "in sds"], far, len(far))


def _candidate_map(
    page: Page, name: str, changes: dict[str, float], picks: list[str], fit: Fit, features: MapFeatures
) -> None:
    if fit.places is None:
        return
    places = {name: place for name, place in zip(fit.names, fit.places) if name in changes and np.isfinite(place).all()}
    if places:
        order = sorted(places, key=lambda name: -changes[name])  # the best at a place is drawn last
        quantity = Quantity(
            "Where the next measurement helps most",
            "fall in the sd (%)",
            np.array([-100 * changes[name] for name in order]),
            "YlGnBu",
        )
        marked = np.array([places[pick] for pick in picks[:3] if pick in places])
        figure = point_map(np.array([places[name] for name in order]), quantity, features, marked)
        page.figure(
            figure, name, "Each candidate on its own. The numbers mark the first to take, each given those before."
        )
