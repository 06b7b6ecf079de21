"""The headings that a table of measurements may have, and the units that they may carry."""

import re
from dataclasses import dataclass

from bgapest.modflow.table.units import is_unit
from bgapest.text.dates import zone_offset

# Each column's names, the preferred first. Blanks stand for underscores too.
HEADINGS = {
    "name": ("name", "site", "obsnme", "obsname", "id", "well id", "well name", "site id", "site name", "station"),
    "type": ("type",),
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "row": ("row",),
    "column": ("column", "col"),
    "cell": ("cell", "node", "icell2d"),
    "layer": ("layer", "lay"),
    "elevation": ("elevation", "screen", "screen elevation", "z"),
    "screen_top": ("screen top", "top of screen"),
    "screen_bottom": ("screen bottom", "screen bot", "screen botm", "bottom of screen"),
    "reach": ("reach",),
    "lake": ("lake",),
    "well": ("well",),
    "model": ("model",),
    "package": ("package",),
    "date": ("date", "datetime", "date time", "date/time", "date-time", "timestamp"),
    "time": ("time", "totim", "time of day"),
    "minus": ("minus",),
    "minus_time": ("minus time",),
    "value": ("value", "head", "observed", "measured", "obsval", "level", "water level"),
    "unit": ("unit", "units"),
    "sd": ("sd", "error", "stdev", "std"),
    "weight": ("weight",),
    "group": ("group", "obgnme"),
    "inequality": ("inequality",),
    "limit": ("limit",),
}
TYPES = ("head", "drawdown", "stage", "flow", "concentration", "temperature", "k", "transmissivity")
_KEYS = dict.fromkeys(TYPES, "value") | {name: key for key, names in HEADINGS.items() for name in names}
_BRACKETED = re.compile(r"(.*?)\s*[(\[]\s*(.*?)\s*[)\]]?")


@dataclass(frozen=True)
class Heading:
    """A heading that is known: the column's `key`, the `name` that it goes by here, and any unit."""

    key: str
    name: str
    unit: str

    @property
    def rank(self) -> int:
        """Its place among the key's names, with the preferred one at 0."""
        names = HEADINGS[self.key]
        if self.name in names:
            return names.index(self.name)
        return len(names) + TYPES.index(self.name)


def split_unit(text: str) -> tuple[str, str]:
    """Split a heading from a unit in brackets."""
    match = _BRACKETED.fullmatch(text)
    if match:
        return match[1], match[2]
    return text, ""


def heading_of(text: str) -> Heading | None:
    """Read a heading in lower case, such as `head (m)`, `sd_cm` or `date time, gmt-05:00`."""
    name, unit = split_unit(text)
    name = name.replace("_", " ")
    if name in _KEYS:
        return Heading(_KEYS[name], name, unit)
    for gap in reversed(list(re.finditer(r",? in |,? |,", name))):
        stem = name[: gap.start()]
        rest = name[gap.end() :]
        if stem in _KEYS and (is_unit(rest) or zone_offset(rest) is not None):
            return Heading(_KEYS[stem], stem, rest)
    return None


def is_heading(text: str) -> bool:
    """Whether a cell marks the row of headings. That of a value does not, since it stands in other rows too."""
    heading = heading_of(text)
    return heading is not None and heading.key != "value"
