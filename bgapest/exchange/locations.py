"""Where a PEST case's parameters lie: from the user's tables, pilot-point files, pyemu's names and the templates."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bgapest.core.errors import InputError, listed, quoted
from bgapest.exchange.template_geometry import Location, from_template, grid_shape
from bgapest.text.encoding import decode, read_plain, with_plain_blanks
from bgapest.text.numbers import typed_number
from bgapest.text.spreadsheets import decimal_mark, read_spreadsheet, spreadsheet_number

AXIS_HEADINGS = (("x", "x1", "easting", "east", "time"), ("y", "x2", "northing", "north"), ("z", "x3", "elevation"))
LAYER_HEADINGS = ("layer", "lay", "k", "kper", "period")
_NAME_HEADINGS = ("parnme", "paramname", "parameter", "name")
_PLACE_TAGS = ("x", "y", "z", "i", "j")
_TIME_TAGS = ("kper", "totim", "time")
_TAG = re.compile(r"([^_:]+):(.*?)(?=_[^_:]+:|$)")  # a value runs on past underscores, up to the next tag
_UNITS = ("", "_m", "_ft", "_km", " m", " ft", " km", "_coord", "coord")


def from_table(path: Path, unused: list[str] | None = None) -> dict[str, Location]:
    """What is not used is added to `unused`."""
    sheet = read_spreadsheet(path)
    found: dict[str, Location] = {}
    name, layer = max(sheet.column(*_NAME_HEADINGS), 0), sheet.column(*LAYER_HEADINGS)
    axes = [sheet.column(*(heading + unit for heading in headings for unit in _UNITS)) for headings in AXIS_HEADINGS]
    if axes[0] < 0 or name in axes:
        problem = f"has the headings {quoted(', '.join(sheet.header))}, but needs parnme, x, and perhaps y and z"
        raise InputError(f"{path} line {sheet.header_line}: {problem}")
    if unused is not None:
        unused += sheet.unused([name, layer, *axes])
    lines: dict[str, int] = {}
    for line, cells in sheet.rows():
        point = tuple(sheet.number(cells[axis], line, sheet.header[axis]) for axis in axes if axis >= 0)
        location = Location(point, str(path), f"{sheet.header[layer]} {cells[layer] or 'empty'}" if layer >= 0 else "")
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
    lines = list(enumerate(decode(with_plain_blanks(read_plain(path))).split("\n"), 1))
    lines, delimiter = [(number, line) for number, line in lines if line.strip(" ,;\t")], "\0"
    if lines and lines[0][1].lower().startswith(("ptf", "jtf")):
        delimiter = lines.pop(0)[1][3:].strip()[:1] or delimiter
    rows = [
        (number, line, _pilot_words(line.split(delimiter)[0]), line.split(delimiter)[1:2])
        for number, line in lines
        if delimiter == "#" or not line.lstrip().startswith("#")
    ]
    mark, found, own = decimal_mark(word for _, _, words, _ in rows for word in words[1:]), {}, []
    for index, (number, line, words, fields) in enumerate(rows):
        point = tuple(spreadsheet_number(word, mark, " ") for word in words[1:3])
        if len(words) in ((4,) if fields else (3, 4, 5)) and not any(map(math.isnan, point)):
            own.append(words)
            zone = f", zone {words[3]}" if len(words) > 4 - len(fields) else ""
            if fields or strict:
                found[(fields or words)[0].strip().lower()] = Location(point, str(path), f"{path}{zone}")
        elif index > strict or fields or any(word[-1:].isdigit() for word in words[1:3] if len(words) in (3, 5)):
            if not strict:
                return {}
            remedy = "write plain numbers with a decimal point, or give a table with headings to --coordinates"
            raise InputError(f"{path} line {number}: {quoted(line)} is not 'name x y zone value'; {remedy}")
    # MODFLOW's lists of layer, row, column and value look much the same.
    listing = all(word.isdecimal() for words in own for word in words[:3])
    return {} if not strict and (listing or len({words[0] for words in own}) < len(own)) else found


def _pilot_words(text: str) -> list[str]:
    """Commas part the words only if blanks and semicolons do not."""
    words = [word.strip(",\"'") for word in re.split(r"[\s;]+", text) if word.strip(",")]
    return words if len(words) > 2 else [word for word in re.split(r"[\s,\"']+", text) if word]


def from_names(names: Mapping[str, str]) -> tuple[dict[str, Location], dict[str, Location]]:
    """PstFrom writes names such as pname:hk_inst:0_i:3_j:4_x:45.00_y:25.00. `names` maps each to its long form.

    Returns the places in cells or times, and those on the map. Without a spatial reference, pyemu repeats i and j as x
    and y. All the other tags make up the layer, but for any that merely numbers the parameters.
    """
    tagged = {name: tags for name, long in names.items() if (tags := dict(_TAG.findall(long[:400])))}
    places = {name: [_tag(tags, key) for key in _PLACE_TAGS] for name, tags in tagged.items()}
    mapped = any((x, y) != (i, j) for x, y, _, i, j in places.values() if not math.isnan(x + y))
    shared = {
        key for (key, _), count in Counter(t for tags in tagged.values() for t in tags.items()).items() if count > 1
    }
    in_cells, on_map = {}, {}
    for name, (x, y, z, i, j) in places.items():
        tags = {key: text for key, text in tagged[name].items() if key in shared and key not in _PLACE_TAGS}
        located = not math.isnan(x + y) or not math.isnan(i + j)
        layer = _layer(tags, (key for key in tags if key.startswith("idx") if located), ("zone",))
        if mapped and not math.isnan(x + y):
            on_map[name] = Location((x, y) if math.isnan(z) else (x, y, z), "their names", layer)
        elif not math.isnan(i + j):
            in_cells[name] = Location((j, 0 - i), "the column and row in their names, so lengths count cells", layer)
        elif when := next((key for key in _TIME_TAGS if not math.isnan(_tag(tagged[name], key))), ""):
            source = f"the {when} in their names, so this is a time series"
            in_cells[name] = Location((_tag(tagged[name], when),), source, _layer(tags, [when]))
    return in_cells, on_map


def _tag(tags: Mapping[str, str], key: str) -> float:
    return typed_number(tags.get(key, "").partition("_")[0].encode())


def _layer(tags: Mapping[str, str], *left_out: Iterable[str]) -> str:
    """Of a list's index tags only the first stays, since that is the layer."""
    dropped = {key for keys in left_out for key in keys} - ({"idx0"} if "idx2" in tags else set())
    return " ".join(f"{key}:{text}" for key, text in tags.items() if key not in dropped)


