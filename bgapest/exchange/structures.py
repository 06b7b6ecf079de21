"""The geostatistical structures of PEST and pyemu, from a structure file or a `GeoStruct`, in our own terms."""

import math
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from bgapest.core.errors import InputError, listed, quoted
from bgapest.text.encoding import decode, read_plain, with_plain_blanks
from bgapest.text.numbers import typed_number

LOG10_VARIANCE = math.log(10) ** 2  # takes a variance of log10 p to one of ln p
_VARIOGRAMS = {1: "spherical", 2: "exponential", 3: "gaussian"}  # by PEST's VARTYPE
_KEYWORDS = {
    "structure": ("nugget", "transform", "numvariogram", "variogram", "mean", "maxpowervar"),
    "variogram": ("vartype", "a", "anisotropy", "bearing"),
}


@dataclass(frozen=True)
class Part:
    """One variogram of a structure. `angle` and `ratio` are as parameter_anisotropy has them."""

    variogram: str
    variance: float
    length: float = 0.0
    angle: float = 0.0
    ratio: float = 1.0


@dataclass(frozen=True)
class GeoStructure:
    """A sum of variograms and a nugget. If it `is_log`, its variances are those of log10 p."""

    name: str
    nugget: float
    variograms: tuple[Part, ...]
    is_log: bool
    unused: tuple[str, ...] = ()

    @property
    def sill(self) -> float:
        """The whole variance."""
        return self.nugget + sum(part.variance for part in self.variograms)

    def parts(self, factor: float = 1.0) -> list[Part]:
        """Give the variograms that count and then any nugget, with the variances times a factor."""
        every = [*self.variograms, Part("nugget", self.nugget)]
        return [replace(part, variance=factor * part.variance) for part in every if part.variance > 0]


def _part(where: str, vartype: float, variance: float, length: float, anisotropy: float, bearing: float) -> Part:
    if vartype not in _VARIOGRAMS:
        raise InputError(f"{where}: VARTYPE is {vartype:g}; it must be 1 (spherical), 2 (exponential) or 3 (Gaussian)")
    if not (
        length > 0 and anisotropy > 0 and variance >= 0 and math.isfinite(length + anisotropy + variance + bearing)
    ):
        raise InputError(f"{where}: A and ANISOTROPY must be above 0, and the contribution 0 or more; correct them")
    if anisotropy == 1:
        return Part(_VARIOGRAMS[int(vartype)], variance, length)
    # A bearing runs clockwise from north, and ANISOTROPY is a ratio of lengths, not of their squares.
    return Part(_VARIOGRAMS[int(vartype)], variance, length, bearing - 90, anisotropy**2)


def _checked(where: str, structure: GeoStructure) -> GeoStructure:
    if not (structure.nugget >= 0 and 0 < structure.sill < math.inf):
        raise InputError(f"{where}: the structure has no variance, or a negative nugget; correct it")
    return structure


def of_geostruct(given: Any) -> GeoStructure:
    """Take over a `pyemu.geostats.GeoStruct`."""
    where = f"the GeoStruct {given.name}"
    parts = [
        _part(where, *map(float, (one.vartype, one.contribution, one.a, one.anisotropy, one.bearing)))
        for one in given.variograms
    ]
    return _checked(where, GeoStructure(str(given.name), float(given.nugget), tuple(parts), given.transform == "log"))


def structures_of(given: Any) -> list[GeoStructure]:
    """Give the structures of a file, or that of a `GeoStruct`."""
    if isinstance(given, str | PathLike):
        return read_structures(Path(given))
    if not hasattr(given, "variograms"):
        raise InputError(f"a structure is a pyemu GeoStruct or its file, and not a {type(given).__name__}")
    return [of_geostruct(given)]


def one_structure(given: Any) -> GeoStructure:
    """Give the one structure of a file or a `GeoStruct`."""
    first, *others = structures_of(given)
    if others:
        raise InputError(
            f"{given}: has {len(others) + 1} structures, but one is needed here; give it a file of its own"
        )
    return first


