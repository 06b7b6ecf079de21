"""Linearises a plain flow model by equations of our own.

It needs no formulation and no second opening of the simulation, so on a large grid it is several times as fast as
`by_library.py`.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from bgapest.core.arrays import Array, Indices
from bgapest.modflow.adjoint.equations import Aquifer, Conduction
from bgapest.modflow.adjoint.linear_step import LinearStep, Steps
from bgapest.modflow.adjoint.recording import Step, record
from bgapest.modflow.adjoint.wiring import Entries
from bgapest.modflow.field_lookup import FieldLookup
from bgapest.modflow.input_files import InputFile
from bgapest.modflow.kinds import FIELD_KINDS
from bgapest.modflow.kinds.kind import Effect
from bgapest.modflow.layout import BOUNDARIES, Layout, Series
from bgapest.modflow.simulation import GRIDS, Simulation

_PACKAGES = (*BOUNDARIES, *GRIDS, "ic", "npf", "sto", "oc", "obs", "hfb")
_NOT_COVERED = {"xt3d", "tvk6", "tvs6", "variablecv", "perched", "highest_cell_saturation", "auxdepthname"}


def covers(simulation: Simulation, layout: Layout) -> bool:
    """Whether these equations cover a simulation, its parameters and its observations."""
    model, *others = simulation.models
    if others or any(one.carrier for one in layout.series):
        return False
    for package in model.packages:
        if package.kind not in _PACKAGES:
            return False
        if package.kind in ("npf", "sto", "drn") and InputFile(package.path).options().keys() & _NOT_COVERED:
            return False
    has_levels = any(FIELD_KINDS[field.kind].effect is Effect.LEVEL for field in layout.fields)
    return not has_levels and all(one.kind in ("head", "drawdown", *BOUNDARIES) for one in layout.series)


def linear_steps(layout: Layout, folder: Path) -> Steps:
    """Run the simulation, and give its steps. Each is linearised only when it is asked for."""
    named = {one.package for one in layout.series if one.boundname}
    fixed, steps = record(folder, layout.models[0], named, layout.latest_time)
    return _LazySteps(steps, Aquifer(fixed), _Links(layout, fixed["NODEUSER"]))


class _LazySteps(Sequence[LinearStep]):
    def __init__(self, steps: list[Step], aquifer: Aquifer, links: "_Links") -> None:
        self._steps = steps
        self._aquifer = aquifer
        self._links = links

    def __len__(self) -> int:
        return len(self._steps)

    def __getitem__(self, number: Any) -> Any:
        step = self._steps[number]
        aquifer = self._aquifer
        links = self._links
        conduction = aquifer.conduction(step)
        by_head, by_old, stored = aquifer.storage(step)
        for name, boundary in step.boundaries.items():
            by_head += np.bincount(boundary.nodes, boundary.slopes * (links.kinds[name] != "chd"), aquifer.size)
        free = sparse.diags_array((step.status > 0).astype(float))
        through_flow = links.of_conduction(conduction)
        seen_heads, seen_directly = links.observed(step, conduction, through_flow)
        stores = sparse.diags_array(by_old, format="csr")
        stores.eliminate_zeros()
        return LinearStep(
            by_unknowns=free @ (conduction.heads + sparse.diags_array(by_head)) @ free,
            by_old=stores,
            by_parameters=free @ (through_flow + links.of_others(step, stored)),
            series_by_unknowns=seen_heads @ free,
            series_by_old=sparse.csr_array(seen_heads.shape),
            series_by_parameters=seen_directly,
        )


class _Links:
    """The ties of the parameters and the observed series to MODFLOW's reduced nodes. Derivatives are by ln p."""

    def __init__(self, layout: Layout, user_nodes: Indices) -> None:
        model = layout.models[0]
        self._layout = layout
        self._user = user_nodes
        self._size = len(layout["nodes"])
        self.kinds = {name: kind for kind, name in model["packages"]}
        self._fields = [FieldLookup(layout, field) for field in layout.fields]
        self._every = np.arange(len(user_nodes))

    def of_conduction(self, conduction: Conduction) -> Any:
        """Give the (cells, m) derivatives of the flow from each cell's neighbours."""
        ones = np.ones(len(self._every))
        vertical = "k" if self._layout.models[0]["k33_follows_k"] else "k33"
        by_k = conduction.k @ self._placed("k", self._every, ones)
        by_k33 = conduction.k33 @ self._placed(vertical, self._every, ones)
        return by_k + by_k33

    def of_others(self, step: Step, stored: dict[str, Array]) -> Any:
        """Give the (cells, m) derivatives of the flows from storage and boundaries.

        Each is in proportion to its parameter.
        """
        parts = [self._placed(name, self._every, flows) for name, flows in stored.items()]
        parts += [
            self._placed(name, boundary.nodes, boundary.flows, step.period)
            for name, boundary in step.boundaries.items()
        ]
        return sum(parts, sparse.csr_array((len(self._every), self._size)))

    def observed(self, step: Step, conduction: Conduction, through_flow: Any) -> tuple[Any, Any]:
        """Give each series' derivatives by the heads, (series, cells), and directly by the parameters, (series, m)."""
        rows = []
        nodes = []
        slopes = []
        fixed = []
        direct: list[tuple[int, int, float]] = []
        for row, series in enumerate(self._layout.series):
            if not series.package:
                cells = np.searchsorted(self._user, [series.node])
                slope = np.array([1.0 if series.kind == "head" else -1.0])
            else:
                boundary = step.boundaries[series.package]
                own = self._entries(series, step)
                cells = boundary.nodes[own]
                slope = boundary.slopes[own] * (series.kind != "chd")
                if series.kind == "chd":  # it supplies whatever flows out of its cell
                    fixed += [(row, cell, -1.0) for cell in cells.tolist()]
                for parameters in self._parameters(series.package, cells, step.period):
                    direct += zip([row] * len(cells), parameters, boundary.flows[own])
            rows += [row] * len(cells)
            nodes += cells.tolist()
            slopes += slope.tolist()
        shape = len(self._layout.series), len(self._every)
        at_fixed = _from_entries(fixed, shape)
        by_heads = _from_entries(list(zip(rows, nodes, slopes)), shape) + at_fixed @ conduction.heads
        direct = [(row, parameter, flow) for row, parameter, flow in direct if parameter >= 0]
        by_parameters = _from_entries(direct, (shape[0], self._size)) + at_fixed @ through_flow
        return by_heads, by_parameters

    def _entries(self, series: Series, step: Step) -> Indices:
        boundary = step.boundaries[series.package]
        if series.boundname:
            return np.flatnonzero(boundary.names == series.boundname)
        return np.flatnonzero(self._user[boundary.nodes] == series.node)

    def _parameters(self, name: str, nodes: Indices, period: int) -> list[Indices]:
        """Give the parameters at some nodes, for each field of this package or of this property."""
        own = (one for one in self._fields if name == (one.field.package or one.field.kind))
        return [lookup.parameters(self._user[nodes], period) for lookup in own]

    def _placed(self, name: str, nodes: Indices, values: Array, period: int = 0) -> Any:
        entries = Entries()
        for parameters in self._parameters(name, nodes, period):
            entries.add(nodes, parameters, values)
        return entries.matrix(len(self._every), self._size)


def _from_entries(entries: list[tuple[int, int, float]], shape: tuple[int, int]) -> Any:
    rows, columns, values = zip(*entries) if entries else ((), (), ())
    return sparse.csr_array((np.array(values, float), (np.array(rows, int), np.array(columns, int))), shape)
