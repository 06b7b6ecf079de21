"""The parameters of a PEST case as arrays, and the associations and priors that are chosen for them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask, first_true
from bgapest.core.errors import InputError, listed, nearest, quoted
from bgapest.exchange.locations import AXIS_HEADINGS, LAYER_HEADINGS, locate_parameters, long_names
from bgapest.exchange.pst_reading import Pst
from bgapest.exchange.structures import Part
from bgapest.exchange.template_geometry import Location
from bgapest.prior.geometry import diameter
from bgapest.text.names import Names
from bgapest.text.paths import locate

_PLACEHOLDER = 1e9  # pyemu and users write 1e10 and 1e-10 for "no bound"
_TRANSFORMS = ("log", "none", "fixed", "tied")
_FEW_COINCIDE = 0.05  # of a field's points; with more, some layer or time is missing from the coordinates


@dataclass(frozen=True)
class Chosen:
    """An association that the import has chosen.

    `length` is 0 for a nugget. If the start values differ, each is its own prior mean. `parts` and `sds` are those
    of a structure that the user gave.
    """

    rows: Indices
    transform: str
    mean: float
    variance: float
    length: float
    follows_start: bool
    description: str
    parts: tuple[Part, ...] = ()
    sds: Array | None = None


class ImportedParameters:
    """The parameters of a PEST case, with their bounds and places. What is not carried over is added to `notes`."""

    def __init__(self, pst: Pst, pilot_points: Sequence[Path], tables: Sequence[Path], notes: list[str]) -> None:
        self._pst = pst
        self._notes = notes
        table = pst.parameters
        self.names, self.groups, self.kinds = (table.names(column) for column in ("parnme", "pargp", "partrans"))
        row = first_true(~np.isin(self.kinds, _TRANSFORMS))
        if row is not None:
            kind = str(self.kinds[row])
            raise table.error(
                row, f"has the partrans {quoted(kind)}, not log, none, fixed or tied{nearest(kind, _TRANSFORMS)}"
            )
        self.start = table.numbers("parval1", required=True)
        self.estimated = np.isin(self.kinds, ["log", "none"])
        self.scale = table.numbers("scale", 1)
        self.offset = table.numbers("offset", 0)
        if not self.estimated.any():
            raise InputError(f"{pst.path}: has no adjustable parameter, so there is nothing to estimate")
        row = first_true((self.kinds == "log") & (self.start <= 0))
        if row is not None:
            raise table.error(row, f"has the parval1 {self.start[row]:g}, but under log it must be above 0")
        self.lower, self.upper = self._bounds()
        self.parents = self._parents()
        names = self.names.tolist()
        self._rows = Names(names)
        mapped = long_names(pst.path.parent)
        long = {
            name: text or mapped.get(name, name) for name, text in zip(names, table.names("longname", False).tolist())
        }
        if table.has("i") and table.has("j") and not table.has("x"):  # they then count as the same tags in a name do
            keys = [key for key in "kij" if table.has(key)]
            for name, *cells in zip(names, *(table.texts(key, False) for key in keys)):
                if ":" not in long[name] and all(cells[-2:]):
                    long[name] = "_".join(f"{key}:{cell}" for key, cell in zip(keys, cells) if cell)
        templates = [locate(name, pst.path.parent) for name in pst.inputs.texts("pest_file")]
        groups = dict(zip(names, self.groups.tolist()))
        found = locate_parameters(long, templates, pilot_points, tables, groups, dict(self._in_columns(long)), notes)
        self.locations = [found.get(name) for name in names]
        self.points = np.zeros((len(names), max((len(one.point) for one in self.locations if one), default=1)))
        for point, one in zip(self.points, self.locations):
            if one:
                point[: len(one.point)] = one.point
        row = first_true(np.abs(self.points).max(axis=1) > 1e100)
        if row is not None:
            raise table.error(row, "has a coordinate beyond 1e100; correct it")

    def rows_of(self, names: Sequence[str]) -> Indices:
        """Find some parameters by name."""
        rows = self._rows.find([name.lower().encode() for name in names])
        if others := [name for name, row in zip(names, rows) if row < 0]:
            raise InputError(f"{self._pst.path}: has no parameters {listed(others)}, which a structure is meant for")
        return rows

    def place(self, rows: Indices, points: Array) -> None:
        """Move some parameters to these points."""
        self.points = np.pad(self.points, ((0, 0), (0, max(points.shape[1] - self.points.shape[1], 0))))
        self.points[rows] = 0
        self.points[rows, : points.shape[1]] = points

    def associations(self, among: Mask) -> Iterator[Chosen]:
        """Choose the associations of some estimated parameters.

        A group is split by transform, and by layer unless it is 3-D. Points that lie alone go uncorrelated.
        """
        groups: dict[tuple[str, str], list[int]] = defaultdict(list)
        for row in np.flatnonzero(among).tolist():
            groups[self.groups[row], self.kinds[row]].append(row)
        for rows in groups.values():
            loose = [row for row in rows if not self.locations[row]]
            why = "no coordinates"
            for layer, own in self._layers([row for row in rows if self.locations[row]]).items():
                repeats = len(own) - len(np.unique(self.points[own], axis=0))
                if len(own) > 1 and repeats <= _FEW_COINCIDE * len(own):
                    source = self.locations[own[0]].source  # type: ignore[union-attr]
                    where = ""
                    if layer and layer.partition(",")[0] not in source:
                        where = f" ({layer})"
                    yield self._chosen(own, True, f"{where}; coordinates from {source}")
                else:
                    loose += own
                    if repeats:
                        why = "their coordinates coincide, and no layer or time tells them apart"
                    elif len(loose) == 1 and len(rows) > 1:
                        why = f"{self.names[own[0]]} lies alone ({layer})"
            if loose:
                yield self._chosen(sorted(loose), False, f"; {why}, so uncorrelated (a nugget)")

    def _layers(self, rows: list[int]) -> dict[str, list[int]]:
        points = self.points[rows]
        layers = defaultdict(list)
        solid = points.shape[1] == 3 and len(set(points[:, 2])) > 1 and len(np.unique(points, axis=0)) == len(rows)
        for row in rows:
            one = self.locations[row]
            assert one
            # Cells, periods and map units must not meet in one field.
            layers[one.source if solid else one.layer or one.source].append(row)
        return layers

    def _chosen(self, rows: list[int], spatial: bool, origin: str) -> Chosen:
        """Guess the prior of one association, from its start values, its bounds and its extent."""
        log = self.kinds[rows[0]] == "log"
        with np.errstate(all="ignore"):
            values, lower, upper = (np.log(x[rows]) if log else x[rows] for x in (self.start, self.lower, self.upper))
            spans = (upper - lower)[np.isfinite(upper - lower) & (upper > lower)]
            if len(spans):
                spread = np.median(spans) / 4
            elif log:
                spread = 1.0
            else:
                spread = np.abs(values).mean() / 2 or 1.0
            variance = float(f"{np.square(spread) / 2:.3g}")  # the mean gets the other half
        points = self.points[rows]
        varies = values.min() < values.max()
        share = 4 if np.count_nonzero(np.ptp(points, axis=0)) == 1 else 10  # of the extent: on a line, or not
        length = float(f"{diameter(points) / share:.3g}") if spatial else 0
        text = f"{len(rows)} of group {self.groups[rows[0]]}{origin}"
        mean = float(f"{values[0]:.9g}")
        if varies:
            text += ". Its start values differ, and are its prior mean"
            mean = 0.0
        return Chosen(np.array(rows), str(self.kinds[rows[0]]), mean, variance, length, bool(varies), text)

    def _bounds(self) -> tuple[Array, Array]:
        table = self._pst.parameters
        size = np.minimum(np.abs(self.start), 1e300)
        lower = table.numbers("parlbnd", -np.inf)
        upper = table.numbers("parubnd", np.inf)
        huge = upper >= np.maximum(_PLACEHOLDER, 1e4 * size)
        # Alone, 1e-10 may well be a real bound, as on a conductivity in m/s.
        tiny = (self.kinds == "log") & (lower <= 1 / _PLACEHOLDER) & (lower <= np.where(huge, 1e-4, 1e-8) * size)
        tiny |= lower <= -np.maximum(_PLACEHOLDER, 1e4 * size)
        far = ((tiny & np.isfinite(lower)) | (huge & np.isfinite(upper))) & self.estimated
        if far.any():
            names = listed(self.names[far].tolist())
            self._notes.append(f"the bounds of {names} that lie so far out that they stand for none, as 1e10 does")
        lower[tiny | ~self.estimated] = -np.inf
        upper[huge | ~self.estimated] = np.inf
        crossed = (self.start < lower) | (self.start > upper)
        if crossed.any():
            names = listed(self.names[crossed].tolist())
            self._notes.append(f"the bounds of {names}, whose start values lie outside them")
            lower[crossed] = -np.inf
            upper[crossed] = np.inf
        return lower, upper

    def _parents(self) -> np.ndarray:
        table = self._pst.parameters
        ties = self._pst.ties
        tied = self.kinds == "tied"
        pairs = dict(zip(ties.names("parnme").tolist(), ties.names("partied").tolist()))
        row = first_true(~np.isin(ties.names("parnme"), self.names))
        if row is not None:
            raise ties.error(row, "stands on a line of two items, which ties it, but it is no parameter; mend the line")
        columns = zip(self.names.tolist(), table.names("partied", False).tolist())
        parents = np.array([pairs.get(name, parent) for name, parent in columns])
        row = first_true(tied & ~np.isin(parents, self.names[self.estimated]))
        if row is not None:
            raise table.error(
                row, f"is tied to {quoted(str(parents[row]))}; name an adjustable parameter as its parent"
            )
        if idle := self.names[~tied & ~np.isin(parents, ["", "none"])].tolist():
            self._notes.append(f"the parents of {listed(idle)}, whose partrans is not tied")
        return np.where(tied, parents, "none")

    def _in_columns(self, long: dict[str, str]) -> Iterator[tuple[str, Location]]:
        """Give the places that the table's own columns hold.

        pyemu copies the tags of a name into columns, but the name tells more, so those rows are left to it.
        """
        table = self._pst.parameters
        spatial = [[name for name in names if name != "time"] for names in AXIS_HEADINGS]
        headings = [next(filter(table.has, names), "") for names in spatial]
        if not headings[0]:
            return
        headings = list(filter(None, headings))
        layer = next(filter(table.has, LAYER_HEADINGS), "")
        points = np.column_stack(list(map(table.numbers, headings)))
        source = f"the columns {', '.join(headings)}"
        for name, point, level in zip(self.names.tolist(), points, table.texts(layer, False)):
            if len(point) == 3 and np.isnan(point[2]):
                point = point[:2]
            if not np.isnan(point).any() and "_x:" not in long[name]:
                yield name, Location(tuple(point.tolist()), source, f"{layer} {level}" if level else "")
