"""Writes the measurements down: for the model's runs in the layout, and for the user to check in a table."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.modflow.layout import Layout
from bgapest.modflow.observing import DRY
from bgapest.modflow.probes import OF_THE_FIELD, Probe
from bgapest.modflow.table.clock import Clock
from bgapest.modflow.table.measurement import Measurement, Reading
from bgapest.text.spreadsheets import cell

SUFFIX = "observed.csv"
_HEADINGS = "name,source,site,group,type,where,date,inequality,x,y,time,value,sd,modelled_at_start"


def add_measurements(layout: Layout, measurements: Sequence[Measurement]) -> None:
    """Note in the layout how each measurement follows from the series."""
    numbers: dict[Probe, int] = {}

    def number_of(reading: Reading | None) -> int:
        if not reading:
            return -1
        return numbers.setdefault(reading.probe, len(numbers))

    layout.arrays |= {
        "observations": np.array([one.name.encode() for one in measurements]),
        "points": np.array([one.point for one in measurements]),
        "probes": np.array([(number_of(one.own), number_of(one.minus)) for one in measurements]),
        "times": np.array([one.time for one in measurements]),
        "minus times": np.array([one.minus.time if one.minus else 0.0 for one in measurements]),
        "flags dry": np.array([not one.weight for one in measurements]),
    }
    layout.probes = list(numbers)


def write_understood(path: Path, measurements: Sequence[Measurement], clock: Clock, simulated: Array) -> None:
    """Write each row as it was understood, in the simulation's units, beside its modelled value at the start."""
    lines = [_HEADINGS]
    for one, modelled in zip(measurements, simulated.tolist()):
        is_timed = one.kind not in OF_THE_FIELD
        kind = one.kind if is_timed else f"ln {one.kind}"
        date = clock.date_at(one.time) if is_timed else ""
        side = "" if one.inequality == "none" else one.inequality
        texts = [one.name, one.place, one.site, one.group, kind, one.where, date, side]
        measured = [one.value, 1 / one.weight] if one.weight else [math.nan, math.nan]
        numbers = [*one.point, one.time if is_timed else math.nan, *measured, math.nan if modelled == DRY else modelled]
        shown = [f"{number:.12g}" if math.isfinite(number) else "" for number in numbers]
        lines.append(",".join([*map(cell, texts), *shown]))
    path.write_text("\n".join([*lines, ""]), "utf-8", "replace")
