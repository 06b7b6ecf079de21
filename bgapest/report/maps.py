"""An association's values as a curve, as maps, or as maps of its layers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from bgapest.core.arrays import Array, Indices
from bgapest.prior.lattice import find_lattice
from bgapest.report.canvas import COLOURS, label, panels, plain_log_ticks

_MOST_LAYERS = 8
_MOST_POINTS = 40_000
_CELLS_A_SIDE = 500


@dataclass(frozen=True)
class Quantity:
    """`measure` labels the axis or the colour bar."""

    title: str
    measure: str
    values: Array
    colours: str = "viridis"
    log: bool = False
    span: tuple[float, float] | None = None


def varying_axes(points: Array | None) -> list[int]:
    return [] if points is None else np.flatnonzero(np.ptp(points, axis=0) > 0).tolist()


def curve(points: Array | None, line: Quantity, band: tuple[Array, Array] | None, marked: Array | None) -> Figure:
    """Without coordinates, the parameters stand in the order of the file, as points."""
    figure, ((axes,),) = panels(1, 1, 9.2)
    along = varying_axes(points)
    x = points[:, along[0]] if points is not None and along else np.arange(1, len(line.values) + 1)
    order = np.argsort(x)[:: len(x) // _MOST_POINTS + 1]
    if band and along:
        axes.fill_between(
            x[order], band[0][order], band[1][order], color=COLOURS[4], alpha=0.4, lw=0, label="95% limits"
        )
    elif band:
        axes.vlines(x[order], band[0][order], band[1][order], color=COLOURS[4], label="95% limits")
    axes.plot(x[order], line.values[order], "-" if along else ".", color=COLOURS[0], label=line.title)
    if marked is not None and marked.any():
        axes.plot(
            x[marked][:_MOST_POINTS], line.values[marked][:_MOST_POINTS], "x", color=COLOURS[5], label="at a bound"
        )
    axes.set(xlabel=f"x{along[0] + 1}" if along else "parameter number", ylabel=label(line.measure))
    low, high = (np.nanmin(band[0]), np.nanmax(band[1])) if band else (line.values.min(), line.values.max())
    if line.log and 0 < 100 * low < high:
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis)
    axes.legend()
    return figure


def maps(points: Array, quantities: list[Quantity]) -> Figure:
    """A column for each quantity, and a row for each layer."""
    along = varying_axes(points)
    layers = _layers(points) if len(along) == 3 else {"": np.arange(len(points))}
    plane = points[:, along[:2]]
    shape = np.ptp(plane[:, 1]) / np.ptp(plane[:, 0])
    width = 9.6 / max(len(quantities), 2)
    figure, grid = panels(len(layers), len(quantities), width, np.clip(shape, 0.35, 1.2) * (width - 1.5) + 0.9)
    for column, quantity in zip(grid.T, quantities):
        finite = quantity.values[np.isfinite(quantity.values)]
        low, high = quantity.span or ((finite.min(), finite.max()) if len(finite) else (0, 1))
        log = quantity.log and 0 < 3 * low < high
        norm = (LogNorm if log else Normalize)(low, high)
        for axes, (title, chosen) in zip(column, layers.items()):
            image = _paint(axes, plane[chosen], quantity.values[chosen], {"cmap": quantity.colours, "norm": norm})
            axes.set(xlabel=f"x{along[0] + 1}", ylabel=f"x{along[1] + 1}", title=f"{quantity.title}{title}")
            axes.title.set_fontsize("medium")
            axes.locator_params(nbins=3 if np.abs(plane).max() > 1e4 else 5)
            axes.ticklabel_format(useOffset=False, scilimits=(-4, 9))  # map coordinates in full
            axes.set_aspect("equal" if 0.1 < shape < 5 else "auto")
        bar = figure.colorbar(image, ax=column, label=label(quantity.measure), shrink=0.9, aspect=20 * len(layers))
        if log:
            plain_log_ticks(bar.ax.yaxis)
    return figure


def _layers(points: Array) -> dict[str, Indices]:
    """From the top down: flat layers, dipping ones, or slabs of points that form none."""

    def some(count: int) -> Indices:
        return np.unique(np.linspace(0, count - 1, _MOST_LAYERS).round().astype(int))

    heights = points[:, 2]
    levels = np.unique(heights)[::-1]
    order = np.lexsort((-heights, points[:, 1], points[:, 0]))
    tops = np.append(True, (np.diff(points[order, :2], axis=0) != 0).any(axis=1))
    depths = np.arange(len(order)) - np.flatnonzero(tops)[np.cumsum(tops) - 1]  # in each point's own column
    stacked = tops.sum() <= len(order) / 1.5
    if len(levels) <= (depths.max() + 1 if stacked else len(heights) ** 0.5):
        return {f", x3 = {level:g}": np.flatnonzero(heights == level) for level in levels[some(len(levels))]}
    if stacked:
        return {f", layer {depth + 1}": np.sort(order[depths == depth]) for depth in some(depths.max() + 1)}
    slabs = [slab for slab in np.array_split(np.argsort(-heights), 4) if len(slab)]
    return {f", x3 {heights[slab[-1]]:.4g} to {heights[slab[0]]:.4g}": slab for slab in slabs}


def _paint(axes: Any, points: Array, values: Array, style: dict[str, Any]) -> Any:
    lattice = find_lattice(points) if len(points) > 3 else None
    offsets = [axis for axis in (lattice.layers, *lattice.axes) if len(axis) > 1] if lattice else []
    if lattice is None or len(offsets) != 2:
        step = len(points) // _MOST_POINTS + 1
        size = np.clip(18_000 * step / len(points), 1, 120)
        return axes.scatter(
            *points[::step].T, c=values[::step], s=size, linewidths=0, rasterized=len(points) > 2000, **style
        )
    cells = np.arange(len(points)) if lattice.cells is None else lattice.cells
    box = np.full((len(offsets[0]), len(offsets[1])), np.nan)
    box.flat[cells] = values
    row, column = divmod(int(cells[0]), box.shape[1])
    rows, columns = (slice(None, None, count // _CELLS_A_SIDE + 1) for count in box.shape)
    centres = points[0] + (offsets[0][rows] - offsets[0][row])[:, None] + offsets[1][columns] - offsets[1][column]
    return axes.pcolormesh(
        centres[..., 0], centres[..., 1], box[rows, columns], shading="nearest", rasterized=True, **style
    )
