"""The Jacobian from a simulation's linearised steps, by whichever sweep through time needs fewer solves.

With A_t = dF_t/dx_t, B_t = dF_t/dx_{t-1} and G_t = dF_t/ds, and the observations y = sum of g_t(x_t, s):

    backward    A_t' L_t = dg_t/dx_t' - B_{t+1}' L_{t+1}      dy/ds = sum of dg_t/ds - L_t' G_t
    forward     A_t D_t = -G_t - B_t D_{t-1}                  dy/ds = sum of dg_t/ds + dg_t/dx_t D_t

L has a column for each observation at or after t, and D one for each parameter. Steps with the same A share a solver.
"""

from typing import Any

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.modflow.adjoint.linear_step import Steps
from bgapest.modflow.adjoint.solving import Solver

_BLOCK_ENTRIES = 200_000  # of the columns that are solved together, which then stay in the cache
_FEWEST_COLUMNS = 16
_MOST_FORWARD_ENTRIES = 10**8  # of D


def swept(steps: Steps, by_series: Any, result: Array) -> None:
    """Add the transposed Jacobian to the (m, n) `result`. `by_series` is the observations' (n, steps x series)."""
    width = by_series.shape[1] // len(steps)
    last_steps = _last_columns(by_series) // width
    count = last_steps.max() + 1
    by_series = by_series.tocsc()
    picks = [by_series[:, step * width : (step + 1) * width].tocsr() for step in range(count)]
    is_fewer = len(result) * count < (last_steps + 1).sum()
    if is_fewer and steps[0].by_unknowns.shape[0] * len(result) <= _MOST_FORWARD_ENTRIES:
        _forward(steps, picks, result)
    else:
        _backward(steps, picks, np.argsort(-last_steps, kind="stable"), result)


def _backward(steps: Steps, picks: list[Any], order: Indices, result: Array) -> None:
    """Sweep back in time. In this `order`, the observations that join the sweep together are side by side."""
    solver = None
    later = None  # what the next step's series take from this one, as a change in storage does
    carried: dict[int, Array] = {}
    for number in reversed(range(len(picks))):
        step = steps[number]
        if solver is None or not solver.is_for(step.by_unknowns.T):
            solver = None  # free the old one first
            solver = Solver(step.by_unknowns.T)
        direct = (picks[number] @ step.series_by_parameters).tocoo()
        result[direct.col, direct.row] += direct.data
        sources = (picks[number] @ step.series_by_unknowns).tocsr()[order]
        by_parameters = step.by_parameters.T.tocsr()
        by_old = step.by_old.T.tocsr()
        if later is not None:
            sources += later
        later = (picks[number] @ step.series_by_old).tocsr()[order]
        for block, columns in enumerate(_blocks(len(order), sources.shape[1])):
            own = sources[columns]
            if not own.nnz and block not in carried:
                continue
            adjoint = solver.solve(own.T.toarray() - carried.pop(block, 0))
            result[:, _as_slice(order[columns])] -= by_parameters @ adjoint
            if number and by_old.nnz:
                carried[block] = by_old @ adjoint


def _forward(steps: Steps, picks: list[Any], result: Array) -> None:
    solver = None
    carried: dict[int, Array] = {}
    for number, pick in enumerate(picks):
        step = steps[number]
        if solver is None or not solver.is_for(step.by_unknowns):
            solver = Solver(step.by_unknowns)
        direct = (pick @ step.series_by_parameters).tocoo()
        result[direct.col, direct.row] += direct.data
        seen = (pick @ step.series_by_unknowns).tocsr()
        rows = np.flatnonzero(np.diff(pick.indptr))
        seen = seen[rows]
        seen_old = pick[rows] @ step.series_by_old
        by_parameters = step.by_parameters.tocsc()
        for block, columns in enumerate(_blocks(len(result), seen.shape[1])):
            sources = by_parameters[:, columns].toarray()
            if block in carried:
                sources += step.by_old @ carried[block]
                result[columns, rows] += (seen_old @ carried[block]).T
            carried[block] = -solver.solve(sources)
            result[columns, rows] += (seen @ carried[block]).T


def _blocks(count: int, length: int) -> list[slice]:
    size = max(_BLOCK_ENTRIES // length, _FEWEST_COLUMNS)
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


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
