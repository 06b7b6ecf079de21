"""Probes: how a measured quantity follows from the series that MODFLOW writes, and from K.

A probe takes real or complex numbers, so the very same lines give its derivatives, by a complex step. Where MODFLOW
has written a flag for a dry cell or for no data, a series holds NaN. The field names are a saved format.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, Mask

OF_THE_FIELD = ("k", "transmissivity")  # whose values are natural logs
_THINNEST = 0.01  # of a cell's screened height: what a dry cell still adds to a transmissivity, so that it has a log


@dataclass(frozen=True)
class Inputs:
    """What a probe reads: each of its series at every time step, and the K of each of its cells."""

    series: Mapping[int, Array]
    k: Mapping[int, complex]
    steps: int


@dataclass(frozen=True)
class Sum:
    """Some series added up, times a factor. A flow that has no value, as from a boundary that is off, counts as 0."""

    kind: str
    model: int
    parts: tuple[int, ...]
    factor: float = 1.0

    def series(self) -> Iterator[int]:
        """Give the series that it reads."""
        yield from self.parts

    def nodes(self) -> tuple[int, ...]:
        """Give the cells whose K it reads."""
        return ()

    def values(self, inputs: Inputs) -> tuple[Array, Mask]:
        """Give its value at each step, and where it is dry."""
        parts = np.array([inputs.series[part] for part in self.parts])
        if self.kind == "flow":
            parts = np.where(np.isnan(parts), 0, parts)
        total = self.factor * parts.sum(axis=0)
        return total, np.isnan(total)


@dataclass(frozen=True)
class ScreenedCell:
    """The part of a screen in one cell, from the height `low` to `high`.

    `head` is the series of the cell's head, or -1 if it cannot dry. The value there is the mean of the series `parts`
    by their `shares`. The first is the cell's own, and any others are its neighbours'.
    """

    node: int
    low: float
    high: float
    head: int = -1
    parts: tuple[int, ...] = ()
    shares: tuple[float, ...] = ()
    k: float = 1.0  # the simulation's own, which stands if the cell is held

    def wetted(self, inputs: Inputs) -> Array:
        """Give the height of screen that is under water."""
        if self.head < 0:
            return np.full(inputs.steps, self.high - self.low)
        heads = inputs.series[self.head]
        heights = np.where(heads.real < self.high, heads, self.high) - self.low
        return np.where(heads.real > self.low, heights, 0)

    def value(self, inputs: Inputs) -> Array:
        """Give the value at the well. Neighbours that have none are left out."""
        parts = np.array([inputs.series[part] for part in self.parts])
        shares = np.array(self.shares)[:, None] * ~np.isnan(parts)
        total = (shares * np.where(np.isnan(parts), 0, parts)).sum(axis=0)
        return np.where(np.isnan(parts[0]), np.nan, total / np.maximum(shares.sum(axis=0), 1e-300))


@dataclass(frozen=True)
class Screen:
    """A well's screen, from its top cell down. Its value is the mean of the cells', weighted by their transmissivity.

    If all are dry, the water stands below the screen. The value is then that of the lowest cell, or of the first series
    `under` it that has one, but never on the wet side of `level`. So it goes on changing, and a search can come back.
    """

    kind: str
    model: int
    cells: tuple[ScreenedCell, ...]
    under: tuple[int, ...] = ()
    level: float | None = None  # the value when the water stands at the screen's bottom

    def series(self) -> Iterator[int]:
        """Give the series that it reads."""
        for cell in self.cells:
            yield from cell.parts
            if cell.head >= 0:
                yield cell.head
        yield from self.under

    def nodes(self) -> tuple[int, ...]:
        """Give the cells whose K it reads."""
        if len(self.cells) == 1 and self.kind not in OF_THE_FIELD:
            return ()
        return tuple(cell.node for cell in self.cells)

    def values(self, inputs: Inputs) -> tuple[Array, Mask]:
        """Give its value at each step, and where it is dry."""
        k = np.array([[inputs.k.get(cell.node, cell.k)] for cell in self.cells])
        wetted = np.array([cell.wetted(inputs) for cell in self.cells])
        if self.kind in OF_THE_FIELD:
            return self._of_the_field(k, wetted), wetted.real.max(axis=0) <= 0
        values = np.array([cell.value(inputs) for cell in self.cells])
        weights = np.where(np.isnan(values), 0, k * wetted)
        is_dry = weights.real.max(axis=0) <= 0
        weights = weights / np.where(is_dry, 1, weights.sum(axis=0))
        mean = (weights * np.where(np.isnan(values), 0, values)).sum(axis=0)
        return np.where(is_dry, self._when_dry(values[-1], inputs), mean), is_dry

    def _of_the_field(self, k: Array, wetted: Array) -> Array:
        heights = np.array([[cell.high - cell.low] for cell in self.cells])
        wetted = np.where(wetted.real > _THINNEST * heights, wetted, _THINNEST * heights)
        transmissivity = (k * wetted).sum(axis=0)
        if self.kind == "k":
            return np.log(transmissivity / heights.sum())
        return np.log(transmissivity)

    def _when_dry(self, lowest: Array, inputs: Inputs) -> Array:
        values = lowest
        for series in self.under:
            values = np.where(np.isnan(values), inputs.series[series], values)
        if self.level is None:
            return values
        if self.kind == "drawdown":
            return np.where(values.real >= self.level, values, self.level)
        return np.where(values.real <= self.level, values, self.level)


Probe = Sum | Screen


def renumbered(probe: Probe, number_of: Callable[[int], int]) -> Probe:
    """Give the same probe for a simulation in which its series have other numbers."""
    if isinstance(probe, Sum):
        return replace(probe, parts=tuple(map(number_of, probe.parts)))
    cells = []
    for cell in probe.cells:
        head = cell.head if cell.head < 0 else number_of(cell.head)
        cells.append(replace(cell, head=head, parts=tuple(map(number_of, cell.parts))))
    return replace(probe, cells=tuple(cells), under=tuple(map(number_of, probe.under)))


def probe_from(saved: dict[str, Any]) -> Probe:
    """Make a probe from its fields, as JSON has kept them."""
    if "cells" not in saved:
        return Sum(**_with_tuples(saved))
    cells = [ScreenedCell(**_with_tuples(cell)) for cell in saved["cells"]]
    return Screen(**_with_tuples(saved | {"cells": cells}))


def _with_tuples(saved: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in saved.items()}
