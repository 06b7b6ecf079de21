"""The observation operator: from MODFLOW's series and the parameters to the observations, and its derivatives.

An observation is one probe's value at a time, less another's if it is a difference. A level between the ends of two
time steps is interpolated. A flow, or a level in a steady period, is that of the step that holds the time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.core.errors import ModelFailure
from bgapest.modflow.field_lookup import FieldLookup
from bgapest.modflow.layout import FLAGS_FROM, Layout
from bgapest.modflow.probes import Inputs, Probe

DRY = -1e30
# bytes in MODFLOW's binary observation file
_HEADER = 100
_NAME = 40
_SAME_TIME = 1e-9
_STEP = 1e-30
_LEVELS = ("head", "drawdown", "stage")
_CARRIED = ("concentration", "temperature")  # which change even while the flow is steady


@dataclass(frozen=True, eq=False)
class Written:
    """What one run has written: the times at which its steps end, and the (steps, series) values with NaN for none."""

    ends: Array
    table: Array


def read_written(layout: Layout, folder: Path, end: float | None = None) -> Written:
    """Read a run's observation files, or raise `ModelFailure` if any stops before the `end`, or the simulation's."""
    if end is None:
        end = float(layout["period ends"][-1])
    tables = {name: _observation_table(folder / name, end) for name in {one.file for one in layout.series}}
    table = np.column_stack([tables[one.file][:, one.column + 1] for one in layout.series])
    return Written(tables[layout.series[0].file][:, 0], np.where(np.abs(table) < FLAGS_FROM, table, np.nan))


class Operator:
    """The observations of one run, at the (m,) parameters' `values`."""

    def __init__(self, layout: Layout, written: Written, values: Array) -> None:
        self._layout = layout
        self._written = written
        self._values = values
        self._fields = {one.model: FieldLookup(layout, one) for one in layout.fields if one.kind == "k"}
        # Each observation has four terms: two steps for its own probe, and two for that of a difference.
        self._probes = np.repeat(layout["probes"], 2, axis=1)
        own = self._in_time(layout["probes"][:, 0], layout["times"])
        other = self._in_time(layout["probes"][:, 1], layout["minus times"])
        self._steps = np.hstack([own[0], other[0]])
        self._weights = np.hstack([own[1], -other[1]]) * (self._probes >= 0)

    def observations(self) -> tuple[Array, Mask]:
        """Give the (n,) values, and which are of a dry well. A dry forecast is `DRY`, as is what has no value."""
        evaluated = [probe.values(self._inputs(probe)) for probe in self._layout.probes]
        values, dry = (np.array(part)[self._probes, self._steps] for part in zip(*evaluated))
        counts = self._weights != 0
        result = (np.where(counts, values, 0) * self._weights).sum(axis=1)
        is_dry = (dry & counts).any(axis=1)
        return np.where(np.isnan(result) | (is_dry & self._layout["flags dry"]), DRY, result), is_dry

    def derivatives(self) -> tuple[Any, Any]:
        """Give the sparse derivatives by the series, as (n, steps x series), and directly by ln p, as (n, m)."""
        from scipy import sparse

        steps, series = self._written.table.shape
        count = len(self._layout.probes) * steps
        rows = np.repeat(np.arange(len(self._probes)), 4)
        columns = (np.maximum(self._probes, 0) * steps + self._steps).ravel()
        in_time = sparse.csr_array((self._weights.ravel(), (rows, columns)), (len(self._probes), count))
        by_series = _assembled(list(self._by_series()), (count, steps * series))
        by_k = _assembled(list(self._by_k()), (count, len(self._values)))
        return in_time @ by_series, in_time @ by_k

    def _by_series(self) -> Iterator[tuple[Indices, Indices, Array]]:
        steps = np.arange(len(self._written.ends))
        for number, probe in enumerate(self._layout.probes):
            inputs = self._inputs(probe)
            for series, values in inputs.series.items():
                moved = replace(inputs, series={**inputs.series, series: values + 1j * _STEP})
                yield number * len(steps) + steps, steps * len(self._layout.series) + series, _slopes(probe, moved)

    def _by_k(self) -> Iterator[tuple[Indices, Indices, Array]]:
        steps = np.arange(len(self._written.ends))
        for number, probe in enumerate(self._layout.probes):
            inputs = self._inputs(probe)
            for node, k in inputs.k.items():
                moved = replace(inputs, k={**inputs.k, node: k * (1 + 1j * _STEP)})
                columns = np.full(len(steps), self._parameters(probe)[node])
                yield number * len(steps) + steps, columns, _slopes(probe, moved)

    def _inputs(self, probe: Probe) -> Inputs:
        series = {number: self._written.table[:, number] for number in probe.series()}
        k = {node: self._values[parameter] for node, parameter in self._parameters(probe).items()}
        return Inputs(series, k, len(self._written.ends))

    def _parameters(self, probe: Probe) -> dict[int, int]:
        """Give the parameter for the K of each of a probe's cells that has one."""
        nodes = probe.nodes()
        if not nodes or probe.model not in self._fields:
            return {}
        found = self._fields[probe.model].parameters(np.array(nodes)).tolist()
        return {node: parameter for node, parameter in zip(nodes, found) if parameter >= 0}

    def _in_time(self, probes: Indices, times: Array) -> tuple[Indices, Array]:
        """Give the two time steps for each of these times, and their weights."""
        layout = self._layout
        ends = self._written.ends
        step = np.minimum(np.searchsorted(ends, times * (1 - _SAME_TIME)), len(ends) - 1)
        before = np.maximum(step - 1, 0)
        steady = np.array([layout[f"steady {index}"] for index in range(len(layout.models))])
        period = np.minimum(np.searchsorted(layout["period ends"], ends[step] * (1 - _SAME_TIME)), steady.shape[1] - 1)
        kinds = np.array([probe.kind for probe in layout.probes])[probes]
        models = np.array([probe.model for probe in layout.probes])[probes]
        is_smooth = np.isin(kinds, _CARRIED) | (np.isin(kinds, _LEVELS) & ~steady[models, period])
        share = (ends[step] - times) / np.maximum(ends[step] - ends[before], 1e-300)
        share = np.where(is_smooth & (step > 0) & (share >= 1e-6), share, 0)
        return np.column_stack([before, step]), np.column_stack([share, 1 - share])


