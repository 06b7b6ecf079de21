"""The layout of an imported simulation: what each parameter sets, and where each observation comes from.

It is one file beside the case, CASE.modflow.npz, with a JSON header and plain arrays. It is a saved format.
"""

import json
import re
import zipfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import InputError, NewerFormat
from bgapest.modflow.probes import Probe, Screen, ScreenedCell, Sum, probe_from

FORMAT = 2
SUFFIX = "modflow.npz"
PROGRAM = "bgapest-modflow"
BOUNDARIES = ("chd", "wel", "rch", "evt", "ghb", "riv", "drn")  # the simple ones
_FOR_MAPS = ("outlines ", "centres ", "layers ", "cells ")
SIMULATION = "simulation"  # the folder of the case's own copy
FLAGS_FROM = 1e29  # a larger number is MODFLOW's flag for none, as in a dry cell or a lake with no bed


@dataclass(frozen=True)
class Field:
    """The parameters `start` to before `stop`: one quantity of one model, over all its layers.

    `kind` is a name in `kinds.FIELD_KINDS`. `package` is the one that it acts on, unless it is the aquifer's own.
    """

    kind: str
    model: int
    start: int
    stop: int
    package: str = ""


@dataclass(frozen=True)
class Series:
    """One column of MODFLOW's observation output. It is in the cell `node`, or else on a boundary's name."""

    file: str
    column: int
    model: int
    kind: str
    package: str
    node: int
    boundname: str
    ids: Sequence[str] = ()  # the words after its type
    carrier: str = ""  # the transport model that it belongs to, if any


@dataclass
class Layout:
    """The ties between a case and its simulation. Its arrays, by name, are these:

    `names`, `nodes`, `periods`: each parameter's name, its cell, and its period from 0 if its field is by period.
    `sources i`, `factors i`, `sums i`, `text i`: the slots of `files[i]`, as `slots.Slots` has them. In the text of a
    package, a NUL byte stands for each; a file without a text is a bare array. `factor column i` is the word of each
    row that holds the user's own multiplier, or -1.
    `limits`: each parameter's plausible range, if any has one. `starts`: its value in the user's own simulation, which
    an older case lacks.
    `observations`, `times`, `points`: each one's name, time and place.
    `probes`, `minus times`: its own probe and the one that is taken from it (or -1 for either), and that one's time.
    `flags dry`: whether it is a flag when its well is dry, as a forecast is.
    `period ends`, `steady m`: the stress periods, for the model m.
    `outlines m`, `centres m`, `cells m KIND`: the places in plan, and those that have a boundary.
    """

    name: str
    models: list[dict[str, Any]] = field(default_factory=list)  # name, shape, packages and k33_follows_k
    fields: list[Field] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    series: list[Series] = field(default_factory=list)
    time_unit: str = ""
    probes: list[Probe] = field(default_factory=list)
    unconverged: list[str] = field(default_factory=list)  # the steps that fail under CONTINUE in the user's own run
    foundations: dict[str, str] = field(default_factory=dict)  # digests of the files that places and times rest on
    has_own_equations: bool = True  # the adjoint may use them, if they cover the simulation
    format: int = FORMAT
    arrays: Any = field(default_factory=dict)

    def __getitem__(self, name: str) -> Array:
        return self.arrays[name]

    @property
    def latest_time(self) -> float:
        """The time of the last observation."""
        return float(max(self["times"].max(), self["minus times"].max()))

    def save(self, path: Path) -> None:
        """Write the layout's file."""
        text = json.dumps(asdict(replace(self, arrays={}))).encode()
        with path.open("wb") as file:
            np.savez(file, header=np.frombuffer(text, np.uint8), **self.arrays)


def layout_path(case_path: Path, name: str, command: str) -> Path | None:
    """Give the layout's file for the case of this name, if its command is that of an imported simulation.

    A case that was read without its command is known by the file.
    """
    match = re.fullmatch(rf"{PROGRAM} run (\S+)", command)
    path = case_path.with_name(f"{match[1] if match else name}.{SUFFIX}")
    if match or (not command and path.exists()):
        return path
    return None


def load_layout(path: Path, with_maps: bool = True) -> Layout:
    """Open a layout's file. A model run does not need the arrays for maps, which are the largest."""
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays = {name: file[name] for name in file if with_maps or not name.startswith(_FOR_MAPS)}
        header = json.loads(arrays.pop("header").tobytes())
        if header["format"] > FORMAT:
            raise NewerFormat(f"{path}: is from a later bgapest; please upgrade")
        header["fields"] = [Field(**one) for one in header["fields"]]
        header["series"] = [Series(**one) for one in header["series"]]
        header["probes"] = [probe_from(one) for one in header.get("probes", ())]
        layout = Layout(**header | {"arrays": arrays})
        if layout.format == 1:
            return _from_format_1(layout)
        return layout
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: is missing or damaged ({error}); import the simulation again") from None


def _from_format_1(layout: Layout) -> Layout:
    """Give each series a probe. In format 1 an observation was one series, and a flag below its floor."""
    numbers = layout["series"]
    floors = dict(zip(numbers.tolist(), layout["floors"].tolist()))
    probes: list[Probe] = []
    for number, series in enumerate(layout.series):
        if np.isfinite(floor := floors[number]):
            cell = ScreenedCell(series.node, floor, floor + 1, number, (number,), (1.0,))
            probes.append(Screen(series.kind, series.model, (cell,)))
        else:
            probes.append(Sum("flow" if series.kind in BOUNDARIES else series.kind, series.model, (number,)))
    arrays = {
        "probes": np.column_stack([numbers, np.full(len(numbers), -1)]),
        "minus times": np.zeros(len(numbers)),
        "flags dry": np.ones(len(numbers), bool),
    }
    return replace(layout, probes=probes, arrays=dict(layout.arrays) | arrays)
