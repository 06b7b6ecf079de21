"""The report's first section: what each scenario will do, and with what odds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from bgapest.core.arrays import Array
from bgapest.forecasting.result import CellMap, Outlook
from bgapest.forecasting.wording import allowance_text, chance_text, limit_text, rounded, tally_text
from bgapest.report.calendar import Calendar
from bgapest.report.canvas import COLOURS, label, panel_grid, shared_legend
from bgapest.report.contents import CellGrid, MapFeatures
from bgapest.report.maps import Quantity, maps
from bgapest.report.page import Page

_MOST_HISTOGRAMS = 12
_LIMIT = {"color": COLOURS[5], "linewidth": 1.5}


def outlooks_section(page: Page, outlooks: Sequence[Outlook], grids: Sequence[CellGrid], features: MapFeatures) -> None:
    """Add each scenario's forecasts."""
    page.heading("Forecasts")
    page.paragraph(
        "Each sample is a model that fits the data. The chance is the share of them above the limit. The range after "
        "it "
        "is how far that share may be off, since the samples are few (95%)."
    )
    for number, outlook in enumerate(outlooks, 1):
        name = f"forecast-{number}"
        allowance = outlook.allowance
        page.heading(f"{outlook.title}, at its largest rates" if allowance else outlook.title, 3)
        if allowance:
            page.verdict(allowance.found.is_settled, "The largest rates.", allowance_text(outlook))
        for warning in outlook.warnings:
            page.verdict(False, "Warning:", f"{warning}.")
        if outlook.questions:
            _table(page, outlook)
        page.verdict(True, "Taken as exactly known:", f"{'; '.join(outlook.known)}. The odds leave their errors out.")
        page.paragraph(" ".join(outlook.notes), "note")
        _figures(page, outlook, name)
        for cells in (cells for cells in outlook.maps if cells.model < len(grids)):
            unit = next((one.unit for one in outlook.questions if one.kind in ("head", "drawdown")), "")
            figure = _map(cells, grids[cells.model], _with_sites(features, outlook, cells.wells), unit)
            page.figure(figure, f"{name}-{cells.kind}-{cells.model + 1}", cells.caption)


def _table(page: Page, outlook: Outlook) -> None:
    columns: dict[str, list[object]] = {}
    for row in range(len(outlook.questions)):
        for heading, cell in _cells(outlook, row):
            columns.setdefault(heading, []).append(cell)
    shown = {heading: cells for heading, cells in columns.items() if any(cells)}
    page.table(list(shown), zip(*shown.values()), len(outlook.questions))


def _cells(outlook: Outlook, row: int) -> Iterator[tuple[str, object]]:
    question = outlook.questions[row]
    figures = outlook.statistics
    values = [outlook.estimate[row], *(figures[name][row] for name in ("q50", "q025", "q975"))]
    estimate, median, low, high = rounded(values, figures["sd"][row])
    kind = f"change of {question.kind}" if outlook.minus and question.kind else question.kind
    yield "forecast", question.name
    yield "date", question.date
    yield "time", "" if question.date or np.isnan(question.time) else f"{question.time:.10g}"
    yield "quantity", _with_unit(kind, question.unit)
    yield from (("estimate", estimate), ("median", median), ("95% limits", f"{low} to {high}"))
    yield "limit", limit_text(question) if question.has_limit else ""
    yield "samples", tally_text(outlook, row) if question.has_limit else ""
    yield "chance above it", chance_text(outlook, row) if question.has_limit else ""
    yield from (("dry", int(figures["dry"][row])), ("failed", int(figures["failed"][row])))
    yield "spread from", outlook.sources[row]


def _with_unit(quantity: str, unit: str) -> str:
    return f"{quantity} ({unit})" if unit else quantity


def _figures(page: Page, outlook: Outlook, name: str) -> None:
    varied = np.flatnonzero(outlook.statistics["sd"] > 0).tolist()
    rows = sorted(varied, key=lambda row: not outlook.questions[row].has_limit)[:_MOST_HISTOGRAMS]
    if rows:
        caption = "How the samples are spread."
        if len(rows) < len(varied):
            caption += f" These are {len(rows)} of the {len(varied)} forecasts."
        page.figure(_histograms(outlook, sorted(rows)), f"{name}-spread", caption)
    if outlook.courses:
        page.figure(_courses(outlook), f"{name}-series", "The whole series, at every time step of the model.")


