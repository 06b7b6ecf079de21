"""The figures that are not maps."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.core.no_data import flagged
from bgapest.report.calendar import Calendar
from bgapest.report.canvas import COLOURS, label, panel_grid, panels, plain_log_ticks, series, shared_legend
from bgapest.report.contents import Fit, Flow, RunHistory

MOST_GROUPS = 20
_MOST_KINDS = 6
_LONG_GAP = 2.5  # times the usual one


def scaling_plot(coordinates: Array, shares: Array, sources: Sequence[str]) -> Figure:
    """Draw the samples at their scaled coordinates, with a colour for each source."""
    figure, ((axes,),) = panels(1, 1, 6.5, 5)
    names = list(dict.fromkeys(sources))
    for index, name in enumerate(names):
        axes.scatter(*coordinates[np.array(sources) == name].T, s=16, alpha=0.7, label=label(name), **series(index))
    axes.set(xlabel=f"axis 1 ({shares[0]:.0%} of the variance)", ylabel=f"axis 2 ({shares[1]:.0%})")
    axes.set_title("Multidimensional scaling: similar samples lie close together")
    axes.set_aspect("equal", "datalim")
    axes.legend()
    return figure


def history_chart(history: RunHistory) -> Figure:
    """Draw phi by iteration, and any structural parameters that changed."""
    changing = {
        name: entries for name, entries in history.structure.items() if len({value for _, value in entries}) > 1
    }
    figure, (axes,) = panels(1, 1 + bool(changing))
    steps = np.arange(1, len(history.iterations) + 1)
    for index, (name, part) in enumerate(
        [("total", "total"), ("misfit", "misfit"), ("regularization", "regularisation")]
    ):
        values = np.array([getattr(iteration, part) for iteration in history.iterations])
        axes[0].plot(steps, np.where(values > 0, values, np.nan), label=name, markersize=3, **series(index))
    axes[0].set(title="Phi", ylabel="phi")
    for index, (name, entries) in enumerate(list(changing.items())[:10]):
        done, values = np.array(entries).T
        axes[1].step(done, values / values[0], where="post", label=label(name), markersize=3, **series(index))
        axes[1].set(title="Structural parameters", ylabel="value / start value")
    for panel in axes:
        panel.set(xlabel="iteration", yscale="log")
        plain_log_ticks(panel.yaxis)
        panel.xaxis.set_major_locator(MaxNLocator(integer=True))
        panel.legend(fontsize="small")
    return figure


def kinds_of(fit: Fit) -> list[list[str]]:
    """Gather the groups that count where their values are of a like size, to part heads from flows."""
    kinds: list[tuple[float, float, list[str]]] = []
    for group in list(dict.fromkeys(fit.groups[_counted(fit)].tolist()))[:MOST_GROUPS]:
        own = _counted(fit) & (fit.groups == group)
        if fit.errors is None:
            error = 1.0
        else:
            error = float(np.median(fit.errors[own]))
        size = max(float(np.abs(fit.measured[own]).mean()), error)
        alike = (one for one in kinds if 0.2 < size / one[0] < 5 and 0.2 < error / one[1] < 5)
        if kind := next(alike, kinds[-1] if len(kinds) >= _MOST_KINDS else None):
            kind[2].append(group)
        else:
            kinds.append((size, error, [group]))
    return [groups for _, _, groups in kinds]


def fit_chart(fit: Fit) -> Figure:
    """Draw the modelled against the measured values, and the residuals by group."""
    kinds = kinds_of(fit)
    counted = _counted(fit)
    figure, grid = panels(len(kinds), 2, height=3.6)
    residuals = fit.residuals / (1 if fit.errors is None else fit.errors)
    for groups, (left, right) in zip(kinds, grid):
        for index, group in enumerate(groups):
            own = counted & (fit.groups == group)
            style = {"s": 16, "alpha": 0.75, "rasterized": own.sum() > 2000, **series(index)}
            left.scatter(fit.measured[own], fit.modelled[own], label=label(group), **style)
            right.scatter(residuals[own], index + np.random.default_rng(0).uniform(-0.25, 0.25, own.sum()), **style)
        left.axline((fit.measured[own][0],) * 2, slope=1, color="grey", linewidth=0.8, zorder=0)
        ends = (*left.get_xlim(), *left.get_ylim())
        span = min(ends), max(ends)  # the same on both axes, so that the line of a perfect fit is the diagonal
        left.set(title="Modelled against measured", xlabel="measured", ylabel="modelled", xlim=span, ylim=span)
        if len(groups) <= 8:
            left.legend(fontsize="small")
        right.axvline(0, color="grey", linewidth=0.8, zorder=0)
        if fit.errors is not None:
            right.axvspan(-2, 2, color="0.92", zorder=-1)
        unit = "" if fit.errors is None else ", in error sd"
        right.set(title="Residuals by group", xlabel=f"measured - modelled{unit}", ylim=(len(groups) - 0.4, -0.6))
        right.set_yticks(range(len(groups)), [label(group, 22) for group in groups])
    return figure


def hydrographs(fit: Fit, sites: Mapping[str, Indices], calendar: Calendar, flow: Flow | None) -> Figure:
    """Draw a panel for each site. `sites` has each one's observations, in the order of time."""
    assert fit.times is not None and fit.errors is not None
    figure, grid = panel_grid(len(sites), 3.2, 2.1)
    for axes, (site, own) in zip(grid, sites.items()):
        times = calendar.positions(fit.times[own])
        counted = np.isfinite(fit.errors[own])
        modelled = np.where(flagged(fit.modelled[own]), np.nan, fit.modelled[own])
        line = {"color": COLOURS[0], "label": "modelled"}
        if flow and (whole := flow.series.get(fit.names[own[0]])):
            axes.plot(calendar.positions(whole[0]), whole[1], "-" if len(whole[0]) > 1 else ".", **line)
            axes.set_ylabel(label(flow.questions[fit.names[own[0]]].unit))
        else:
            for stretch in _stretches(fit.times[own]):
                axes.plot(times[stretch], modelled[stretch], "-" if len(stretch) > 1 else ".", **line)
        if fit.spreads:
            band = 2 * fit.spreads[1][own]
            axes.vlines(times, modelled - band, modelled + band, COLOURS[4], alpha=0.6, lw=4, label="its 95% limits")
        measured = fit.measured[own][counted]
        errors = 2 * fit.errors[own][counted]
        axes.errorbar(
            times[counted], measured, errors, fmt="o", color="black", ms=2.5, elinewidth=0.5, label="measured, ± 2 sd"
        )
        axes.set_title(label(site, 28), fontsize="medium")
        calendar.mark(axes)
    shared_legend(figure, grid)
    figure.supxlabel(label(calendar.label), fontsize="medium")
    return figure


def _stretches(times: Array) -> list[Indices]:
    """Split a series at its long gaps, across which a straight line would not be the model's."""
    gaps = np.diff(times)
    return np.split(
        np.arange(len(times)), np.flatnonzero(gaps > _LONG_GAP * np.quantile(gaps, 0.5, method="lower")) + 1
    )


def _counted(fit: Fit) -> Mask:
    if fit.errors is None:
        return np.ones(len(fit.names), bool)
    return np.isfinite(fit.errors)
