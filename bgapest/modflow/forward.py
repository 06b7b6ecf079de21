"""One run of an imported simulation: from the parameters' values to the simulated observations."""

from pathlib import Path

from bgapest.core.arrays import Array
from bgapest.modflow.layout import Layout
from bgapest.modflow.observing import Operator, Written, read_written
from bgapest.modflow.programs import run_simulation
from bgapest.modflow.rendering import write_values


def prepare_run(layout: Layout, values: Array, folder: Path) -> None:
    """Write the (m,) values into the simulation, and remove what an earlier run has observed."""
    write_values(layout, values, folder)
    for name in {one.file for one in layout.series}:
        (folder / name).unlink(missing_ok=True)


def run_at(layout: Layout, values: Array, folder: Path) -> Written:
    """Run the simulation, and give the series that it has written."""
    prepare_run(layout, values, folder)
    run_simulation(folder, excused=layout.unconverged)
    return read_written(layout, folder)


def simulate(layout: Layout, values: Array, folder: Path) -> Array:
    """Run the simulation, and give the (n,) simulated observations."""
    simulated, _ = Operator(layout, run_at(layout, values, folder), values).observations()
    return simulated
