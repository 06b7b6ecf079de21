"""Runs a simulation through libmf6, and records all that its equations need at each time step.

Nodes here are MODFLOW's reduced ones, which leave inactive cells out, and count from 0.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.modflow.adjoint.library import Library, Part, opened, user_nodes
from bgapest.modflow.layout import BOUNDARIES

_FIXED = {
    "DIS": "NODES NODESUSER TOP BOT AREA",
    "CON": "IA JA JAS IHC CL1 CL2 HWVA",
    "NPF": "CONDSAT K11 K33 ICELLTYPE SAT INEWTON ICELLAVG IK22 IANGLE1",
}
_STORAGE = "SS SY ICONVERT IUSESY ISTOR_COEF IORIG_SS ICONF_SS"


@dataclass(frozen=True, eq=False)
class Boundary:
    """One package in one step: each entry's node, its flow into the aquifer, and that flow's derivative by the head."""

    nodes: Indices
    flows: Array
    slopes: Array
    names: Array | None


@dataclass(frozen=True, eq=False)
class Step:
    """The solution of one time step.

    `status` is above 0 for a cell that is solved, below 0 for a fixed head, and 0 for a dry cell.
    """

    period: int
    length: float
    steady: bool
    heads: Array
    old_heads: Array
    status: Array
    boundaries: dict[str, Boundary]
    barriers: tuple[Indices, Indices, Array] | None


def record(folder: Path, model: dict[str, Any], named: set[str], end: float) -> tuple[dict[str, Array], list[Step]]:
    """Run the simulation to the time `end`, and give the arrays that do not change, by name, and the steps.

    The `named` packages keep their boundnames.
    """
    kinds = {kind for kind, _ in model["packages"]}
    with opened(folder) as library:

        def read(*path: str) -> Array:
            return library["/".join([model["name"], *path]).upper()].copy()

        fixed = {name: read(part, name) for part, names in _FIXED.items() for name in names.split()}
        fixed |= {name: read("STO", name) for name in _STORAGE.split() if "sto" in kinds}
        fixed["NODEUSER"] = user_nodes(library, model["name"])
        if fixed["IK22"]:
            fixed["K22"] = read("NPF", "K22")
            fixed["ANGLEX"] = read("CON", "ANGLEX")
        if fixed["IANGLE1"]:
            fixed["ANGLE1"] = read("NPF", "ANGLE1")
        steps = []
        while not library.has_reached(end):
            library.xmi.update()
            steps.append(_step(library, model, fixed, named))
    return fixed, steps


def _step(library: Library, model: dict[str, Any], fixed: dict[str, Array], named: set[str]) -> Step:
    """Record the step that has just been solved."""
    memory = Part(library, model["name"])
    heads = memory["X"].copy()
    boundaries = {}
    barriers = None
    for kind, name in model["packages"]:
        if kind in BOUNDARIES:
            package = Part(library, model["name"], name)
            labels = library.names(f"{package.path}/BOUNDNAME_IDM") if name in named else None
            boundaries[name] = _boundary(package, kind, heads, fixed, labels)
        if kind == "hfb":
            walls = Part(library, model["name"], "HFB")
            count = walls.number("NHFB")
            barriers = walls.indices("NODEN")[:count], walls.indices("NODEM")[:count], walls["HYDCHR"][:count].copy()
    return Step(
        period=int(library["TDIS/KPER"].item()) - 1,
        length=library["TDIS/DELT"].item(),
        steady=bool(memory.number("ISS")),
        heads=heads,
        old_heads=memory["XOLD"].copy(),
        status=memory["IBOUND"].copy(),
        boundaries=boundaries,
        barriers=barriers,
    )


def _boundary(package: Part, kind: str, heads: Array, fixed: dict[str, Array], labels: Any) -> Boundary:
    count = package.number("NBOUND")
    nodes = package["NODELIST"][:count] - 1
    kept = np.flatnonzero(nodes >= 0)
    nodes = nodes[kept]
    flows = package["SIMVALS"][kept]
    slopes = package["HCOF"][kept]
    if kind == "wel" and package.number("IFLOWRED"):  # a pump is throttled by the cubic w^2 (3 - 2 w) near the bottom
        is_length = "IFLOWREDLEN" in package and package.number("IFLOWREDLEN")
        reach = package["FLOWRED"] * (1 if is_length else (fixed["TOP"] - fixed["BOT"])[nodes])
        wet = (heads[nodes] - fixed["BOT"][nodes]) / reach
        throttled = (flows < 0) & (fixed["ICELLTYPE"][nodes] != 0) & (wet > 0) & (wet < 1)
        slopes = np.divide(
            6 * flows * (1 - wet), wet * (3 - 2 * wet) * reach, out=np.zeros(len(nodes)), where=throttled
        )
    return Boundary(nodes, flows, slopes, None if labels is None else labels[kept])
