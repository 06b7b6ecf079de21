"""Compaction. Of its memory, the last step's effective stress is followed, but not the heads in delay interbeds."""

import numpy as np

from bgapest.core.arrays import Array
from bgapest.modflow.adjoint.library import Part
from bgapest.modflow.adjoint.packages.package import FollowedPackage, Observed, OpenModel
from bgapest.modflow.adjoint.wiring import Target, Wiring
from bgapest.modflow.simulation import Package


class Compaction(FollowedPackage):
    """CSUB."""

    kinds = ("csub",)

    def __init__(self, model: OpenModel, package: Package, observed: Observed) -> None:
        super().__init__(model, package, observed)
        self.memory = Part(model.library, model.model.name, "CSUB")

    def declare(self, wiring: Wiring) -> None:
        if self.model.memory.number("ISS"):
            return
        memory = self.memory
        stresses = memory["CG_ES0"]
        cells = np.arange(len(stresses))
        wiring.olds.append(Target(stresses, cells, self.model.unknowns(cells), -1.0))
        if memory.number("NINTERBEDS"):  # one that has just compacted for good has that stress as its threshold
            cells = memory.indices("NODELIST")
            beds = np.flatnonzero(memory["PCS"] == stresses[cells])
            wiring.olds.append(Target(memory["PCS"], beds, self.model.unknowns(cells[beds]), -1.0))

    def saved(self) -> list[Array]:
        library = self.model.library
        own = (address for address in sorted(library.addresses) if address.startswith(f"{self.memory.path}/"))
        return [library[address] for address in own if library.xmi.get_var_type(address).startswith("DOUBLE")]
