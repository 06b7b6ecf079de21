"""The units of a table, converted to those of the simulation. One that cannot be converted is refused."""

import re
from dataclasses import dataclass

from bgapest.core.errors import InputError, quoted
from bgapest.modflow.remarks import Remarks

Powers = tuple[int, int]  # of length and of time
LENGTH = (1, 0)
TIME = (0, 1)
POWERS = {"head": LENGTH, "drawdown": LENGTH, "stage": LENGTH, "flow": (3, -1), "k": (1, -1), "transmissivity": (2, -1)}
FOOT = 0.3048
_DAY = 86_400


@dataclass(frozen=True)
class Unit:
    """A unit, as its size in metres and seconds. It is built on the `length` and the `time` of that size, if any."""

    size: float
    powers: Powers
    length: float | None = None
    time: float | None = None

    def over(self, other: "Unit") -> "Unit":
        """Give this unit divided by another."""
        powers = self.powers[0] - other.powers[0], self.powers[1] - other.powers[1]
        return Unit(self.size / other.size, powers, self.length or other.length, self.time or other.time)


_SIMPLE = {
    "m meter meters metre metres": Unit(1, LENGTH, 1),
    "cm": Unit(0.01, LENGTH, 1),
    "mm": Unit(0.001, LENGTH, 1),
    "km": Unit(1000, LENGTH, 1),
    "ft foot feet": Unit(FOOT, LENGTH, FOOT),
    "in inch inches": Unit(FOOT / 12, LENGTH, FOOT),
    "l liter liters litre litres": Unit(0.001, (3, 0), 1),
    "ml": Unit(1000, (3, 0), 1),  # megalitres, by the day or the year; by the minute it may be millilitres
    "gal": Unit(0.003785411784, (3, 0), FOOT),  # US
    "af acre-ft ac-ft": Unit(43_560 * FOOT**3, (3, 0), FOOT),
    "s sec second seconds": Unit(1, TIME, time=1),
    "min minute minutes": Unit(60, TIME, time=60),
    "h hr hrs hour hours": Unit(3600, TIME, time=3600),
    "d day days": Unit(_DAY, TIME, time=_DAY),
    "week weeks": Unit(7 * _DAY, TIME, time=_DAY),
    "a y yr year years": Unit(365.25 * _DAY, TIME, time=365.25 * _DAY),
}
_UNITS = {name: unit for names, unit in _SIMPLE.items() for name in names.split()}
_SHORT = {
    "cfs": "ft3/s",
    "cms": "m3/s",
    "cumec": "m3/s",
    "cumecs": "m3/s",
    "lps": "l/s",
    "gpm": "gal/min",
    "gpd": "gal/d",
}
_MASS_PER_VOLUME = {"ng/l": 1e-6, "ug/l": 1e-3, "ppb": 1e-3, "mg/l": 1, "g/m3": 1, "ppm": 1, "g/l": 1e3, "kg/m3": 1e3}
_DATUM = re.compile(r"(?<=[mt]) ?(a?m?sl|ahd|aod|od|nap|n?hn|nn|ngf|snm|rl|navd ?\d*|ngvd ?\d*|above .*|ü ?nh?n|ü ?m)$")
_DEPTH = re.compile(r"(m|ft|\b)(bgl|bgs|bls|btoc|toc|bmp)\b|below|depth")
_NONE = ("", "-")
_LENGTH_NAMES = {1.0: "metres", FOOT: "feet"}
_LENGTH_SYMBOLS = {1.0: "m", FOOT: "ft", 0.01: "cm"}
_TIME_SYMBOLS = {"seconds": "s", "minutes": "min", "hours": "h", "days": "d", "years": "yr"}
_TIME_NAMES = {1.0: "seconds", 60.0: "minutes", 3600.0: "hours", 1.0 * _DAY: "days", 365.25 * _DAY: "years"}


def _plain(text: str) -> str:
    text = text.lower().translate(str.maketrans("²³\u00b5\u03bc", "23uu", "^*.°"))
    text = re.sub(r" ?(\b[a-z]+) ?(-1|⁻¹)$", r"/\1", text.replace(" per ", "/"))
    return re.sub(r" ?/ ?", "/", text).strip()


