"""An association's values as a curve, as maps, or as maps of its layers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from bgapest.core.arrays import Array, Indices
from bgapest.prior.lattice import find_lattice
from bgapest.report.canvas import COLOURS, label, panels, plain_log_ticks
from bgapest.report.contents import MapFeatures

_MOST_LAYERS = 8
_MOST_POINTS = 40_000
_MOST_OUTLINES = 100_000
_FEWEST_CELLS = 150
_FEW_POINTS = 600
_FILLED = 0.6  # of a lattice; with less, it is a refined grid
_CELLS_A_SIDE = 500
_BOUNDARIES = {
    "chd": ("fixed head", "s", "#000000"),
    "ghb": ("general head", "s", "#CC79A7"),
    "riv": ("river", "s", "#56B4E9"),
    "sfr": ("stream", "s", "#56B4E9"),
    "drn": ("drain", "s", "#E69F00"),
    "lak": ("lake", "s", "#0072B2"),
    "maw": ("multi-aquifer well", "^", "#D55E00"),
    "wel": ("pumping well", "v", "#D55E00"),
}


@dataclass(frozen=True)
class Quantity:
    """One quantity to be drawn. `measure` labels the axis or the colour bar."""

    title: str
    measure: str
    values: Array
    colours: str = "viridis"
    log: bool = False
    span: tuple[float, float] | None = None


def varying_axes(points: Array | None) -> list[int]:
    """Give the coordinates in which the points differ."""
    if points is None:
        return []
    return np.flatnonzero(np.ptp(points, axis=0) > 0).tolist()


def curve(points: Array | None, line: Quantity, band: tuple[Array, Array] | None, marked: Array | None) -> Figure:
    """Draw values along one coordinate.

    Without coordinates, the parameters stand in the order of the file, as points.
    """
    figure, ((axes,),) = panels(1, 1, 9.2)
    along = varying_axes(points)
    if points is not None and along:
        x = points[:, along[0]]
    else:
        x = np.arange(1, len(line.values) + 1)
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
    axes.set(xlabel=("x, or time", "y", "z")[along[0]] if along else "parameter number", ylabel=label(line.measure))
    if band:
        low = np.nanmin(band[0])
        high = np.nanmax(band[1])
    else:
        low = line.values.min()
        high = line.values.max()
    if line.log and 0 < 100 * low < high:
        axes.set_yscale("log")
        plain_log_ticks(axes.yaxis)
    axes.legend()
    return figure


def maps(
    points: Array, quantities: list[Quantity], outlines: Array | None = None, features: MapFeatures | None = None
) -> Figure:
    """Draw a column of maps for each quantity, with a row for each layer. `outlines` are those of the points' cells."""
    along = [0, 1] if outlines is not None else varying_axes(points)
    if len(along) == 3:
        layers = _layers(points)
    else:
        layers = {"": np.arange(len(points))}
    if outlines is not None and 2 in varying_axes(points):  # a simulation's own layers
        levels = np.unique(points[:, 2])
        layers = {f", layer {level:g}": np.flatnonzero(points[:, 2] == level) for level in levels[_some(len(levels))]}
    plane = points[:, along[:2]]
    if along[:2] != [0, 1]:  # a cross-section
        features = None
    shown = plane if outlines is None else outlines.reshape(-1, 2)
    shown = np.vstack([shown, *(features.boundaries.values() if features else ())])
    shape = np.ptp(shown[:, 1]) / np.ptp(shown[:, 0])
    width = 9.6 / max(len(quantities), 2)
    figure, grid = panels(len(layers), len(quantities), width, np.clip(shape, 0.35, 1.2) * (width - 1.5) + 0.9)
    for column, quantity in zip(grid.T, quantities):
        finite = quantity.values[np.isfinite(quantity.values)]
        low, high = quantity.span or ((finite.min(), finite.max()) if len(finite) else (0, 1))
        log = quantity.log and 0 < 3 * low < high
        norm = (LogNorm if log else Normalize)(low, high)
        for axes, (title, chosen) in zip(column, layers.items()):
            style: dict[str, Any] = {"cmap": quantity.colours, "norm": norm}
            if outlines is not None and len(chosen) <= _MOST_OUTLINES:
                cells = PolyCollection(
                    list(outlines[chosen]),
                    array=quantity.values[chosen],
                    edgecolors="face",
                    linewidths=0.2,
                    rasterized=True,
                    **style,
                )
                image = axes.add_collection(cells)
                axes.autoscale_view()
            else:
                image = _paint(axes, plane[chosen], quantity.values[chosen], style)
            if features:
                draw_map_features(axes, features)
            frame(axes, f"{quantity.title}{title}", shown, along)
        bar = figure.colorbar(image, ax=column, label=label(quantity.measure), shrink=0.9, aspect=20 * len(layers))
        if log:
            plain_log_ticks(bar.ax.yaxis)
    add_legend(figure, grid[0, 0])
    return figure


def point_map(points: Array, quantity: Quantity, features: MapFeatures, marked: Array | None = None) -> Figure:
    """Draw values at wells. The `marked` points are numbered in their order."""
    figure, ((axes,),) = panels(1, 1, 6.8, 5.2)
    draw_map_features(axes, features)
    style = {"cmap": quantity.colours, "norm": Normalize(*quantity.span or ()), "edgecolors": "0.2", "linewidths": 0.4}
    dots = axes.scatter(*points.T, c=quantity.values, s=np.clip(9000 / len(points), 6, 70), zorder=4, **style)
    for number, point in enumerate(() if marked is None else marked, 1):
        axes.annotate(str(number), point, xytext=(5, 5), textcoords="offset points", fontweight="bold", zorder=5)
    frame(axes, label(quantity.title, 70), np.vstack([points, *features.boundaries.values()]), [0, 1])
    figure.colorbar(dots, label=quantity.measure, shrink=0.9)
    add_legend(figure, axes)
    return figure


