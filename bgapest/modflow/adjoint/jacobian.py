"""The Jacobian of an imported simulation, for all observations at once."""

from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.no_data import change
from bgapest.modflow.adjoint import by_equations, by_library
from bgapest.modflow.adjoint.scratch import scratch_copy
from bgapest.modflow.adjoint.sweeps import swept
from bgapest.modflow.field_lookup import is_logged
from bgapest.modflow.forward import simulate
from bgapest.modflow.kinds import FIELD_KINDS
from bgapest.modflow.kinds.kind import Effect
from bgapest.modflow.layout import Layout
from bgapest.modflow.observing import Operator, read_written
from bgapest.modflow.rendering import write_values

_STEP = 0.01  # in ln p, for a parameter that takes a run of its own


def jacobian(layout: Layout, values: Array, folder: Path) -> Array:
    """Give the transpose of dy/dp, as (m, n), at the physical `values`. `folder` is the case's simulation."""
    with scratch_copy(layout, folder) as scratch:
        write_values(layout, values, scratch.folder)
        if layout.has_own_equations and by_equations.covers(scratch.simulation, layout):
            steps = by_equations.linear_steps(layout, scratch.folder)
        else:
            steps = by_library.linear_steps(layout, values, scratch)
        written = read_written(layout, scratch.folder, layout.latest_time)
    by_series, by_k = Operator(layout, written, values).derivatives()
    result = by_k.T.toarray(order="C")
    swept(steps, by_series, result)
    _difference_delayed(layout, values, folder, result)
    result /= np.where(is_logged(layout), values, 1)[:, None]
    return result


def _difference_delayed(layout: Layout, values: Array, folder: Path, result: Array) -> None:
    """Fill in the rows of the parameters that the adjoint cannot follow. Those with no later data need no run."""
    fields = [field for field in layout.fields if FIELD_KINDS[field.kind].effect is Effect.DELAYED]
    if not fields:
        return
    starts = np.append(0, layout["period ends"])[layout["periods"]]
    latest = layout.latest_time
    base = simulate(layout, values, folder)
    for row in (row for field in fields for row in range(field.start, field.stop) if starts[row] <= latest):
        nudged = values.copy()
        nudged[row] *= 1 + _STEP
        result[row] = change(base, simulate(layout, nudged, folder)) / _STEP
