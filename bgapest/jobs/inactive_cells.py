"""Finds the parameters of a PEST case that stand in MODFLOW 6's inactive cells, so that maps can leave them blank."""

from contextlib import suppress

import numpy as np

from bgapest.case.description import Case
from bgapest.core.arrays import Mask
from bgapest.core.errors import BgapestError
from bgapest.modflow.arrays import read_grid_data
from bgapest.modflow.input_files import InputFile
from bgapest.modflow.simulation import Simulation

_DIS_ARRAYS = ("delr", "delc", "top", "botm", "idomain")


def inactive_parameters(case: Case) -> Mask:
    """Mark those that a template of a whole array puts where no layer is active, or its own is not."""
    every = case.listing or case.parameters
    is_inactive, is_active = np.zeros((2, len(every.names)), bool)
    with suppress(BgapestError, OSError, LookupError, ValueError):  # it may be any other model
        active = _active_cells(Simulation(case.path.parent))
        by_size = {active.size: active.ravel(), active.shape[1]: active.any(axis=0)}
        for template in case.interface.templates.templates:
            marks = by_size.get(len(template.parameters), np.ones(len(template.parameters), bool))
            is_inactive[template.parameters[~marks]] = True
            is_active[template.parameters[marks]] = True
    result = is_inactive & ~is_active
    return result[case.listing.estimated] if case.listing else result


def _active_cells(simulation: Simulation) -> Mask:
    """Give the (layers, places) of a lone model on a DIS grid."""
    (model,) = simulation.models
    file = InputFile(model.grid_file)
    sizes = file.options("dimensions")
    layers, rows, columns = (int(sizes[name][0]) for name in ("nlay", "nrow", "ncol"))
    for name, lines in reversed(file.arrays(file.blocks("griddata")[0], _DIS_ARRAYS)):
        if name != "idomain":
            del file.lines[lines.start : lines.stop]
    if any("(binary)" in line.lower() for line in file.lines):
        raise ValueError("IDOMAIN is in a binary file")
    domain = read_grid_data(file, _DIS_ARRAYS, simulation.folder, layers * rows * columns, layers)["idomain"]
    return domain.reshape(layers, -1) > 0