def frame(axes: Any, title: str, points: Array, along: list[int]) -> None:
    """Give a map its title, its axes' labels and its limits."""
    width, height = np.ptp(points, axis=0)
    axes.set(xlabel="xyz"[along[0]], ylabel="xyz"[along[1]])
    axes.set_title(title, fontsize="medium")
    axes.locator_params(nbins=3 if np.abs(points).max() > 1e4 else 5)
    axes.ticklabel_format(useOffset=False, scilimits=(-4, 9))  # map coordinates in full
    axes.set_aspect("equal" if 0.1 * width < height < 5 * width else "auto")


def draw_map_features(axes: Any, features: MapFeatures) -> None:
    """Draw the wells and the boundaries on a map."""
    for kind, points in features.boundaries.items():
        name, marker, colour = _BOUNDARIES[kind]
        size = 45 if kind in ("wel", "maw") and len(points) < 100 else 7
        some = points[:: len(points) // 3000 + 1]
        axes.scatter(
            *some.T, s=size, marker=marker, color=colour, edgecolors="white", linewidths=0.3, label=name, zorder=2
        )
    if features.wells is not None and len(features.wells):
        size = np.clip(1500 / len(features.wells), 3, 20)
        axes.scatter(
            *features.wells.T,
            s=size,
            color="white",
            edgecolors="black",
            linewidths=0.6,
            label=features.wells_label,
            zorder=3,
        )


def add_legend(figure: Figure, axes: Any) -> None:
    """Add one legend for all of a figure's maps."""
    if (entries := axes.get_legend_handles_labels())[0]:
        figure.legend(*entries, loc="outside lower center", ncols=4, fontsize="small", frameon=False, markerscale=1.5)


def _layers(points: Array) -> dict[str, Indices]:
    """Sort the points into layers from the top down: flat ones, dipping ones, or slabs of points that form none."""

    heights = points[:, 2]
    levels = np.unique(heights)[::-1]
    order = np.lexsort((-heights, points[:, 1], points[:, 0]))
    tops = np.append(True, (np.diff(points[order, :2], axis=0) != 0).any(axis=1))
    depths = np.arange(len(order)) - np.flatnonzero(tops)[np.cumsum(tops) - 1]  # in each point's own column
    stacked = tops.sum() <= len(order) / 1.5
    if len(levels) <= (depths.max() + 1 if stacked else len(heights) ** 0.5):
        return {f", x3 = {level:g}": np.flatnonzero(heights == level) for level in levels[_some(len(levels))]}
    if stacked:
        return {f", layer {depth + 1}": np.sort(order[depths == depth]) for depth in _some(depths.max() + 1)}
    slabs = [slab for slab in np.array_split(np.argsort(-heights), 4) if len(slab)]
    return {f", x3 {heights[slab[-1]]:.4g} to {heights[slab[0]]:.4g}": slab for slab in slabs}


def _paint(axes: Any, points: Array, values: Array, style: dict[str, Any]) -> Any:
    lattice = find_lattice(points) if len(points) > 3 else None
    offsets = []
    if lattice:
        offsets = [axis for axis in (lattice.layers, *lattice.axes) if len(axis) > 1]
    whole = lattice and len(offsets) == 2 and len(points) >= _FILLED * len(offsets[0]) * len(offsets[1])
    if not whole and len(points) > _FEW_POINTS:
        return _paint_nearest(axes, points, values, style)
    if lattice is None or not whole or len(points) <= _FEWEST_CELLS:  # as pilot points are
        return axes.scatter(*points.T, c=values, s=min(18_000 / len(points), 120), linewidths=0, **style)
    if lattice.cells is None:
        cells = np.arange(len(points))
    else:
        cells = lattice.cells
    box = np.full((len(offsets[0]), len(offsets[1])), np.nan)
    box.flat[cells] = values
    row, column = divmod(int(cells[0]), box.shape[1])
    rows, columns = (slice(None, None, count // _CELLS_A_SIDE + 1) for count in box.shape)
    centres = points[0] + (offsets[0][rows] - offsets[0][row])[:, None] + offsets[1][columns] - offsets[1][column]
    return axes.pcolormesh(
        centres[..., 0], centres[..., 1], box[rows, columns], shading="nearest", rasterized=True, **style
    )


def _paint_nearest(axes: Any, points: Array, values: Array, style: dict[str, Any]) -> Any:
    """Paint a refined or an unstructured grid.

    Each pixel takes its nearest point's value, if it is within its reach.
    """
    from scipy.spatial import KDTree

    tree = KDTree(points)
    lower = points.min(axis=0)
    upper = points.max(axis=0)
    x, y = (np.linspace(low, high, _CELLS_A_SIDE) for low, high in zip(lower, upper))
    distances, nearest = tree.query(np.stack(np.meshgrid(x, y), axis=2))
    shown, which = np.unique(nearest, return_inverse=True)
    reach = 0.75 * tree.query(points[shown], [7])[0][:, 0]
    image = np.where(distances <= reach[which.reshape(nearest.shape)], values[nearest], np.nan)
    return axes.pcolormesh(x, y, image, shading="nearest", rasterized=True, **style)


def _some(count: int) -> Indices:
    return np.unique(np.linspace(0, count - 1, _MOST_LAYERS).round().astype(int))
