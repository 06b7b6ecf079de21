"""Where a PEST case's parameters lie: from the user's tables, pilot-point files, or pyemu's names."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from bgapest.core.errors import InputError, quoted
from bgapest.text.encoding import decode, read_plain
from bgapest.text.numbers import parse_number
from bgapest.text.spreadsheets import read_spreadsheet

_NAME_HEADINGS = ("parnme", "paramname", "parameter", "name")
_LAYER_TAGS = ("pname", "inst", "usecol", "k")
_AXIS_HEADINGS = (("x", "x1", "easting", "east", "time"), ("y", "x2", "northing", "north"), ("z", "x3", "elevation"))


@dataclass(frozen=True)
class Location:
    """`layer` tells apart the points of one group that stem from different arrays or files."""

    point: tuple[float, ...]
    source: str
    layer: str = ""


def from_table(path: Path) -> dict[str, Location]:
    sheet = read_spreadsheet(path)
    found: dict[str, Location] = {}
    plain = [re.sub(r"\s*[(\[].*", "", heading) for heading in sheet.header]  # less any unit
    name = next((plain.index(heading) for heading in _NAME_HEADINGS if heading in plain), 0)
    axes = [next((plain.index(heading) for heading in headings if heading in plain), -1) for headings in _AXIS_HEADINGS]
    if axes[0] < 0 or name in axes:
        problem = f"has the headings {quoted(', '.join(sheet.header))}, but needs parnme, x, and perhaps y and z"
        raise InputError(f"{path} line {sheet.header_line}: {problem}")
    lines: dict[str, int] = {}
    for line, cells in sheet.rows():
        location = Location(
            tuple(sheet.number(cells[axis], line, sheet.header[axis]) for axis in axes if axis >= 0), str(path)
        )
        key = cells[name].lower()
        if found.setdefault(key, location) != location:
            raise InputError(
                f"{path} line {line}: {quoted(cells[name])} is at another place on line {lines[key]}; keep one"
            )
        lines.setdefault(key, line)
    return found


def from_pilot_points(path: Path, strict: bool) -> dict[str, Location]:
    """Lines of name, x, y, zone and value. In a template, the value's field names the parameter.

    Unless `strict`, a file of another form just gives nothing.
    """
    lines, delimiter, found = list(enumerate(decode(read_plain(path)).split("\n"), 1)), "\0", {}
    if lines[0][1].lower().startswith(("ptf", "jtf")):
        delimiter = lines.pop(0)[1][3:].strip()[:1] or delimiter
    for number, line in lines:
        if not line.strip(" ,;\t") or (line.lstrip().startswith("#") and delimiter != "#"):
            continue
        before, *fields = line.split(delimiter)
        words = re.split(r"[\s,]+", before.strip(" ,\t"))
        point = tuple(parse_number(word.encode()) for word in words[1:3])
        if len(words) in ((4,) if fields else (3, 4, 5)) and not any(map(math.isnan, point)) and (fields or strict):
            found[(fields or words)[0].strip().lower()] = Location(point, str(path), str(path))
        elif not strict:
            return {}
        elif found or number > 2:
            remedy = "write numbers with a decimal point, or give a table with headings to --coordinates"
            raise InputError(f"{path} line {number}: {quoted(line)} is not 'name x y zone value'; {remedy}")
    return found


def from_names(names: Mapping[str, str]) -> tuple[dict[str, Location], dict[str, Location]]:
    """PstFrom writes names such as pname:hk_inst:0_i:3_j:4_x:45.00_y:25.00. `names` maps each to its long form.

    Returns the places in cells, and those on the map. Without a spatial reference, pyemu repeats i and j as x and y.
    """
    tagged = {name: dict(part.split(":", 1) for part in long.split("_") if ":" in part) for name, long in names.items()}
    places = {
        name: [parse_number(tags.get(key, "nan").encode()) for key in "xyzij"] for name, tags in tagged.items() if tags
    }
    mapped = any((x, y) != (i, j) for x, y, _, i, j in places.values() if not math.isnan(x + y))
    in_cells, on_map = {}, {}
    for name, (x, y, z, i, j) in places.items():
        layer = " ".join(f"{key}:{tagged[name][key]}" for key in _LAYER_TAGS if key in tagged[name])
        if mapped and not math.isnan(x + y):
            on_map[name] = Location((x, y) if math.isnan(z) else (x, y, z), "their names", layer)
        elif not math.isnan(i + j):
            in_cells[name] = Location((j, 0 - i), "the column and row in their names, so lengths count cells", layer)
    return in_cells, on_map


def locate_parameters(
    names: Mapping[str, str], templates: Sequence[Path], pilot_points: Sequence[Path], tables: Sequence[Path]
) -> dict[str, Location]:
    """Later sources win."""
    found, on_map = from_names(names)
    for path in filter(Path.is_file, templates):
        found |= from_pilot_points(path, strict=False)
    found |= on_map
    for path in *pilot_points, *tables:
        given = from_table(path) if path in tables else from_pilot_points(path, strict=True)
        # A pilot-point file's own names need not be the parameters', but then its template has given the same points.
        if not given.keys() & names.keys() and not (
            given and {one.point for one in given.values()} <= {one.point for one in found.values()}
        ):
            raise InputError(
                f"{path}: none of its names is a parameter of the control file, such as {quoted(min(names))}"
            )
        found |= given
    return found
