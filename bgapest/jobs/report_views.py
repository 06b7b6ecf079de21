"""The parts of an association that the report shows: all of it, or for a field in space and time a few of its times."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bgapest.case.description import Association
from bgapest.core.arrays import Array, Indices

_TIMES_SHOWN = 4


class View(NamedTuple):
    """Some parameters that are drawn together, at these `points`."""

    label: str
    rows: Indices
    points: Array


def views_of(association: Association, coordinates: Array) -> Iterator[View]:
    """Give the views. The times that are shown are evenly spread, and a lone place is drawn along its times."""
    rows = association.members
    if not association.in_time:
        yield View(str(association.label), rows, coordinates[rows])
        return
    layout = association.in_time.layout
    if len(layout.places) == 1:
        yield View(str(association.label), rows, layout.times[layout.time_of, None])
        return
    count = len(layout.times)
    for number in np.unique(np.linspace(0, count - 1, _TIMES_SHOWN).round().astype(int)).tolist():
        own = rows[layout.time_of == number]
        label = f"{association.label} at the time {layout.times[number]:g} ({number + 1} of {count})"
        yield View(label, own, coordinates[own])
