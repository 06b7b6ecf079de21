"""Solute and heat in streams, lakes, wells and the unsaturated zone. Their unknowns are in MODFLOW's own matrix."""

import numpy as np

from bgapest.modflow.adjoint.packages.package import FollowedPackage
from bgapest.modflow.adjoint.wiring import Target, Wiring


class Carrier(FollowedPackage):
    """SFT, LKT, MWT or UZT, or their like for heat."""

    kinds = ("sft", "lkt", "mwt", "uzt", "sfe", "lke", "mwe", "uze")
    changing = ("XOLDPAK",)
    outputs = ("concentration", "temperature")

    def declare(self, wiring: Wiring) -> None:
        own = self.model.unknowns(self.memory.indices("IDXLOCNODE"))
        wiring.olds.append(Target(self.memory["XOLDPAK"], np.arange(len(own)), own))
        for number, series in self.observed:
            if series.ids[0].isdecimal():
                wiring.series_of_unknowns.add(number, own[int(series.ids[0]) - 1])
