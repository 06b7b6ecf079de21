"""Multi-aquifer wells, whose heads are in MODFLOW's own matrix."""

from typing import ClassVar

import numpy as np

from bgapest.modflow.adjoint.packages.package import FollowedPackage
from bgapest.modflow.adjoint.wiring import Target, Wiring

_NO_LIMIT = 1e20
_OF_WELLS = {"rate": "RATESIM", "fw-rate": "QFW", "storage": "QSTO", "from-mvr": "QFROMMVR"}


class Wells(FollowedPackage):
    """MAW."""

    kinds = ("maw",)
    changing = (
        *("XOLDPAK", "XOLDSTO", "XSTO", "IFWDISCHARGE"),
        *("ISHUTOFF", "ISHUTOFFCNT", "SHUTOFFDQ", "SHUTOFFQOLD", "SHUTOFFWEIGHT"),
    )
    settings: ClassVar = {"THETA": 1e30, "KAPPA": 1.0}  # so that the rate under a head limit is not damped
    outputs = ("head", "maw", *_OF_WELLS)

    def declare(self, wiring: Wiring) -> None:
        memory = self.memory
        heads = self.model.unknowns(memory.indices("IDXLOCNODE"))
        self.features = wiring.add_features(len(heads), heads)
        cells = self.cells()
        connections = wiring.add_features(len(cells), cells)
        well_of = memory.indices("IMAP")
        wiring.needs.add(connections, heads[well_of])
        is_limited = memory["SHUTOFFLEVEL"][well_of] != _NO_LIMIT  # then the rate follows the aquifer's heads
        wiring.needs.add(self.features[well_of[is_limited]], cells[is_limited])
        wiring.olds.append(Target(memory["XOLDSTO"], np.arange(len(heads)), heads))
        for number, series in self.observed:
            first = series.ids[0]
            wells = np.array([int(first) - 1]) if first.isdecimal() else np.unique(well_of[self.named(first)])
            if series.kind == "head":
                wiring.series_of_unknowns.add(number, heads[wells])
            elif series.kind == "maw":
                own = np.flatnonzero(np.isin(well_of, wells))
                if first.isdecimal():
                    own = own[[int(series.ids[1]) - 1]]
                self.observe(wiring, number, "QLEAK", own, connections[own])
            else:
                self.observe(wiring, number, _OF_WELLS[series.kind], wells, self.features[wells])
            if series.kind == "rate":  # less what a mover takes
                self.observe(wiring, number, "QTOMVR", wells, self.features[wells])
