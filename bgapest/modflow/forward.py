"""One run of an imported simulation: from the parameters' values to the simulated observations."""

from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure, quoted
from bgapest.modflow.layout import Layout
from bgapest.modflow.observing import Operator, Written, read_written
from bgapest.modflow.programs import run_simulation
from bgapest.modflow.rendering import write_values


def run_at(layout: Layout, values: Array, folder: Path) -> Written:
    """Run the simulation at the (m,) values, and give the series that it has written."""
    write_values(layout, values, folder)
    for name in {one.file for one in layout.series}:
        (folder / name).unlink(missing_ok=True)
    run_simulation(folder, excused=layout.unconverged)
    return read_written(layout, folder)


def simulate(layout: Layout, values: Array, folder: Path) -> Array:
    """Run the simulation, and give the (n,) simulated observations."""
    written = run_at(layout, values, folder)
    for series, values_in_time in zip(layout.series, written.table.T):
        if series.boundname and layout.format > 1 and np.isnan(values_in_time).all():
            problem = f"no boundary of {series.package} has the boundname {quoted(series.boundname)} any more"
            raise ModelFailure(f"{problem}; put the name back, or import again")
    simulated, _ = Operator(layout, written, values).observations()
    return simulated
