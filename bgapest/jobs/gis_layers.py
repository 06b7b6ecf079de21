"""Gathers what an export shows a GIS: the estimate's cells, the observations, and the forecasts with their maps."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import InputError
from bgapest.core.no_data import flagged
from bgapest.exchange.gis import Layer, Raster, write_gis
from bgapest.forecasting.result import Outlook
from bgapest.jobs.finished import Finished
from bgapest.jobs.forecast.files import current_forecasts
from bgapest.modflow.kinds import FIELD_KINDS
from bgapest.modflow.kinds.kind import Extent
from bgapest.modflow.layout import Layout
from bgapest.output.forecasts import forecast_columns


def export_gis(
    finished: Finished, layout: Layout | None, results: Mapping[str, Array], crs: Any, folder: Path, stem: str
) -> list[str]:
    """Write the GIS files, and give notes on them. `results` go by the layout's parameters, or else by the case's."""
    layers = list(_fields(layout, results) if layout else _associations(finished, results))
    if not layers:
        raise InputError(f"--crs: the parameters of {finished.case.path} have no x1 and x2, so there is nothing to map")
    layers += _observations(finished)
    forecasts, notes = current_forecasts(finished)
    for forecast in forecasts:
        for outlook in forecast.outlooks:
            layers += _of_outlook(f"{forecast.tag} {outlook.title}", outlook, layout)
    count = write_gis(folder, stem, layers, crs)
    rasters = f"{count} GeoTIFF files" if count else "no GeoTIFF, since the grid is not even"
    notes.append(f"{folder.name}/ has {stem}.gpkg with {len(layers)} layers, and {rasters}")
    if crs and layout and np.abs(layout["outlines 0"]).sum(axis=2).min() < 1e-6:
        notes.append("the grid has a corner at 0, 0; if that is not its place on the map, import it with --origin")
    return notes


def _of_cells(
    name: str, layout: Layout, model: int, nodes: Indices, columns: dict[str, Any], has_layers: bool
) -> Layer:
    shape = layout.models[model]["shape"]
    centres = layout[f"centres {model}"]
    outlines = layout[f"outlines {model}"]
    places = nodes % len(centres)
    painted = tuple(heading for heading in columns if heading != "name")
    numbers = {"node": nodes + 1}
    if has_layers:
        numbers["layer"] = layout[f"layers {model}"][nodes] + 1
    raster = None
    if len(shape) == 3:
        numbers["row"], numbers["column"] = np.add(np.divmod(places, shape[2]), 1)
        raster = Raster.of_cells(centres, outlines, (shape[1], shape[2]))
    if len(layout.models) > 1:
        name += f" {layout.models[model]['name']}"
    return Layer(name, outlines[places], numbers | columns, raster, places, painted)


def _fields(layout: Layout, results: Mapping[str, Array]) -> Iterator[Layer]:
    for field in (field for field in layout.fields if not FIELD_KINDS[field.kind].is_independent):
        own = slice(field.start, field.stop)
        columns = {"name": layout["names"][own].astype(str)} | {name: values[own] for name, values in results.items()}
        has_layers = FIELD_KINDS[field.kind].extent is Extent.CELL
        name = f"{field.kind} {field.package}"
        layer = _of_cells(name, layout, field.model, layout["nodes"][own], columns, has_layers)
        if FIELD_KINDS[field.kind].is_in_time:
            layer = replace(layer, columns={"period": layout["periods"][own] + 1, **layer.columns}, raster=None)
        yield layer


def _associations(finished: Finished, results: Mapping[str, Array]) -> Iterator[Layer]:
    parameters = finished.case.parameters
    names = np.array(parameters.names.tolist())
    for association in finished.case.associations if parameters.coordinates.shape[1] > 1 else ():
        rows = association.members
        points = parameters.coordinates[rows]
        columns = {"name": names[rows]} | {name: values[rows] for name, values in results.items()}
        places, which = np.unique(points[:, :2], axis=0, return_inverse=True)
        raster, cells = Raster.of_points(places) or (None, which)
        levels = np.zeros(len(rows), int)
        if points.shape[1] > 2:
            columns["x3"] = points[:, 2]
            heights, levels = np.unique(-points[:, 2], return_inverse=True)
            columns |= {"layer": levels + 1} if len(heights) > 1 else {}
        is_stack = len(rows) > (levels.max() + 1) * len(places) / 4  # and not a cloud of many heights
        if in_time := association.in_time:  # a raster could hold only one of its times
            columns["time"] = in_time.layout.times[in_time.layout.time_of]
            is_stack = False
        name = f"association {association.label}"
        yield Layer(name, points[:, :2], columns, raster if is_stack else None, cells[which.ravel()], tuple(results))


def _observations(finished: Finished) -> Iterator[Layer]:
    observations = finished.case.observations
    if observations.places is None:
        return
    rows = np.flatnonzero(np.isfinite(observations.places).all(axis=1) & (observations.weights > 0))
    modelled = np.where(flagged(finished.state.simulated), np.nan, finished.state.simulated)
    columns = {
        "name": np.array(observations.names.tolist()),
        "obs_group": np.array(observations.group_names.tolist())[observations.group],
        "measured": observations.values,
        "modelled": modelled,
        "residual": observations.values - modelled,
    }
    if observations.times is not None:
        columns["time"] = np.where(np.isfinite(observations.times), observations.times, np.nan)
    if len(rows):
        yield Layer("observations", observations.places[rows], {name: own[rows] for name, own in columns.items()})


def _of_outlook(name: str, outlook: Outlook, layout: Layout | None) -> Iterator[Layer]:
    places = np.array([(one.x, one.y) for one in outlook.questions]).reshape(-1, 2)
    rows = np.flatnonzero(np.isfinite(places).all(axis=1))
    if len(rows):
        columns = {heading: np.array(cells)[rows] for heading, cells in forecast_columns([outlook]).items()}
        yield Layer(f"forecast {name}", places[rows], columns)
    for cells in outlook.maps if layout else ():
        assert layout
        nodes = np.flatnonzero(~np.isnan(cells.columns["chance"]))
        columns = {heading: values[nodes].astype(float) for heading, values in cells.columns.items()}
        yield _of_cells(f"{cells.kind} {name}", layout, cells.model, nodes, columns, cells.kind == "drawdown")