def parse_unit(text: str) -> Unit | None:
    """Read a unit such as `m`, `ft NAVD88`, `L/s` or `m2 d-1`, or give None."""
    first, *others = _DATUM.sub("", _plain(text)).split("/")
    units = []
    for part in *_SHORT.get(first, first).split("/"), *others:
        match = re.fullmatch(r"(.*?)([23]?)", part)
        if not (match and match[1] in _UNITS):
            return None
        unit = _UNITS[match[1]]
        power = int(match[2] or 1)
        units.append(Unit(unit.size**power, (unit.powers[0] * power, unit.powers[1] * power), unit.length, unit.time))
    result, *divisors = units
    if first == "ml" and not (divisors and (divisors[0].time or 0) >= _DAY):
        return None
    for divisor in divisors:
        result = result.over(divisor)
    return result


def is_unit(text: str) -> bool:
    """Whether a text is a unit that is known, or says that the values are depths."""
    return bool(parse_unit(text) or _plain(text) in _MASS_PER_VOLUME or _DEPTH.search(_plain(text)))


class ModelUnits:
    """The simulation's units, in metres and in seconds. If it states none, it takes the first that the table has."""

    def __init__(self, metres: float | None, seconds: float | None, remarks: Remarks) -> None:
        self._metres = metres
        self._seconds = seconds
        self._remarks = remarks
        self._others: dict[str, str] = {}  # by the kind of quantity, for which MODFLOW has no unit

    def factor(self, text: str, powers: Powers, what: str) -> float:
        """Give what turns a number in this unit into the simulation's. `what` names the quantity, for a message."""
        if text in _NONE:
            return 1.0
        if _DEPTH.search(_plain(text)):
            raise InputError(f"{what} is in {quoted(text)}, which is a depth; give heights above the model's datum")
        unit = parse_unit(text)
        if not unit or unit.powers != powers:
            raise InputError(f"{what} cannot be in {quoted(text)}; use a unit such as {_example(powers)}")
        if powers[0] and not self._metres:
            self._metres = unit.length or 1.0
            self._assume("LENGTH_UNITS", _LENGTH_NAMES[self._metres], text)
        if powers[1] and not self._seconds:
            self._seconds = unit.time or 1.0
            self._assume("TIME_UNITS", _TIME_NAMES[self._seconds], text)
        factor = unit.size / (self._metres or 1) ** powers[0] / (self._seconds or 1) ** powers[1]
        if abs(factor - 1) < 1e-12:
            return 1.0
        self._remarks.say(f"The table's {quoted(text)} is converted to the simulation's unit, times {factor:.6g}.")
        return factor

    def factor_of(self, text: str, kind: str, what: str) -> float:
        """Give the same for a quantity of any kind."""
        if kind in POWERS:
            return self.factor(text, POWERS[kind], what)
        if text in _NONE:
            return 1.0
        if kind not in self._others:
            self._others[kind] = text
            self._remarks.say(f"MODFLOW has no unit for a {kind}, so the simulation is taken to use {quoted(text)}.")
        first = self._others[kind]
        if _plain(text) == _plain(first):
            return 1.0
        if not {_plain(text), _plain(first)} <= _MASS_PER_VOLUME.keys():
            raise InputError(f"{what} is in {quoted(text)}, but an earlier {kind} in {quoted(first)}; use one unit")
        self._remarks.warn(
            f"the tables have both {quoted(first)} and {quoted(text)}, and all is converted to {quoted(first)}; "
            "if that is not the simulation's unit, put a row in its unit first"
        )
        return _MASS_PER_VOLUME[_plain(text)] / _MASS_PER_VOLUME[_plain(first)]

    def _assume(self, keyword: str, name: str, text: str) -> None:
        self._remarks.warn(
            f"the simulation states no {keyword}, so it is taken to be in {name}, after the table's unit "
            f"{quoted(text)}; if that is wrong, add {keyword} and import again"
        )


def _example(powers: Powers) -> str:
    return {LENGTH: "m or ft", TIME: "d or h", (3, -1): "m3/d or L/s", (1, -1): "m/d or m/s", (2, -1): "m2/d"}[powers]


def unit_name(kind: str, metres: float | None, time_unit: str) -> str:
    """Give the simulation's unit for a kind of quantity, or nothing if it states none."""
    length = _LENGTH_SYMBOLS.get(metres or 0, "")
    time = _TIME_SYMBOLS.get(time_unit, "")
    powers = TIME if kind == "travel time" else POWERS.get(kind)
    if powers == TIME:
        return time
    if powers == LENGTH:
        return length
    if not (powers and length and time):
        return ""
    return f"{length}{powers[0] if powers[0] > 1 else ''}/{time}"
