"""MODFLOW 6's flow equations and their derivatives, by the heads and by the logs of the aquifer's properties.

Each cell's equation is that its inflows add up to 0: C (h_m - h_n) from each neighbour m, the boundaries' flows, and
(V(h_old) - V(h)) / dt from storage. Only the conductance C and the stored volume V are written out here. Their
derivatives come from a complex step, f'(x) = Im f(x + i e) / e, which is exact to round-off. A step costs O(cells).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.modflow.adjoint.recording import Step

_STEP = 1e-30j
_STAGGERED = 2  # MODFLOW's IHC for cells side by side that overlap only in part


@dataclass(frozen=True, eq=False)
class Conduction:
    """The derivatives of each cell's inflow from its neighbours: (cells, cells) by the heads, by ln K and by ln K33."""

    heads: Any
    k: Any
    k33: Any


class Aquifer:
    """The flow equations of one model.

    `fixed` has MODFLOW's arrays. Each connection stands once, from its `first` cell to its `second`.
    """

    def __init__(self, fixed: dict[str, Array]) -> None:
        self._fixed = fixed
        self.size = fixed["NODES"].item()
        rows = np.repeat(np.arange(self.size), np.diff(fixed["IA"]))
        columns = fixed["JA"] - 1
        upper = np.flatnonzero(rows < columns)
        order = np.argsort(fixed["JAS"][upper])
        self.first = rows[upper][order]
        self.second = columns[upper][order]
        self._flat = fixed["IHC"] != 0
        self._convertible = fixed["ICELLTYPE"] != 0
        self._thickness = fixed["TOP"] - fixed["BOT"]
        self._newton = bool(fixed["INEWTON"].item())
        self._k = self._along(self.first), self._along(self.second)
        self._wet = self._flat & (self._convertible[self.first] | self._convertible[self.second])
        full = np.where(self._convertible, 1, fixed["SAT"])
        self._full = full[self.first], full[self.second]
        self._at_full = self._mean(*self._k, *self._full)
        self._known: tuple[bytes, list[Array]] | None = None

    def conduction(self, step: Step) -> Conduction:
        """Give the derivatives of the flow between the cells, in one time step."""
        first = self.first
        second = self.second
        live = (step.status[first] != 0) & (step.status[second] != 0)
        fall = (step.heads[second] - step.heads[first]) * live
        conductance, by_k_first, by_k_second, by_first, by_second = self._conductances(step)
        by_heads = self._assembled((by_first * fall - conductance) * live, (by_second * fall + conductance) * live)
        by_k = [
            self._assembled(by_k_first * fall * part, by_k_second * fall * part) for part in (self._flat, ~self._flat)
        ]
        return Conduction(by_heads, *by_k)

    def storage(self, step: Step) -> tuple[Array, Array, dict[str, Array]]:
        """Give the derivatives of each cell's inflow from storage: by its new and old heads, by ln SS and by ln SY."""
        if step.steady or "SS" not in self._fixed:
            return np.zeros(self.size), np.zeros(self.size), {}
        live = (step.status > 0) / step.length
        now, old = (self._volumes(heads + _STEP) for heads in (step.heads, step.old_heads))
        by_head, by_old = (sum(volumes).imag / _STEP.imag * live for volumes in (now, old))
        return -by_head, by_old, {name: (was - is_).real * live for name, was, is_ in zip(("ss", "sy"), old, now)}

    def _conductances(self, step: Step) -> list[Array]:
        """Give C, and its derivatives by ln k and by the head of the first cell and of the second."""
        key = b"".join(part.tobytes() for part in step.barriers or ())
        if self._known and self._known[0] == key and not self._wet.any():
            return self._known[1]
        barriers = self._barriers(step)
        heads = (step.heads[self.first], step.heads[self.second])
        by_k_first = self._conductance(self._k[0] * (1 + _STEP), self._k[1], *heads, barriers)
        parts = [by_k_first.real, by_k_first.imag / _STEP.imag]
        if barriers is None:  # C is then in proportion to the two conductivities together
            parts.append(parts[0] - parts[1])
        else:
            parts.append(self._conductance(self._k[0], self._k[1] * (1 + _STEP), *heads, barriers).imag / _STEP.imag)
        for moved in (heads[0] + _STEP, heads[1]), (heads[0], heads[1] + _STEP):
            if self._wet.any():
                parts.append(self._conductance(*self._k, *moved, barriers).imag / _STEP.imag)
            else:
                parts.append(0 * parts[0])
        self._known = key, parts
        return parts

    def _conductance(self, k_first: Array, k_second: Array, first: Array, second: Array, barriers: Any) -> Array:
        wetted = self._full
        if self._wet.any():
            pairs = zip((first, second), (self.first, self.second), self._full)
            wetted = tuple(  # type: ignore[assignment]
                np.where(self._wet & self._convertible[cells], self._saturation(heads, cells), full)
                for heads, cells, full in pairs
            )
        shares = self._full if self._newton else wetted
        conductance = (
            self._fixed["CONDSAT"]
            * self._mean(k_first, k_second, *shares)
            / np.where(self._at_full > 0, self._at_full, 1)
        )
        if barriers is not None:
            at, characteristic = barriers
            heights = sum(one[at] for one in self._heights(*shares)) / 2
            wall = characteristic * self._fixed["HWVA"][at] * np.where(self._flat[at], heights, 1)
            in_series = conductance[at] * wall / np.where(characteristic > 0, conductance[at] + wall + 1e-300, 1)
            conductance = conductance.astype(np.result_type(conductance, in_series))
            conductance[at] = np.where(characteristic > 0, in_series, -characteristic * conductance[at])
        if self._newton and self._wet.any():  # the cell with the higher head sets the wetted share
            return conductance * np.where(self._wet, np.where(first.real > second.real, *wetted), 1)
        return conductance

    def _mean(self, k_first: Array, k_second: Array, share_first: Array, share_second: Array) -> Array:
        """Give the conductance, but for a constant factor, by the model's way of averaging."""
        fixed = self._fixed
        first, second = self._heights(share_first, share_second)
        near = fixed["CL1"]
        far = fixed["CL2"]
        vertical = 0
        if not self._flat.all():
            vertical = 1 / (
                self._thickness[self.first] * self._full[0] / k_first
                + self._thickness[self.second] * self._full[1] / k_second
            )
        match fixed["ICELLAVG"].item():
            case 0:
                flat = k_first * first * k_second * second / (k_first * first * far + k_second * second * near + 1e-300)
            case 1:
                flat = _log_mean(k_first * first + 1e-300, k_second * second + 1e-300)
            case 2:
                flat = _log_mean(k_first, k_second) * (first + second)
            case _:
                flat = k_first * k_second / (k_first * far + k_second * near) * (first + second)
        return np.where(self._flat, flat, vertical)

    def _heights(self, *shares: Array) -> list[Array]:
        """Give the wetted height of each side of a face."""
        top = self._fixed["TOP"]
        bottom = self._fixed["BOT"]
        staggered = self._fixed["IHC"] == _STAGGERED
        heights = [share * self._thickness[cells] for share, cells in zip(shares, (self.first, self.second))]
        if staggered.any():
            sill = np.maximum(bottom[self.first], bottom[self.second])
            lintel = np.minimum(top[self.first], top[self.second])
            for side, cells in enumerate((self.first, self.second)):
                overlap = _clipped(bottom[cells] + heights[side] - sill, np.maximum(lintel - sill, 0))
                heights[side] = np.where(staggered, overlap, heights[side])
        return heights

    def _saturation(self, heads: Array, cells: Indices | slice) -> Array:
        return _clipped((heads - self._fixed["BOT"][cells]) / self._thickness[cells], 1.0)

    def _volumes(self, heads: Array) -> tuple[Array, Array]:
        """Give the water held by specific storage and by specific yield, but for a constant."""
        fixed = self._fixed
        thickness = self._thickness
        converts: Mask = fixed["ICONVERT"] != 0
        wet = np.where(converts, self._saturation(heads, slice(None)), 1)
        if fixed["ICONF_SS"].item():
            column = np.where(wet.real < 1, 0, heads - fixed["TOP"])
        elif fixed["IORIG_SS"].item():
            column = wet * heads
        else:
            column = wet * (heads - fixed["BOT"] - wet * thickness / 2)
        capacity = fixed["SS"] * fixed["AREA"]
        if not fixed["ISTOR_COEF"].item():
            capacity = capacity * thickness
        if fixed["IUSESY"].item():
            drained = fixed["SY"] * fixed["AREA"] * thickness * wet * converts
        else:
            drained = 0 * wet
        return capacity * column, drained

    def _along(self, cells: Indices) -> Array:
        """Give each cell's conductivity in the direction of its connection."""
        fixed = self._fixed
        k = self._fixed["K11"][cells]
        if "K22" in fixed:
            angle = fixed["ANGLEX"] - (fixed["ANGLE1"][cells] if "ANGLE1" in fixed else 0)
            k = 1 / (np.cos(angle) ** 2 / k + np.sin(angle) ** 2 / fixed["K22"][cells])
        return np.where(self._flat, k, fixed["K33"][cells])

    def _barriers(self, step: Step) -> tuple[Indices, Array] | None:
        if not step.barriers or not len(step.barriers[0]):
            return None
        one, other, characteristic = step.barriers
        keys = self.first.astype(np.int64) * self.size + self.second
        order = np.argsort(keys)
        wanted = np.minimum(one, other).astype(np.int64) * self.size + np.maximum(one, other)
        return order[np.searchsorted(keys[order], wanted)], characteristic

    def _assembled(self, by_first: Array, by_second: Array) -> Any:
        """Build a matrix from the derivatives of each connection's flow from its second cell into its first."""
        own = np.flatnonzero((by_first != 0) | (by_second != 0))
        first = self.first[own]
        second = self.second[own]
        by_first = by_first[own]
        by_second = by_second[own]
        every = np.arange(self.size)
        diagonal = np.bincount(first, by_first, self.size) - np.bincount(second, by_second, self.size)
        places = np.concatenate([every, first, second]), np.concatenate([every, second, first])
        return sparse.csr_array((np.concatenate([diagonal, by_second, -by_first]), places), (self.size,) * 2)


def _clipped(values: Array, most: Array | float) -> Array:
    """Keep values between 0 and `most`, by their real part."""
    return np.where(values.real <= 0, 0, np.where(values.real >= most, most, values))


def _log_mean(first: Array, second: Array) -> Array:
    """Give the logarithmic mean. MODFLOW takes the plain mean of two values within half a percent of each other."""
    ratio = second / first
    close = (ratio.real > 0.995) & (ratio.real < 1.005)
    return np.where(close, (first + second) / 2, (second - first) / np.log(np.where(close, 2, ratio)))
