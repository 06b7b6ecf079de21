"""Reads the columns LowerBound and UpperBound of `parameter_data`."""

import numpy as np

from bgapest.case.block_tables import BlockTable
from bgapest.case.description import Case
from bgapest.core.arrays import Array
from bgapest.core.bounds import Bounds
from bgapest.text.names import Names


def read_bounds(table: BlockTable, names: Names, start: Array) -> tuple[Array, Array] | None:
    if not (table.has("LowerBound") or table.has("UpperBound")):
        return None
    lower, upper = table.column("LowerBound"), table.column("UpperBound")
    lower, upper = np.where(np.isfinite(lower), lower, -np.inf), np.where(np.isfinite(upper), upper, np.inf)
    table.faults.each(
        np.flatnonzero(lower > upper),
        lambda i: (
            table.place("LowerBound", i),
            f"the LowerBound of {names[i]}, '{lower[i]:.10g}', is above its UpperBound '{upper[i]:.10g}'; swap them",
        ),
    )
    table.faults.each(
        np.flatnonzero((lower <= upper) & ((start < lower) | (start > upper))),
        lambda i: (
            table.place("StartValue", i),
            f"the StartValue of {names[i]}, '{start[i]:.10g}', is outside its bounds {lower[i]:.10g} to "
            f"{upper[i]:.10g}; move it inside, or widen them",
        ),
    )
    return lower, upper


def effective_bounds(case: Case) -> Bounds | None:
    """Under log or power, a lower bound of 0 or less is none."""
    if case.parameters.bounds is None:
        return None
    lower, upper = case.parameters.bounds
    lower = np.where(case.transform.positive & (lower <= 0), -np.inf, lower)
    return Bounds(lower, upper) if np.isfinite(lower).any() or np.isfinite(upper).any() else None
