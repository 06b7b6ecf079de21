"""Answers questions from the archive of a scenario's run."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.modflow.grid import Grid
from bgapest.modflow.layout import Layout
from bgapest.modflow.observing import DRY, Operator, Written


class RecordedRun:
    """One run of the scenario with this layout, at its (m,) values. The archive may hold more than was asked for."""

    def __init__(self, layout: Layout, values: Array, archive: Mapping[str, Array]) -> None:
        self.archive = archive
        self._layout = layout
        self._values = values

    def serves(self, needed: Indices, period: int) -> bool:
        """Whether it has these of the layout's series, the heads of a period, and any capture zone that is asked."""
        arrays = self._layout.arrays
        if "captured by" in arrays and str(self.archive.get("captured by")) != str(arrays["captured by"]):
            return False
        has_series = np.isin(arrays["labels"][needed], self.archive["labels"]).all()
        return bool(has_series and period in self.archive["periods"])

    def observations(self) -> Array:
        """Give the layout's observations, with NaN for a dry well."""
        return self._operated(self._layout)

    def series(self, rows: Indices, times: Array) -> Array:
        """Give some observations at all of these times instead of their own, as (rows, times)."""
        layout = self._layout
        every = np.repeat(rows, len(times))
        own_times = np.tile(times, len(rows))
        is_at_once = layout["minus times"][every] == layout["times"][every]
        arrays = {
            "probes": layout["probes"][every],
            "times": own_times,
            "minus times": np.where(is_at_once, own_times, layout["minus times"][every]),
            "flags dry": layout["flags dry"][every],
        }
        return self._operated(replace(layout, arrays=layout.arrays | arrays)).reshape(len(rows), -1)

    def travel_time(self, name: str) -> float:
        """Give the time until the first particle of this name ends, or NaN if none does."""
        times = dict(zip(self.archive["releases"].tolist(), self.archive["travel times"].tolist()))
        return times.get(name.lower(), np.nan)

    def heads(self, model: int, period: int, grid: Grid) -> Array:
        """Give a model's heads at the end of a period, with NaN in a cell that is dry or not active."""
        heads = self.archive[f"heads {model}"][self.archive["periods"].tolist().index(period)]
        return np.where(grid.can_dry & (heads <= grid.bottom), np.nan, heads)

    def _operated(self, layout: Layout) -> Array:
        if not len(layout["times"]):
            return np.zeros(0)
        stored = self.archive["table"]
        columns = {label: column for column, label in enumerate(self.archive["labels"].tolist())}
        chosen = [columns.get(label, 0) for label in layout["labels"].tolist()]  # one that it lacks is not needed
        values, _ = Operator(layout, Written(self.archive["ends"], stored[:, chosen]), self._values).observations()
        return np.where(values == DRY, np.nan, values)
