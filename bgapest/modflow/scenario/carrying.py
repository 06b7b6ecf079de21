"""Carries the case's parameters into a scenario, whose own changes must survive.

The scenario gets fields of the same kinds as the case has. Each of its parameters then follows one of the case's, or is
drawn from the prior since its period is new, or stays as the scenario gives it.
"""

import zlib
from dataclasses import dataclass, field

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.core.errors import InputError, plural
from bgapest.modflow.boundary_files import BoundaryFile, ListFile, boundary_file
from bgapest.modflow.field_lookup import FieldLookup, is_logged
from bgapest.modflow.kinds import FIELD_KINDS
from bgapest.modflow.kinds.kind import Effect, FieldKind
from bgapest.modflow.layout import Field, Layout
from bgapest.modflow.remarks import Remarks
from bgapest.modflow.scenario.comparing import clock_shift, differs, layer_mostly
from bgapest.modflow.scenario.survey import Survey

_SAME_TIME = 1e-9  # of the whole span


@dataclass(frozen=True, eq=False)
class Calibrated:
    """The case's simulation, with its parameters' values before and after the estimate, in the layout's order."""

    survey: Survey
    layout: Layout
    starts: Array
    estimate: Array


@dataclass(frozen=True, eq=False)
class NewPeriod:
    """The parameters `targets` of one field in a period that the case lacks. `like` is a parameter of that field.

    Any scenario with this period has the same `key`, and the same `places` among the field's `count` wells.
    """

    targets: Indices
    like: int
    key: int
    places: Indices
    count: int


@dataclass(eq=False)
class Carried:
    """How a scenario's parameters follow the case's.

    Each is its source's value over its `references` entry, or less that if it is an addition. One whose source is -1
    keeps its start value, unless it is in a new period.
    """

    starts: Array
    is_logged: Mask
    sources: Indices
    references: Array
    new_periods: list[NewPeriod] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)  # the kinds of which the scenario sets some values itself

    @classmethod
    def unchanged(cls, layout: Layout, starts: Array) -> "Carried":
        """Give that of the case's own simulation."""
        logged = is_logged(layout)
        return cls(starts, logged, np.arange(len(starts)), logged.astype(float))

    def values(self, of_case: Array) -> Array:
        """Give the scenario's values for those of the case, with 1 for any new period."""
        own = of_case[self.sources]
        scaled = own / np.where(self.is_logged, self.references, 1)
        return np.where(self.sources < 0, self.starts, np.where(self.is_logged, scaled, own - self.references))