def _slopes(probe: Probe, moved: Inputs) -> Array:
    values, _ = probe.values(moved)
    return np.where(np.isnan(values), 0, np.imag(values) / _STEP)


def _assembled(parts: list[tuple[Indices, Indices, Array]], shape: tuple[int, int]) -> Any:
    from scipy import sparse

    if not parts:
        return sparse.csr_array(shape)
    rows, columns, values = map(np.concatenate, zip(*parts))
    return sparse.csr_array((values, (rows, columns)), shape)


def _observation_table(path: Path, end: float) -> Array:
    """Read MODFLOW's binary output. It has a row for each time step: its end, and then the values."""
    if not path.exists():
        raise ModelFailure(f"MODFLOW did not write {path.name}")
    data = path.read_bytes()
    count = int.from_bytes(data[_HEADER : _HEADER + 4], "little")
    body = data[_HEADER + 4 + _NAME * count :]
    rows = len(body) // (8 * (count + 1))
    table = np.frombuffer(body, "<f8", rows * (count + 1)).reshape(rows, count + 1)
    if not rows or not table[-1, 0] >= end * (1 - 1e-6):
        reached = table[-1, 0] if rows else 0
        problem = f"MODFLOW's output {path.name} ends at the time {reached:g}, and not at {end:g}"
        raise ModelFailure(f"{problem}. The disk may be full; if you have shortened the periods, import again")
    return table