def _histograms(outlook: Outlook, rows: list[int]) -> Figure:
    figure, panels = panel_grid(len(rows), 3.2, 2.2)
    for axes, row in zip(panels, rows):
        question = outlook.questions[row]
        values = outlook.values[:, row]
        axes.hist(values[~np.isnan(values)], "sqrt", color=COLOURS[4], edgecolor="white", label="samples")
        axes.axvline(outlook.estimate[row], color="black", linestyle="--", linewidth=1, label="estimate")
        if question.has_limit:
            axes.axvline(question.limit, label="limit", **_LIMIT)
        axes.set_title(label(question.title, 34), fontsize="medium")
        axes.set(xlabel=label(question.unit), yticks=[])
        axes.locator_params(axis="x", nbins=3)
        axes.ticklabel_format(axis="x", useOffset=False)
    shared_legend(figure, panels)
    return figure


def _courses(outlook: Outlook) -> Figure:
    calendar = Calendar.of(outlook.time_unit, outlook.questions)
    figure, panels = panel_grid(len(outlook.courses), 3.2, 2.3)
    for axes, course in zip(panels, outlook.courses):
        times = calendar.positions(course.times)
        estimate, low, _, high = course.values
        axes.fill_between(times, low, high, color=COLOURS[4], alpha=0.5, lw=0, label="95% of the samples")
        axes.plot(times, estimate, color=COLOURS[0], label="estimate")
        questions = [outlook.questions[row] for row in course.rows]
        limits = np.array([(one.time, one.limit) for one in questions if one.has_limit])
        if len(limits):
            axes.plot(calendar.positions(limits[:, 0]), limits[:, 1], "_", ms=14, mew=2, label="limit", **_LIMIT)
        axes.set_title(label(questions[0].name, 28), fontsize="medium")
        axes.set_ylabel(label(_with_unit("change" if outlook.minus else questions[0].kind, questions[0].unit)))
        calendar.mark(axes)
    figure.supxlabel(label(calendar.label), fontsize="medium")
    shared_legend(figure, panels)
    return figure


def _with_sites(features: MapFeatures, outlook: Outlook, wells: Array) -> MapFeatures:
    """Show the forecasts' places and the scenario's wells, in place of the case's."""
    places = np.array([(one.x, one.y) for one in outlook.questions]).reshape(-1, 2)
    boundaries = {kind: points for kind, points in features.boundaries.items() if kind not in ("wel", "maw")}
    if len(wells):
        boundaries["wel"] = wells
    return replace(
        features, wells=places[np.isfinite(places).all(axis=1)], wells_label="forecast", boundaries=boundaries
    )


def _map(cells: CellMap, grid: CellGrid, features: MapFeatures, unit: str) -> Figure:
    chance = cells.columns["chance"]
    nodes = np.flatnonzero(~np.isnan(chance))
    points, outlines = grid.of_nodes(nodes)
    if cells.kind == "capture":
        quantities = [Quantity("in the capture zone", "chance", chance[nodes], "YlGnBu", span=(0, 1))]
        return maps(points, quantities, outlines, features)
    median = cells.columns["median"][nodes].astype(float)
    reach = float(np.quantile(np.abs(np.nan_to_num(median)), 0.995)) or 1.0
    quantities = [
        Quantity("median drawdown", _with_unit("drawdown", unit), median, "YlOrBr", span=(0, reach)),
        Quantity(
            f"chance of a drawdown over {cells.threshold:g} {unit}", "chance", chance[nodes], "YlGnBu", span=(0, 1)
        ),
    ]
    if np.nanmin(median, initial=0) < -0.05 * reach:  # the water rises too
        quantities[0] = replace(quantities[0], colours="RdBu_r", span=(-reach, reach))
    return maps(points, quantities, outlines, features)
