"""How far the effect of one cell reaches within one formulation."""

from typing import Any

import numpy as np
from scipy import sparse

from bgapest.modflow.adjoint.library import Part
from bgapest.modflow.adjoint.packages.package import OpenModel
from bgapest.modflow.adjoint.wiring import Entries
from bgapest.modflow.input_files import InputFile
from bgapest.modflow.simulation import Model, Simulation


class Reach:
    """The patterns among the unknowns of MODFLOW's solutions.

    `neighbours` has those on which each row depends. `carried` has, for each row of the flow, the rows of transport
    that feel a change in the flows of that cell.
    """

    def __init__(self, simulation: Simulation, models: list[OpenModel], solutions: list[Part]) -> None:
        matrix = sparse.block_diag([_pattern(solution) for solution in solutions], "csr")
        size = matrix.shape[0]
        is_wide = np.zeros(size)
        is_cell = np.zeros(size)
        joined = Entries()
        same_cell = Entries()
        for model in models:
            own = model.unknowns(np.arange(len(model.nodes)))
            is_cell[own] = 1
            is_wide[own] = _has_explicit_terms(model.model, simulation)
            rows, columns = _pattern(Part(model.library, model.model.name, "CON")).nonzero()
            joined.add(own[rows], own[columns])
            if model.model.quantity != "head":
                same_cell.add(own, models[model.model.flow].unknowns_at(model.nodes))
        self.neighbours = sparse.csr_array(matrix + sparse.diags_array(is_wide) @ matrix @ matrix)
        in_packages = sparse.diags_array(1 - is_cell) @ matrix
        near = joined.matrix(size, size) + in_packages + in_packages @ in_packages
        self.carried = near @ same_cell.matrix(size, size)


def _pattern(part: Part) -> Any:
    starts = part.indices("IA")
    columns = part.indices("JA")[: starts[-1]]
    return sparse.csr_array((np.ones(len(columns)), columns, starts), (len(starts) - 1,) * 2)


def _has_explicit_terms(model: Model, simulation: Simulation) -> bool:
    """Whether some terms of its rows are on the right-hand side, and come from cells that are not in the matrix."""
    paths = [package.path for package in model.packages if package.kind in ("npf", "gnc", "dsp", "cnd")]
    for exchange in simulation.flow_exchanges:
        if words := InputFile(exchange).options().get("gnc6"):
            paths.append(simulation.folder / words[1])
    for path in paths:
        options = InputFile(path).options()
        if options.keys() & {"explicit", "xt3d_rhs"} or "rhs" in map(str.lower, options.get("xt3d", ())):
            return True
    return has_limiter(model)


def has_limiter(model: Model) -> bool:
    """Whether a transport model's advection has a flux limiter, whose choice of an upstream cell can jump."""
    package = model.package("adv")
    scheme = InputFile(package.path).options().get("scheme", [""])[0] if package else ""
    return scheme.lower() in ("tvd", "utvd")