@dataclass(eq=False)
class _Block:
    """A STRUCTURE or a VARIOGRAM block: for each keyword, the place and the other words of each of its lines."""

    kind: str
    name: str
    place: str
    lines: dict[str, list[tuple[str, list[str]]]] = field(default_factory=dict)

    def number(self, keyword: str, default: float | None = None) -> float:
        """Give a keyword's one number."""
        if keyword not in self.lines:
            if default is None:
                raise InputError(f"{self.place}: the {self.kind} {quoted(self.name)} lacks {keyword.upper()}; add it")
            return default
        place, words = self.lines[keyword][0]
        return _number(place, keyword, words)


def _number(place: str, keyword: str, words: list[str]) -> float:
    value = typed_number(words[0].encode()) if len(words) == 1 else math.nan
    if math.isnan(value):
        raise InputError(
            f"{place}: {keyword.upper()} has {quoted(' '.join(words))}; give one number, with a decimal point"
        )
    return value


def read_structures(path: Path) -> list[GeoStructure]:
    """Read a structure file, as PEST's groundwater utilities and pyemu write it."""
    blocks = _blocks(path)
    structures = []
    for block in blocks:
        if block.kind == "structure":
            # pyemu names every variogram var1, and writes each structure's own right after it.
            start = blocks.index(block)
            variograms = [one for one in blocks[start:] + blocks[:start] if one.kind == "variogram"]
            structures.append(_structure(block, variograms))
    if not structures:
        raise InputError(f"{path}: has no line 'STRUCTURE name', so it is no structure file")
    return structures


def _structure(block: _Block, variograms: list[_Block]) -> GeoStructure:
    parts = []
    for place, (name, *words) in block.lines.get("variogram", []):
        named = [one for one in variograms if one.name == name.lower()]
        if not named:
            raise InputError(f"{place}: there is no block 'VARIOGRAM {name}'; add it, or correct the name")
        own = named[0]
        if len(named) > 1:
            variograms.remove(own)
        shape = own.number("a"), own.number("anisotropy", 1.0), own.number("bearing", 0.0)
        parts.append(_part(own.place, own.number("vartype"), _number(place, "variogram", words), *shape))
    if block.number("numvariogram", len(parts)) != len(parts):
        raise InputError(f"{block.place}: NUMVARIOGRAM differs from its {len(parts)} lines VARIOGRAM; correct it")
    place, words = block.lines.get("transform", [(block.place, ["none"])])[0]
    transform = " ".join(words).lower()
    if transform not in ("none", "log"):
        raise InputError(f"{place}: TRANSFORM is {quoted(transform)}; it must be none or log")
    unused = tuple(keyword.upper() for keyword in ("mean", "maxpowervar") if keyword in block.lines)
    nugget = block.number("nugget", 0.0)
    return _checked(block.place, GeoStructure(block.name, nugget, tuple(parts), transform == "log", unused))


def _blocks(path: Path) -> list[_Block]:
    blocks: list[_Block] = []
    opened = None
    for number, line in enumerate(decode(with_plain_blanks(read_plain(path))).split("\n"), 1):
        place = f"{path} line {number}"
        words = line.partition("#")[0].strip(" \t,;").split()
        if not words:
            continue
        keyword = words[0].lower()
        if opened is None:
            if keyword not in _KEYWORDS or len(words) != 2:
                raise InputError(
                    f"{place}: expected 'STRUCTURE name' or 'VARIOGRAM name', found {quoted(line.strip())}"
                )
            opened = _Block(keyword, words[1].lower(), place)
            blocks.append(opened)
        elif keyword == "end":
            opened = None
        elif keyword not in _KEYWORDS[opened.kind] or len(words) == 1:
            known = listed([name.upper() for name in _KEYWORDS[opened.kind]])
            raise InputError(
                f"{place}: {quoted(line.strip())} is not understood; a {opened.kind} takes {known}, each with a value"
            )
        elif keyword in opened.lines and keyword != "variogram":
            raise InputError(f"{place}: {keyword.upper()} stands twice; keep one")
        else:
            opened.lines.setdefault(keyword, []).append((place, words[1:]))
    if opened:
        raise InputError(f"{opened.place}: this block is not closed; add 'END {opened.kind.upper()}'")
    return blocks
