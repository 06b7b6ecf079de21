"""Reads the user's tables into measurements, and reports all their faults together."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bgapest.core.errors import Faults, InputError, listed, nearest, quoted
from bgapest.modflow.grid import Grid
from bgapest.modflow.outputs import Outputs
from bgapest.modflow.probes import OF_THE_FIELD, Screen
from bgapest.modflow.remarks import Remarks
from bgapest.modflow.simulation import Simulation
from bgapest.modflow.table.clock import Clock
from bgapest.modflow.table.measurement import Measurement, Reading
from bgapest.modflow.table.places import Places
from bgapest.modflow.table.quantities import Quantities, Quantity, SiteFinder
from bgapest.modflow.table.rows import Cell, Row
from bgapest.modflow.table.sheets import read_rows
from bgapest.modflow.table.units import ModelUnits
from bgapest.modflow.table.values import value_of

_NOWHERE = (math.inf, math.inf)


@dataclass(frozen=True)
class _Difference:
    """The two readings of a row, and what sets a difference apart: in words, and as the end of a site's name."""

    own: Reading | None
    minus: Reading | None = None
    words: str = ""
    ending: str = ""


class Tables:
    """The user's tables of measurements. The series that they need are asked of `outputs`."""

    def __init__(
        self,
        paths: Sequence[Path],
        simulation: Simulation,
        grids: list[Grid],
        outputs: Outputs,
        remarks: Remarks,
        interpolate: bool = False,
        sites: SiteFinder | None = None,
    ) -> None:
        self._paths = paths
        self._simulation = simulation
        self._remarks = remarks
        self._units = ModelUnits(simulation.metres_per_unit, simulation.seconds_per_unit, remarks)
        self.clock = Clock(simulation, self._units, remarks)
        self._places = Places(grids, self._units, remarks)
        self._quantities = Quantities(simulation, grids, self._places, outputs, remarks, interpolate, sites)
        has_wells = any(model.package("maw") for model in simulation.models)
        self._rows, self._sites = self._read(has_wells)
        self._by_name: dict[str, dict[str, Row]] = {}  # the first row of each type
        for row in *self._rows, *self._sites.values():
            self._by_name.setdefault(row.text("name").lower(), {}).setdefault(row.text("type").lower(), row)
        self._site_names: dict[str, dict[tuple[str, str], str]] = {}
        self._stems: dict[str, list[str]] = {}  # the names that have each plain form
        self._kinds_of_sds: dict[Cell, str] = {}
        self._starts_steady = [simulation.steady(model)[0] for model in simulation.models]

    def measurements(self) -> list[Measurement]:
        """Check every row, and give the measurements in the tables' order."""
        found = []
        problems = []
        for row in self._rows:
            try:
                found.append(self._measurement(row))
            except InputError as error:
                problems.append((row.place, str(error).removeprefix(f"{row.place.partition(', column ')[0]}: ")))
        found = list(_numbered(found))
        faults = Faults()
        faults.each(problems + list(_clashes(found)), lambda problem: problem)
        faults.raise_errors()
        if not any(one.weight for one in found):
            raise InputError(f"{listed(self._paths)}: no row has a value, so there is nothing to fit")
        self._places.refuse_degrees(found[0].place)
        named = {row.text(key).lower() for row in self._rows for key in ("name", "minus")}
        if idle := [quoted(row.text("name")) for name, row in self._sites.items() if name not in named]:
            self._remarks.unused(f"the sites {listed(idle)}, which have no rows of measurements")
        return found

    def _read(self, has_wells: bool) -> tuple[list[Row], dict[str, Row]]:
        return read_rows(self._paths, self._simulation.named_outputs, has_wells, self._remarks)

    def _measurement(self, row: Row) -> Measurement:
        if "name" not in row:
            raise InputError("the name is empty; give each row one, and unmerge any merged cells")
        quantity = self._quantities.of(row)
        time = 0.0
        if quantity.kind not in OF_THE_FIELD:
            time = self.clock.time_of(row)
        elif row.has("date", "time"):
            self._remarks.unused("the time of a k or a transmissivity")
        difference = self._difference(row, quantity, time)
        value = value_of(row, quantity, self._units)
        if value.weight and "sd" in row and row["sd"].column.sheet is not row["value"].column.sheet:
            self._check_shared_sd(row["sd"], quantity.kind)
        usual_group = f"{quantity.group}_minus" if difference.minus else quantity.group
        site = self._site_name(row, quantity, difference)
        return Measurement(
            name=site,
            site=site,
            group=plain_name(row.text("group") or usual_group),
            kind=quantity.kind,
            place=row.place,
            where=quantity.where + difference.words,
            point=quantity.point or _NOWHERE,
            time=time,
            own=difference.own,
            minus=difference.minus,
            value=value.value,
            weight=value.weight,
            inequality=value.inequality,
        )

    def _check_shared_sd(self, cell: Cell, kind: str) -> None:
        """Refuse one sd, from a table of sites, for two kinds of quantity."""
        first = self._kinds_of_sds.setdefault(cell, kind)
        if first != kind and "%" not in cell.text + cell.column.unit:
            place = f"{cell.column.sheet.path} line {cell.line}"
            raise InputError(f"the sd at {place} would serve both a {first} and a {kind}; give this row its own")

    def _difference(self, row: Row, quantity: Quantity, time: float) -> _Difference:
        own = Reading(quantity.probe, time)
        if not row.has("minus", "minus_time"):
            return _Difference(own)
        if quantity.kind in OF_THE_FIELD:
            raise InputError(f"a {quantity.kind} cannot be a difference; leave minus and minus_time empty")
        other = quantity
        words = ", less its own"
        if "minus" in row:
            other = self._other_site(row, quantity.kind)
            words = f", less {other.where}"
        minus = Reading(other.probe, time)
        if "minus_time" in row:
            minus = Reading(other.probe, self.clock.time_in(row["minus_time"]))
            words += f" at the time {minus.time:.10g}"
        if minus == own and "minus" in row:
            raise InputError(f"{quoted(row.text('minus'))} is {other.where} too, so the difference is 0; drop the row")
        ending = plain_name(f"minus {row.text('minus')}".strip())
        starts_steady = self._starts_steady[other.probe.model] and other.kind in ("head", "drawdown", "stage", "flow")
        if "minus_time" in row and minus.time == 0 and not starts_steady:
            return replace(self._since_the_start(row, quantity, time), words=words, ending=ending)
        return _Difference(own, minus, words, ending)

    def _since_the_start(self, row: Row, quantity: Quantity, time: float) -> _Difference:
        """Give a change from the initial state, which MODFLOW writes only as a drawdown."""
        if "minus" not in row and quantity.kind == "drawdown":
            return _Difference(Reading(quantity.probe, time))
        if "minus" not in row and quantity.kind == "head" and isinstance(quantity.probe, Screen):
            return _Difference(None, Reading(self._quantities.drawdown_of(row).probe, time))
        raise InputError(f"MODFLOW gives no {quantity.kind} at the time 0; make minus_time the end of a time step")

    def _other_site(self, row: Row, kind: str) -> Quantity:
        """Give the same kind of quantity at the site that a row's `minus` names."""
        cell = row["minus"]
        candidates = list(self._by_name.get(cell.text.lower(), {}).values())
        if self._quantities.knows(cell.text):
            candidates.append(Row(row.place, {"name": cell}))
        if not candidates:
            hint = nearest(cell.text, [*self._by_name, *self._simulation.named_outputs])
            raise InputError(f"minus names {quoted(cell.text)}, which no table has{hint or '; give it a row'}")
        if "type" in row:
            candidates += [Row(one.place, one | {"type": row["type"]}) for one in candidates]
        problem = ""
        for candidate in candidates:
            try:
                if (other := self._quantities.of(candidate)).kind == kind:
                    return other
            except InputError as error:
                problem = problem or f": {error}"
        raise InputError(f"minus names {quoted(cell.text)}, which has no {kind}{problem or '; name a site that has'}")

    def _site_name(self, row: Row, quantity: Quantity, difference: _Difference) -> str:
        """Name a series. The first of a name gets just that, and any other quantity there gets an ending."""
        name = row.text("name").lower()
        known = self._site_names.setdefault(name, {})
        key = (quantity.kind, difference.ending)
        if key not in known:
            kinds = [kind for kind, _ in known]
            parts = [self._stem(name)]
            if kinds and kinds[0] != quantity.kind:
                parts.append(plain_name(quantity.kind))
            if quantity.kind in kinds:
                parts.append(difference.ending or "itself")
            known[key] = "_".join(parts)
        return known[key]

    def _stem(self, name: str) -> str:
        """Give a name's plain form, with a number if another name has that already."""
        alike = self._stems.setdefault(plain_name(name), [])
        if name not in alike:
            alike.append(name)
        if number := alike.index(name):
            return f"{plain_name(name)}.{number + 1}"
        return plain_name(name)


