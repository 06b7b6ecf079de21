"""The simple boundaries, whose entries each depend on their own cell alone."""

from typing import ClassVar

import numpy as np

from bgapest.core.arrays import Indices
from bgapest.modflow.adjoint.packages.package import FollowedPackage
from bgapest.modflow.adjoint.wiring import Wiring
from bgapest.modflow.layout import BOUNDARIES, Series


class Boundary(FollowedPackage):
    """CHD, WEL, RCH, EVT, GHB, RIV or DRN."""

    kinds = BOUNDARIES
    outputs = (*BOUNDARIES, "to-mvr")
    boundnames = "BOUNDNAME_IDM"
    # The arrays that a multiplier scales, and that an addition to the heads moves.
    scaled: ClassVar = {"wel": "Q", "rch": "RECHARGE", "ghb": "COND", "riv": "COND", "drn": "COND"}
    levels: ClassVar = {"ghb": "BHEAD", "riv": "STAGE", "drn": "ELEV"}

    def declare(self, wiring: Wiring) -> None:
        cells = self.cells()
        self.features = wiring.add_features(len(cells), cells)
        for number, series in self.observed:
            entries = self._entries(series)
            first = wiring.part_count
            name = "SIMTOMVR" if series.kind == "to-mvr" else "SIMVALS"
            self.observe(wiring, number, name, entries, self.features[entries])
            if series.kind == "chd":  # it supplies whatever flows to its neighbours
                wiring.add_like_rows(first + np.arange(len(entries)), cells[entries])

    def nodes(self) -> Indices:
        """Give the user's node of each entry, or -1."""
        cells = self.cells()
        return np.where(cells < 0, -1, self.model.nodes[np.maximum(cells - self.model.start, 0)])

    def _entries(self, series: Series) -> Indices:
        if series.boundname:
            return self.named(series.boundname)
        return np.flatnonzero(self.nodes() == series.node)
