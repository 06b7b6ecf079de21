"""The report's section on the flow at the estimate: head contours and the water budget."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from bgapest.core.arrays import Array
from bgapest.report.calendar import Calendar
from bgapest.report.canvas import COLOURS, label, panels
from bgapest.report.contents import CellGrid, Flow, MapFeatures, WaterBudget
from bgapest.report.maps import add_legend, draw_map_features, frame
from bgapest.report.page import Page

_MOST_LAYERS = 6
_MOST_POINTS = 60_000
_LEVELS = 14
_GAP = 1.6  # times the cells' own size: a triangle with a longer side spans cells that have no head


def flow_section(page: Page, flow: Flow, grids: list[CellGrid], features: MapFeatures) -> None:
    """Add the head contours and the water budget of each model."""
    page.heading("Heads and water budget")
    for number, (grid, heads, budget) in enumerate(zip(grids, flow.heads, flow.budgets), 1):
        if len(grids) > 1:
            page.heading(grid.name, 3)
        if figure := _contours(grid, heads, features):
            unit = f" ({flow.length_unit})" if flow.length_unit else ""
            caption = f"The heads{unit} of the estimate at {flow.when}. Cells that are dry or not active are blank."
            page.figure(figure, f"heads-{number}", caption)
        _budget(page, budget, flow, f"budget-{number}")


def _contours(grid: CellGrid, heads: Array, features: MapFeatures) -> Figure | None:
    layers = {}
    for layer in np.unique(grid.layers[~np.isnan(heads)]).tolist():
        nodes = np.flatnonzero((grid.layers == layer) & ~np.isnan(heads))
        points, outlines = grid.of_nodes(nodes)
        if len(nodes) > 3 and np.linalg.matrix_rank(points[:, :2] - points[0, :2], 1e-6) == 2:
            layers[layer] = points[:, :2], outlines, heads[nodes]
    if not layers or np.nanmax(heads) == np.nanmin(heads):
        return None
    shown = np.array(list(layers))[np.unique(np.linspace(0, len(layers) - 1, _MOST_LAYERS).round().astype(int))]
    corners = grid.outlines.reshape(-1, 2)
    columns = min(len(shown), 2)
    width = 9.6 / 2 if columns == 2 else 7.0
    shape = np.clip(np.ptp(corners[:, 1]) / np.ptp(corners[:, 0]), 0.35, 1.2)
    figure, grid_of_axes = panels(-(-len(shown) // columns), columns, width, shape * (width - 1) + 1)
    low, high = np.nanquantile(heads, (0.005, 0.995))  # so that the cells of wells do not take all the levels
    levels = np.array(MaxNLocator(_LEVELS, steps=[1, 2, 5]).tick_values(low, high))
    for axes, layer in zip(grid_of_axes.flat, shown.tolist()):
        axes.use_sticky_edges = False
        _draw_contours(axes, *layers[layer], levels)
        draw_map_features(axes, features)
        frame(axes, f"layer {layer + 1}", corners, [0, 1])
    for axes in grid_of_axes.flat[len(shown) :]:
        axes.set_visible(False)
    add_legend(figure, grid_of_axes[0, 0])
    return figure


def _draw_contours(axes: Any, points: Array, outlines: Array, heads: Array, levels: Array) -> None:
    chosen = np.arange(len(points))
    if len(points) > _MOST_POINTS:
        chosen = np.random.default_rng(0).choice(chosen, _MOST_POINTS, replace=False)
    sizes = np.linalg.norm(np.ptp(outlines[chosen], axis=1), axis=1) * (len(points) / len(chosen)) ** 0.75
    mesh = Triangulation(*points[chosen].T)
    corners = points[chosen][mesh.triangles]
    longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
    is_gap = longest > _GAP * sizes[mesh.triangles].max(axis=1)
    if not is_gap.all():
        mesh.set_mask(is_gap)
    axes.tricontourf(mesh, heads[chosen], levels, cmap="Blues", alpha=0.5, extend="both")
    lines = axes.tricontour(mesh, heads[chosen], levels, colors="0.15", linewidths=0.6)
    axes.clabel(lines, fontsize=7, fmt="%g")


def _budget(page: Page, budget: WaterBudget, flow: Flow, name: str) -> None:
    durations = np.diff(budget.times, prepend=0)
    inflows, outflows = (durations @ rates / durations.sum() for rates in (budget.inflows, budget.outflows))
    used = np.flatnonzero((inflows > 0) | (outflows > 0))
    rows = [(budget.terms[term], inflows[term], outflows[term], inflows[term] - outflows[term]) for term in used]
    rows.append(("total", inflows.sum(), outflows.sum(), inflows.sum() - outflows.sum()))
    decimals = max(4 - int(np.log10(inflows.sum() or 1)), 0)
    unit = f", in {flow.flow_unit}" if flow.flow_unit else ""
    worst = np.abs(budget.discrepancies).max()
    page.paragraph(
        f"These are the aquifer's mean rates over the whole simulation{unit}. Storage flows in when the heads fall. "
        f"The budget of the worst time step is off by {worst:.2f}%."
    )
    cells = [(term, *(f"{round(rate, decimals) + 0:.{decimals}f}" for rate in rates)) for term, *rates in rows]
    page.table(["term", "in", "out", "in less out"], cells)
    if len(budget.times) > 1:
        page.figure(
            _budget_chart(budget, used, flow.calendar, flow.flow_unit), name, "Each term's net inflow, over time."
        )


def _budget_chart(budget: WaterBudget, used: Array, calendar: Calendar, unit: str) -> Figure:
    figure, ((axes,),) = panels(1, 1, 9.2, 3.2)
    edges = calendar.positions(np.append(0, budget.times))
    for index, term in enumerate(used.tolist()):
        net = budget.inflows[:, term] - budget.outflows[:, term]
        style = {"color": COLOURS[index % len(COLOURS)], "linestyle": ("-", "--", ":")[index // len(COLOURS) % 3]}
        axes.step(edges, np.append(net[0], net), label=label(budget.terms[term]), **style)
    axes.axhline(0, color="grey", linewidth=0.6)
    axes.set(xlabel=label(calendar.label), ylabel=f"in less out {unit}".strip())
    calendar.mark(axes)
    figure.legend(loc="outside right upper", fontsize="small", frameon=False)
    return figure
