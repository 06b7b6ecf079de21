"""The figures that are not maps."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bgapest.core.arrays import Array
from bgapest.report.canvas import label, panels, plain_log_ticks, series
from bgapest.report.contents import Course, Fit

MOST_GROUPS = 20


def scaling_plot(coordinates: Array, shares: Array, sources: Sequence[str]) -> Figure:
    figure, ((axes,),) = panels(1, 1, 6.5, 5)
    names = list(dict.fromkeys(sources))
    for index, name in enumerate(names):
        axes.scatter(*coordinates[np.array(sources) == name].T, s=16, alpha=0.7, label=label(name), **series(index))
    axes.set(xlabel=f"axis 1 ({shares[0]:.0%} of the variance)", ylabel=f"axis 2 ({shares[1]:.0%})")
    axes.set_title("Multidimensional scaling: similar samples lie close together")
    axes.set_aspect("equal", "datalim")
    axes.legend()
    return figure


def history_chart(course: Course) -> Figure:
    changing = {name: entries for name, entries in course.structure.items() if len({value for _, value in entries}) > 1}
    figure, (axes,) = panels(1, 1 + bool(changing))
    steps = np.arange(1, len(course.iterations) + 1)
    for index, (name, part) in enumerate(
        [("total", "total"), ("misfit", "misfit"), ("regularization", "regularisation")]
    ):
        values = np.array([getattr(iteration, part) for iteration in course.iterations])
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


def fit_chart(fit: Fit) -> Figure:
    figure, ((left, right),) = panels(1, 2, height=3.9)
    counted = np.ones(len(fit.names), bool) if fit.errors is None else np.isfinite(fit.errors)
    residuals = (fit.measured - fit.modelled) / (1 if fit.errors is None else fit.errors)
    groups = list(dict.fromkeys(fit.groups[counted].tolist()))[:MOST_GROUPS]
    for index, group in enumerate(groups):
        own = counted & (fit.groups == group)
        style = {"s": 16, "alpha": 0.75, "rasterized": own.sum() > 2000, **series(index)}
        left.scatter(fit.measured[own], fit.modelled[own], label=label(group), **style)
        right.scatter(residuals[own], index + np.random.default_rng(0).uniform(-0.25, 0.25, own.sum()), **style)
    left.axline((fit.measured[counted][0],) * 2, slope=1, color="grey", linewidth=0.8, zorder=0)
    left.set(title="Modelled against measured", xlabel="measured", ylabel="modelled")
    if len(groups) <= 8:
        left.legend(fontsize="small")
    right.axvline(0, color="grey", linewidth=0.8, zorder=0)
    if fit.errors is not None:
        right.axvspan(-2, 2, color="0.92", zorder=-1)
    unit = "" if fit.errors is None else ", in error sd"
    right.set(title="Residuals by group", xlabel=f"measured - modelled{unit}", ylim=(len(groups) - 0.4, -0.6))
    right.set_yticks(range(len(groups)), [label(group, 22) for group in groups])
    return figure