def long_names(folder: Path) -> dict[str, str]:
    """PstFrom(longnames=False) keeps the tags in parlongname.map."""
    if not (path := folder / "parlongname.map").is_file():
        return {}
    sheet = read_spreadsheet(path, may_be_empty=True)
    long = sheet.column("longname")
    if long < 0 or len(sheet.header) < 2:
        raise InputError(f"{path} line {sheet.header_line}: needs the headings shortname and longname")
    return {cells[max(sheet.column("shortname"), 0)].lower(): cells[long].lower() for _, cells in sheet.rows()}


def locate_parameters(
    names: Mapping[str, str],
    templates: Sequence[Path],
    pilot_points: Sequence[Path],
    tables: Sequence[Path],
    groups: Mapping[str, str] | None = None,
    own: Mapping[str, Location] | None = None,
    unused: list[str] | None = None,
) -> dict[str, Location]:
    """Later sources win, but a point keeps the layer that an earlier one gave it. `own` is from the case's columns."""
    found: dict[str, Location] = {}

    def take(given: Mapping[str, Location]) -> None:
        for name, location in given.items():
            earlier = found.get(name)
            kept = earlier and not location.layer and (len(earlier.point) > 1) == (len(location.point) > 1)
            found[name] = replace(location, layer=earlier.layer) if earlier and kept else location

    in_cells, on_map = from_names(names)
    templates = list(filter(os.path.isfile, templates))
    shapes = {folder: grid_shape(folder) for folder in {path.parent for path in templates}}
    for path in templates:
        take({k: v for k, v in from_template(path, groups or {}, shapes[path.parent]).items() if k not in found})
    take(in_cells)
    for path in templates:
        take(from_pilot_points(path, strict=False))
    take(on_map)
    take(own or {})
    for path in *pilot_points, *tables:
        given = from_table(path, unused) if path in tables else from_pilot_points(path, strict=True)
        # A pilot-point file's own names need not be the parameters', but then its template has given the same points.
        known = bool(given) and {one.point for one in given.values()} <= {one.point for one in found.values()}
        if not given.keys() & names.keys() and not known:
            raise InputError(
                f"{path}: none of its names is a parameter of the control file, such as {quoted(min(names))}"
            )
        if unused is not None and not known and (spare := [name for name in given if name not in names]):
            unused.append(f"the rows of {path} that name no parameter: {listed(spare)}")
        take(given)
    return found