def plain_name(name: str) -> str:
    """Give a name in a form that any PEST file can hold."""
    return re.sub(r"[^\w.+-]+", "_", unicodedata.normalize("NFC", name).lower())


def _numbered(found: list[Measurement]) -> Iterator[Measurement]:
    """Number the measurements of each site that has several."""
    counts = Counter(one.site for one in found)
    seen = Counter[str]()
    for one in found:
        seen[one.site] += 1
        yield replace(one, name=f"{one.site}_{seen[one.site]}") if counts[one.site] > 1 else one


def _clashes(found: list[Measurement]) -> Iterator[tuple[str, str]]:
    """Find the rows that contradict or repeat an earlier one. Give each one's place and problem."""
    first_of_site: dict[str, Measurement] = {}
    first_at_time: dict[tuple[object, ...], Measurement] = {}
    first_of_name: dict[str, Measurement] = {}
    for one in found:
        of_site = first_of_site.setdefault(one.site, one)
        at_time = first_at_time.setdefault((one.site, one.time, one.minus and one.minus.time), one)
        if one.own and of_site.own and one.own.probe != of_site.own.probe:
            yield one.place, f"{quoted(one.site)} has another place at {of_site.place}; give each screen a name"
        elif at_time is not one and one.kind not in OF_THE_FIELD:
            yield one.place, f"{quoted(one.site)} has this time at {at_time.place} too; keep one, or take their mean"
        elif first_of_name.setdefault(one.name, one) is not one or one.name == "dum":
            yield one.place, f"the name {quoted(one.name)} is taken; choose another"
