"""Maps as files for a GIS: one GeoPackage, and a GeoTIFF for each quantity on an even grid."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import InputError, quoted
from bgapest.core.extras import require

NO_DATA = -9999.0

_EVEN = 1e-4  # of a cell
_ON_THE_EARTH = (180, 90)


@dataclass(frozen=True, eq=False)
class Raster:
    """An even grid of `shape` (rows, columns). Its first row is the top one, and the steps are from cell to cell."""

    shape: tuple[int, int]
    corner: Array  # the outer corner of the first cell
    along_row: Array
    down_column: Array

    @classmethod
    def of_cells(cls, centres: Array, outlines: Array, shape: tuple[int, int]) -> "Raster | None":
        """Give the raster of cells that stand row by row with their corners clockwise, if they are all alike."""
        corner = outlines[0, 0]
        raster = cls(shape, corner, outlines[0, 1] - corner, outlines[0, 3] - corner)
        rows, columns = np.divmod(np.arange(len(centres)), shape[1])
        expected = corner + np.outer(columns + 0.5, raster.along_row) + np.outer(rows + 0.5, raster.down_column)
        size = min(np.linalg.norm(raster.along_row), np.linalg.norm(raster.down_column))
        return raster if np.abs(expected - centres).max() <= _EVEN * size else None

    @classmethod
    def of_points(cls, points: Array) -> tuple["Raster", Indices] | None:
        """Give the raster whose cells have these centres, and each one's cell, if they fill most of an upright one."""
        axes = [np.unique(column) for column in points.T]
        if min(map(len, axes)) < 2 or len(axes[0]) * len(axes[1]) > 4 * len(points):
            return None
        steps = np.array([np.diff(axis).min() for axis in axes])
        first = np.array([axes[0][0], axes[1][-1]])
        counts = np.abs(points - first) / steps
        columns, rows = np.round(counts).astype(int).T
        shape = (int(rows.max()) + 1, int(columns.max()) + 1)
        cells = rows * shape[1] + columns
        is_even = np.abs(counts - np.round(counts)).max() <= _EVEN and shape[0] * shape[1] <= 4 * len(points)
        if not is_even or len(np.unique(cells)) < len(cells):
            return None
        return cls(shape, first + steps * [-0.5, 0.5], steps * [1, 0], steps * [0, -1]), cells


@dataclass(frozen=True, eq=False)
class Layer:
    """Features with their columns. `shapes` are (k, 2) points, or (k, corners, 2) outlines.

    With a `raster`, in which the features have these `cells`, each `painted` column becomes a GeoTIFF for each layer.
    """

    name: str
    shapes: Array
    columns: Mapping[str, Any]
    raster: Raster | None = None
    cells: Indices | None = None
    painted: tuple[str, ...] = ()


def checked_crs(text: str) -> Any:
    """Read a coordinate system: a code such as EPSG:32632, WKT, a PROJ string, or a .prj file."""
    require("gis", "writing GIS files", "pyogrio", "rasterio", "shapely")
    import rasterio
    from rasterio.errors import CRSError

    if text.lower() == "none":
        return None
    given = text
    if text.lower().endswith((".prj", ".wkt")):
        if not Path(text).is_file():
            raise InputError(f"--crs {text}: there is no such file")
        given = Path(text).read_text("utf-8-sig", "replace")
    try:
        with rasterio.Env():
            return rasterio.crs.CRS.from_user_input(f"EPSG:{given}" if given.isdecimal() else given)
    except (CRSError, ValueError):
        remedy = "write its code, as in EPSG:32632, or name a .prj file, or write none for local coordinates"
        raise InputError(f"--crs {quoted(text)}: is not a known coordinate system; {remedy}") from None


def write_gis(folder: Path, stem: str, layers: list[Layer], crs: Any) -> int:
    """Write STEM.gpkg and the GeoTIFF files into a new folder, and give the number of those."""
    reach = np.max([np.abs(layer.shapes.reshape(-1, 2)).max(axis=0) for layer in layers], axis=0)
    if crs and crs.is_geographic and (reach > _ON_THE_EARTH).any():
        problem = f"it is in degrees, but the coordinates reach {reach.max():.7g}"
        raise InputError(f"--crs: {problem}; give the projected system that the model is built in")
    folder.mkdir(exist_ok=True)
    count = 0
    names: list[str] = []
    for layer in layers:
        name = re.sub(r"\W+", "_", layer.name).strip("_").lower()
        names.append(name)
        name += f"_{names.count(name)}" if names.count(name) > 1 else ""
        _write_features(folder / f"{stem}.gpkg", name, layer, crs)
        count += _write_rasters(folder, name, layer, crs)
    return count


def _write_features(path: Path, name: str, layer: Layer, crs: Any) -> None:
    import shapely
    from pyogrio import raw

    if layer.shapes.ndim == 2:
        kind = "Point"
        geometry = shapely.points(layer.shapes)
    else:
        kind = "Polygon"
        polygons = shapely.polygons(layer.shapes)
        geometry = shapely.orient_polygons(polygons)
    columns = [np.array(column, object if isinstance(column[0], str) else None) for column in layer.columns.values()]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*crs.*")  # that there is none, as was asked
        raw.write(
            str(path),
            shapely.to_wkb(geometry),
            columns,
            list(layer.columns),
            layer=name,
            driver="GPKG",
            geometry_type=kind,
            crs=crs and crs.to_wkt(),
            dataset_options={"VERSION": "1.2"},  # which older programs open with no warning
        )


def _write_rasters(folder: Path, name: str, layer: Layer, crs: Any) -> int:
    import rasterio

    raster = layer.raster
    if not raster or layer.cells is None:
        return 0
    levels = np.asarray(layer.columns.get("layer", np.zeros(len(layer.cells), int)))
    transform = rasterio.Affine(*np.column_stack([raster.along_row, raster.down_column, raster.corner]).ravel())
    profile = {"height": raster.shape[0], "width": raster.shape[1], "count": 1, "dtype": "float32", "nodata": NO_DATA}
    for level in np.unique(levels).tolist():
        for column in layer.painted:
            image = np.full(raster.shape, NO_DATA, np.float32)
            image.flat[layer.cells[levels == level]] = np.nan_to_num(
                layer.columns[column][levels == level], nan=NO_DATA
            )
            path = folder / ".".join(filter(None, [name, f"layer{level}" if level else "", column, "tif"]))
            with rasterio.open(path, "w", "GTiff", crs=crs, transform=transform, compress="deflate", **profile) as file:
                file.write(image, 1)
    return len(np.unique(levels)) * len(layer.painted)
