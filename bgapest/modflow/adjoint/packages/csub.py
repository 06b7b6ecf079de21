"""Compaction. Its effective and preconsolidation stresses are followed, but not the heads in delay interbeds."""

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
        memory = self.memory
        is_steady = bool(self.model.memory.number("ISS"))
        cells = np.arange(len(memory["CG_ES0"]))
        if not is_steady:  # a higher head is a lower effective stress
            wiring.olds.append(Target(memory["CG_ES0"], cells, self.model.unknowns(cells), -1.0))
        if memory.number("NINTERBEDS"):
            self._declare_thresholds(wiring, is_steady)

    def _declare_thresholds(self, wiring: Wiring, is_steady: bool) -> None:
        """Make an unknown of each interbed's next preconsolidation stress: the present stress, if higher."""
        memory = self.memory
        cells = memory.indices("NODELIST")
        beds = np.arange(len(cells))
        heads = self.model.unknowns(cells)
        features = wiring.add_features(len(beds), heads)
        thresholds = wiring.add_unknowns(np.zeros(len(beds)), beds, wiring.steps[heads])
        wiring.needs.add(features, thresholds)
        wiring.olds.append(Target(memory["PCS"], beds, thresholds))
        wiring.own_terms.add(thresholds, thresholds, -1.0)
        is_new = is_steady | (memory["CG_ES"][cells] > memory["PCS"])
        wiring.own_terms.add(thresholds[is_new], heads[is_new], -1.0)
        wiring.equations.add(thresholds[~is_new], wiring.add_parts(memory["PCS"], beds[~is_new], features[~is_new]))

    def saved(self) -> list[Array]:
        library = self.model.library
        own = (address for address in sorted(library.addresses) if address.startswith(f"{self.memory.path}/"))
        return [library[address] for address in own if library.xmi.get_var_type(address).startswith("DOUBLE")]
