"""Runs a simulation through libmf6, and records all that its equations need at each time step.

Nodes here are MODFLOW's reduced ones, which leave inactive cells out, and count from 0. The library ends the whole
process on an error, so call this only in a process of its own.
"""

from collections.abc import Callable
from ctypes import POINTER, byref, c_char, c_char_p
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.modflow.layout import BOUNDARIES
from bgapest.modflow.programs import find_library
from bgapest.text.encoding import decode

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

    end: float
    length: float
    steady: bool
    heads: Array
    old_heads: Array
    status: Array
    boundaries: dict[str, Boundary]
    barriers: tuple[Indices, Indices, Array] | None


def record(folder: Path, model: dict[str, Any], named: set[str]) -> tuple[dict[str, Array], list[Step]]:
    """Run the simulation, and give the arrays that do not change, under MODFLOW's names, and the steps.

    The `named` packages keep their boundnames.
    """
    from xmipy import XmiWrapper

    library = XmiWrapper(str(find_library()), working_directory=str(folder))
    library.initialize()
    kinds = {kind for kind, _ in model["packages"]}

    def read(*path: str) -> Array:
        return np.array(library.get_value_ptr("/".join([model["name"], *path]).upper()))

    fixed = {name: read(part, name) for part, names in _FIXED.items() for name in names.split()}
    fixed |= {name: read("STO", name) for name in _STORAGE.split() if "sto" in kinds}
    reduced = fixed["NODES"] < fixed["NODESUSER"]
    if reduced:
        fixed["NODEUSER"] = read("DIS", "NODEUSER") - 1
    else:
        fixed["NODEUSER"] = np.arange(fixed["NODES"].item())
    if fixed["IK22"]:
        fixed["K22"] = read("NPF", "K22")
        fixed["ANGLEX"] = read("CON", "ANGLEX")
    if fixed["IANGLE1"]:
        fixed["ANGLE1"] = read("NPF", "ANGLE1")
    steps: list[Step] = []
    while library.get_current_time() < library.get_end_time() * (1 - 1e-12) or not steps:
        library.update()
        heads = read("X")
        boundaries = {}
        barriers = None
        for kind, name in (package for package in model["packages"] if package[0] in BOUNDARIES):
            labels = None
            if name in named:
                labels = _boundnames(library, f"{model['name']}/{name}/BOUNDNAME_IDM".upper())
            boundaries[name] = _boundary(lambda key, name=name: read(name, key), kind, heads, fixed, labels)  # type: ignore[misc]
        if "hfb" in kinds:
            first, second, values = (
                read("HFB", key)[: read("HFB", "NHFB").item()] for key in ("NODEN", "NODEM", "HYDCHR")
            )
            barriers = first - 1, second - 1, values
        length = library.get_value_ptr("TDIS/DELT").item()
        times = library.get_current_time(), length, bool(read("ISS").item())
        steps.append(Step(*times, heads, read("XOLD"), read("IBOUND"), boundaries, barriers))
    library.finalize()
    return fixed, steps


def _boundnames(library: Any, address: str) -> Array:
    """Give a package's boundnames in lower case. The library's wrapper takes only ASCII, so they are read as bytes."""
    (count,) = library.get_var_shape(address)
    names = np.zeros(count, f"S{library.get_var_nbytes(address) // max(count, 1) + 1}")
    library.lib.get_value(c_char_p(address.encode()), byref(names.ctypes.data_as(POINTER(c_char))))
    return np.array([decode(name.partition(b"\0")[0]).strip().lower() for name in names.tolist()])


def _boundary(read: Callable[[str], Array], kind: str, heads: Array, fixed: dict[str, Array], labels: Any) -> Boundary:
    count = read("NBOUND").item()
    nodes = read("NODELIST")[:count] - 1
    kept = np.flatnonzero(nodes >= 0)
    nodes = nodes[kept]
    flows = read("SIMVALS")[kept]
    slopes = read("HCOF")[kept]
    if kind == "wel" and read("IFLOWRED").item():  # a pump is throttled by the cubic w^2 (3 - 2 w) near the bottom
        reach = read("FLOWRED") * (1 if read("IFLOWREDLEN").item() else (fixed["TOP"] - fixed["BOT"])[nodes])
        wet = (heads[nodes] - fixed["BOT"][nodes]) / reach
        throttled = (flows < 0) & (fixed["ICELLTYPE"][nodes] != 0) & (wet > 0) & (wet < 1)
        slopes = np.divide(
            6 * flows * (1 - wet), wet * (3 - 2 * wet) * reach, out=np.zeros(len(nodes)), where=throttled
        )
    return Boundary(nodes, flows, slopes, None if labels is None else labels[kept])
