"""What the user knows of the geology: its zones, those that are held, and the plausible range of each quantity."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array, Mask
from bgapest.core.errors import InputError, listed, nearest, plural, quoted
from bgapest.modflow.grid import Grid
from bgapest.modflow.kinds import FIELD_KINDS, KINDS
from bgapest.modflow.kinds.kind import FieldKind
from bgapest.modflow.remarks import Remarks
from bgapest.modflow.zones import read_zones
from bgapest.text.numbers import typed_number

_RANGE = re.compile(r"([\w-]+?)(?:@(.+?))?=([^:]+):([^:]+)")
_ALWAYS_HELD = "0"
_SDS_IN_A_RANGE = 4  # from end to end, which holds 95%


@dataclass(frozen=True)
class Range:
    """The plausible values of one kind of field, in one zone or (if that is empty) in all."""

    kind: str
    zone: str
    low: float
    high: float

    @property
    def variance(self) -> float:
        """The whole prior variance that it stands for."""
        if FIELD_KINDS[self.kind].is_logged:
            return float(np.log(self.high / self.low) / _SDS_IN_A_RANGE) ** 2
        return ((self.high - self.low) / _SDS_IN_A_RANGE) ** 2


class Geology:
    """The zones and the ranges of an import. `zones` has each model's zone for each node, or "" for none."""

    def __init__(
        self,
        path: Path | None,
        held: Collection[str],
        ranges: Sequence[str],
        flags: Collection[str],
        grids: dict[str, Grid],
        remarks: Remarks,
    ) -> None:
        self._remarks = remarks
        self.zones = [np.full(len(grid.active), "") for grid in grids.values()]
        if path:
            self.zones = read_zones(path, grids, remarks)
        self._known = {name for zones in self.zones for name in np.unique(zones).tolist()} - {""}
        self._held = [_ALWAYS_HELD, *(self._zone(name, f"--hold {name}") for name in held)]
        self._ranges: list[Range] = []
        for text in ranges:
            new = self._range(text, flags)
            if any((one.kind, one.zone) == (new.kind, new.zone) for one in self._ranges):
                raise InputError(f"--range {text}: {new.kind} has a range already; give only one")
            self._ranges.append(new)

    def range_of(self, kind: str, zone: str) -> Range | None:
        """Give the range of a kind of field in a zone: its own, or else that for all."""
        found = [one for one in self._ranges if one.kind == kind and one.zone in (zone, "")]
        return max(found, key=lambda one: one.zone, default=None)

    def held(self, kind: FieldKind, model: int, values: Array, is_estimable: Mask) -> Mask:
        """Say which cells keep their values: those of a held zone, and those that are outside the range already."""
        zones = self.zones[model]
        is_held = np.isin(zones, self._held)
        for zone in np.unique(zones[is_estimable & ~is_held]).tolist():
            if not (limits := self.range_of(kind.name, zone)):
                continue
            own = is_estimable & (zones == zone)
            is_outside = own & ((values < limits.low) | (values > limits.high))
            span = f"from {values[is_outside].min(initial=np.inf):.3g} to {values[is_outside].max(initial=0):.3g}"
            if is_outside.sum() > own.sum() / 2:
                problem = f"--range {kind.name}: most of the simulation's own values are outside it, {span}"
                raise InputError(f"{problem}; give it in the simulation's units, or give each zone its own")
            if is_outside.any():
                cells = plural(int(is_outside.sum()), "cell")
                outside = f"the {kind.title} of {cells} is outside the range {limits.low:g} to {limits.high:g}"
                self._remarks.warn(f"{outside}, and is held as it is: {span}")
            is_held |= is_outside
        return is_held

    def _zone(self, name: str, flag: str) -> str:
        if name.lower() not in self._known:
            hint = nearest(name, self._known) or f"; the zones are {listed(sorted(self._known))}"
            raise InputError(f"{flag}: there is no zone {quoted(name)}{hint if self._known else '; give --zones'}")
        return name.lower()

    def _range(self, text: str, flags: Collection[str]) -> Range:
        match = _RANGE.fullmatch(text.replace(" ", ""))
        if not match:
            raise InputError(f"--range {text}: write it as k=1:300, or for one zone as k@gravel=10:300")
        name = match[1].lower()
        estimated = [kind.name for flag in flags for kind in KINDS[flag].fields]
        if name not in estimated:
            raise InputError(f"--range {text}: {name} is not estimated; it may be {', '.join(estimated)}")
        kind = FIELD_KINDS[name]
        low, high = (typed_number(part.encode()) for part in match.groups()[2:])
        if not (low < high and (low > 0 or not kind.is_logged)):
            raise InputError(f"--range {text}: needs two numbers, the lower first, and for {name} both above 0")
        unchanged = float(kind.is_logged)
        if not kind.is_property and match[2]:
            raise InputError(f"--range {text}: {name} has no zones; leave @{match[2]} out")
        if not kind.is_property and not low < unchanged < high:
            what, example = ("a multiplier", "0.5:2") if kind.is_logged else ("an addition", "-1:1")
            problem = f"{name} is {what}, so its range must include {unchanged:g}"
            raise InputError(f"--range {text}: {problem}, as in {name}={example}")
        return Range(name, self._zone(match[2], f"--range {text}") if match[2] else "", low, high)
