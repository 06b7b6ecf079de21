"""The Jacobian of an imported simulation, by the adjoint method, for all observations at once.

With step t's equations F_t(h_t, h_{t-1}, p) = 0, A_t = dF_t/dh_t, and the observations y = sum of g_t(h_t, p):

    A_t' L_t = dg_t/dh_t' - (dF_{t+1}/dh_t)' L_{t+1}        dy/dp = sum over t of dg_t/dp - L_t' dF_t/dp.

L_t has a column for each observation at or after t. One sparse factorisation serves them all, and steps with the same
A_t share it. So a Jacobian costs one run of the simulation, a factorisation, and two sweeps for each column and step.
"""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from bgapest.core.arrays import Array, Indices
from bgapest.modflow.equations import Aquifer, Conduction
from bgapest.modflow.forward import prepare_run
from bgapest.modflow.layout import Layout, Series
from bgapest.modflow.library import Step, record
from bgapest.modflow.observing import Operator, read_written
from bgapest.modflow.solving import Solver

_COLUMNS_AT_ONCE = 16


def jacobian(layout: Layout, values: Array, folder: Path) -> Array:
    """Give the transpose of dy/dp, as (m, n), at the physical `values`."""
    prepare_run(layout, values, folder)
    fixed, steps = record(folder, layout.models[0], {one.package for one in layout.series if one.boundname})
    aquifer = Aquifer(fixed)
    links = _Links(layout, fixed["NODEUSER"])
    by_series, by_k = Operator(layout, read_written(layout, folder), values).derivatives()
    width = len(layout.series)
    last_steps = _last_columns(by_series) // width
    order = np.argsort(-last_steps, kind="stable")  # the latest first, so the columns in use are the first ones
    by_series = by_series[order].tocsc()
    result = by_k.T.toarray(order="C")
    carried = np.zeros((aquifer.size, len(order)), order="F")
    solver: Solver | None = None
    for number in reversed(range(last_steps.max() + 1)):
        step = steps[number]
        count = int(np.count_nonzero(last_steps >= number))
        conduction = aquifer.conduction(step)
        by_head, by_old, stored = aquifer.storage(step)
        for name, boundary in step.boundaries.items():
            by_head += np.bincount(boundary.nodes, boundary.slopes * (links.kinds[name] != "chd"), aquifer.size)
        free = sparse.diags_array((step.status > 0).astype(float))
        matrix = free @ (conduction.heads + sparse.diags_array(by_head)) @ free
        if solver is None or not solver.is_for(matrix):
            solver = Solver(matrix)
        through_flow = links.of_conduction(conduction)
        by_parameters = (free @ (through_flow + links.of_others(step, stored))).T.tocsr()
        picks = by_series[:, number * width : (number + 1) * width].tocsr()
        seen_heads, seen_directly = (picks @ part for part in links.observed(step, conduction, through_flow))
        direct = seen_directly.tocoo()
        sources = (seen_heads @ free).tocsr()
        result[direct.col, order[direct.row]] += direct.data
        for start in range(0, count, _COLUMNS_AT_ONCE):
            part = slice(start, min(start + _COLUMNS_AT_ONCE, count))
            adjoint = solver.solve_transposed(carried[:, part] * (step.status > 0)[:, None] + sources[part].toarray().T)
            result[:, _as_slice(order[part])] -= by_parameters @ adjoint
            if number:
                carried[:, part] = -by_old[:, None] * adjoint
    result /= values[:, None]
    return result


def _last_columns(matrix: Any) -> Indices:
    """Give the last column in which each row of a sparse matrix is not 0, or else -1."""
    rows, columns = matrix.nonzero()
    result = np.full(matrix.shape[0], -1)
    np.maximum.at(result, rows, columns)
    return result


def _as_slice(columns: Indices) -> Indices | slice:
    if (np.diff(columns) == 1).all():
        return slice(columns[0], columns[-1] + 1)
    return columns


class _Links:
    """The ties of the parameters and the observed series to MODFLOW's reduced nodes. Derivatives are by ln p."""

    def __init__(self, layout: Layout, user_nodes: Indices) -> None:
        model = layout.models[0]
        nodes = layout["nodes"]
        self._layout = layout
        self._user = user_nodes
        self._size = len(nodes)
        self.kinds = {name: kind for kind, name in model["packages"]}
        self._places = int(np.prod(model["shape"][len(model["shape"]) > 1 :]))
        self._parameters = {}  # by kind or package: each reduced node's parameter, or -1
        for field in layout.fields:
            lookup = np.full(int(np.prod(model["shape"])), -1)
            lookup[nodes[field.start : field.stop]] = np.arange(field.start, field.stop)
            self._parameters[field.package or field.kind] = lookup[
                user_nodes % self._places if field.kind == "recharge" else user_nodes
            ]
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
        parts += [self._placed(name, boundary.nodes, boundary.flows) for name, boundary in step.boundaries.items()]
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
                elif series.package in self._parameters:
                    direct += zip([row] * len(cells), self._parameters[series.package][cells], boundary.flows[own])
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

    def _placed(self, name: str, nodes: Indices, values: Array) -> Any:
        if name in self._parameters:
            parameters = self._parameters[name][nodes]
        else:
            parameters = np.full(len(nodes), -1)
        own = parameters >= 0
        return sparse.csr_array((values[own], (nodes[own], parameters[own])), (len(self._every), self._size))


def _from_entries(entries: list[tuple[int, int, float]], shape: tuple[int, int]) -> Any:
    rows, columns, values = zip(*entries) if entries else ((), (), ())
    return sparse.csr_array((np.array(values, float), (np.array(rows, int), np.array(columns, int))), shape)