class Carrying:
    """The matching of a scenario's fields with the case's. Its result is `carried`."""

    def __init__(self, scenario: Survey, layout: Layout, starts: Array, base: Calibrated, remarks: Remarks) -> None:
        self._scenario = scenario
        self._layout = layout
        self._base = base
        self._remarks = remarks
        logged = is_logged(layout)
        self.carried = Carried(starts, logged, np.full(len(starts), -1), logged.astype(float))
        waiting = list(layout.fields)
        by_name_first = sorted(base.layout.fields, key=lambda own: not self._namesake(own, waiting))
        for own in by_name_first:
            match = self._match(own, waiting)
            if match:
                waiting.remove(match)
                self._carry(own, match)
            else:
                self._note_absence(own)

    def _namesake(self, own: Field, candidates: list[Field]) -> Field | None:
        alike = (one for one in candidates if self._overlap(own, one))
        return next((one for one in alike if one.package.lower() == own.package.lower()), None)

    def _match(self, own: Field, candidates: list[Field]) -> Field | None:
        """Find a field by its package's name. One that has been renamed or renumbered is known by its cells."""
        if namesake := self._namesake(own, candidates):
            return namesake
        best = max(candidates, key=lambda one: self._overlap(own, one), default=None)
        if not best or self._overlap(own, best) <= 0.5:
            return None
        self._remarks.say(f"Its package {best.package} is taken to be the case's {own.package}.")
        return best

    def _overlap(self, own: Field, other: Field) -> float:
        """Give the share of a field's cells that another field of the same kind has too."""
        kinds = [_package_kind(*pair) for pair in ((self._base.layout, own), (self._layout, other))]
        if (own.kind, own.model, kinds[0]) != (other.kind, other.model, kinds[1]):
            return 0.0
        nodes = np.unique(self._base.layout["nodes"][own.start : own.stop])
        return float(np.isin(nodes, self._layout["nodes"][other.start : other.stop]).mean())

    def _note_absence(self, own: Field) -> None:
        title = FIELD_KINDS[own.kind].title.replace("{package}", own.package)
        self._remarks.say(f"It has no use for the estimate of {title}.")

    def _carry(self, own: Field, other: Field) -> None:
        kind = FIELD_KINDS[own.kind]
        rows = np.arange(other.start, other.stop)
        nodes = self._layout["nodes"][rows]
        if kind.is_by_period:
            sources = self._by_period(own, rows)
        else:
            sources = FieldLookup(self._base.layout, own).parameters(nodes)
        rows = rows[sources >= 0]
        sources = sources[sources >= 0]
        if kind.is_property:
            is_changed = self._changed_property(kind, other.model, rows, sources)
        elif kind.effect is Effect.MULTIPLIER:
            is_changed = self._changed_boundary(own, other, rows, sources)
        else:
            is_changed = self._changed_slots(kind, rows, sources)
        self.carried.sources[rows[~is_changed]] = sources[~is_changed]
        if is_changed.any():
            what = f"{kind.name} of {other.package}" if other.package else kind.title
            self.carried.changed.append(what)
            self._remarks.say(f"It sets the {what} in {plural(int(is_changed.sum()), 'cell')}, which is kept as given.")

    def _by_period(self, own: Field, rows: Indices) -> Indices:
        """Give each parameter the case's for the period in which its own begins. Note those that the case lacks."""
        base = self._base.layout
        shift = clock_shift(self._scenario, self._base.survey)
        edges = np.append(0, self._layout["period ends"]) + shift
        own_ends = base["period ends"]
        slack = _SAME_TIME * own_ends[-1]
        matching = np.where(edges[:-1] < -slack, -1, np.searchsorted(own_ends, edges[:-1] + slack))
        is_inside = (matching >= 0) & (matching < len(own_ends))
        if (edges[1:][is_inside] > own_ends[matching[is_inside]] + slack).any():
            self._remarks.say("Some of its periods outlast the case's, and keep the multipliers that they start with.")
        lookup = FieldLookup(base, own)
        wells = np.unique(base["nodes"][own.start : own.stop])
        nodes = self._layout["nodes"][rows]
        periods = self._layout["periods"][rows]
        sources = np.full(len(rows), -1)
        for period in np.unique(periods).tolist():
            chosen = periods == period
            if is_inside[period]:
                sources[chosen] = lookup.parameters(nodes[chosen], int(matching[period]))
            is_new = chosen & (sources < 0) & np.isin(nodes, wells)
            if is_new.any():
                key = zlib.crc32(f"{own.start} {edges[period]:.9g}".encode())
                places = np.searchsorted(wells, nodes[is_new])
                self.carried.new_periods.append(NewPeriod(rows[is_new], own.start, key, places, len(wells)))
        return sources

    def _changed_property(self, kind: FieldKind, model: int, rows: Indices, sources: Indices) -> Mask:
        """Find the cells that the scenario sets. The others have the values from before the estimate, or from it."""
        values = self.carried.starts[rows]
        before = self._base.starts[sources]
        is_changed = differs(values, before) & differs(values, self._base.estimate[sources])
        grid = self._scenario.own_grids[model]
        nodes = self._layout["nodes"][rows]
        marked, among = np.zeros((2, len(grid.active)), bool)
        marked[nodes] = is_changed
        among[nodes] = True
        node = layer_mostly(grid, marked, among)
        if node is not None:
            at = int(np.searchsorted(nodes, node))
            raise InputError(
                f"{self._scenario.name_file}: its {kind.title} conflicts with the estimate, since it differs from the "
                f"case's in most of layer {grid.layer[node] + 1}: in the cell {grid.cell_id(node)} it is "
                f"{values[at]:.8g}, and the case began with {before[at]:.8g}. Leave {kind.title} as it was imported, "
                "except where the scenario changes the ground"
            )
        return is_changed

    def _changed_boundary(self, own: Field, other: Field, rows: Indices, sources: Indices) -> Mask:
        """Find the conductances that the scenario sets. A rate that it sets is still scaled by its multiplier."""
        own_file = _boundary(self._base.survey, own)
        other_file = _boundary(self._scenario, other)
        if other_file.multipliers_of_ours >= own_file.multipliers_of_ours > 0:  # it was made from the export
            self.carried.references[rows] = self._base.estimate[sources]
        if not (own.kind == "conductance" and isinstance(own_file, ListFile) and isinstance(other_file, ListFile)):
            return np.zeros(len(rows), bool)
        changed = [node for node, _ in _conductances(other_file) - _conductances(own_file)]
        return np.isin(self._layout["nodes"][rows], changed)

    def _changed_slots(self, kind: FieldKind, rows: Indices, sources: Indices) -> Mask:
        """Find the beds that the scenario sets, from the numbers that each parameter acts on."""
        given = _first_factors(self._layout)[rows]
        before = _first_factors(self._base.layout)[sources]
        estimate = self._base.estimate[sources]
        after = before * estimate if kind.is_logged else before + estimate
        is_as_before = ~differs(given, before)
        is_estimated = ~differs(given, after)
        if is_estimated.sum() > is_as_before.sum():  # it was made from the export
            self.carried.references[rows] = estimate
            is_as_before = is_estimated
        return ~is_as_before & (kind.effect is Effect.LOCAL)


def _package_kind(layout: Layout, one: Field) -> str:
    return next((kind for kind, name in layout.models[one.model]["packages"] if name == one.package), "")


def _boundary(survey: Survey, one: Field) -> BoundaryFile:
    package = next(own for own in survey.given.models[one.model].packages if own.name == one.package)
    found = boundary_file(package, survey.given, survey.own_grids[one.model])
    assert not isinstance(found, str)
    return found


def _conductances(file: ListFile) -> set[tuple[int, str]]:
    blocks = file.numbers(1).values()
    return {(node, f"{value:.4e}") for nodes, values in blocks for node, value in zip(nodes.tolist(), values.tolist())}


def _first_factors(layout: Layout) -> Array:
    """Give the number in each parameter's first slot, before the parameter acts on it."""
    result = np.full(len(layout["nodes"]), np.nan)
    for number in range(len(layout.files)):
        factors = layout[f"factors {number}"]
        sources = layout[f"sources {number}"].reshape(len(factors), -1)[:, 0]
        chosen, first = np.unique(sources, return_index=True)
        result[chosen[chosen >= 0]] = factors[first[chosen >= 0]]
    return result
