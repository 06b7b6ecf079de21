"""Streams. The flows from reach to reach are unknowns, so that each reach depends only on its cell and its inflows."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from bgapest.core.arrays import Array
from bgapest.modflow.adjoint.packages.package import FollowedPackage, flow_steps
from bgapest.modflow.adjoint.wiring import Wiring

_OUTPUTS = {
    "stage": ("STAGE", 1),
    "depth": ("DEPTH", 1),
    "sfr": ("GWFLOW", 1),
    "downstream-flow": ("DSFLOW", -1),
    "outflow": ("QOUTFLOW", 1),
    "ext-outflow": ("QEXTOUTFLOW", 1),
    "evaporation": ("SIMEVAP", 1),
    "runoff": ("SIMRUNOFF", 1),
    "to-mvr": ("QTOMVR", -1),
    "from-mvr": ("QFROMMVR", 1),
    "upstream-flow": ("QFROMMVR", 1),  # besides the inflow
}
_INFLOWS = ("inflow", "upstream-flow")


class Streams(FollowedPackage):
    """SFR."""

    kinds = ("sfr",)
    changing = ("QCONN", "DSFLOW", "USFLOW", "STAGE", "DEPTH", "GWFLOW", "SIMEVAP", "SIMRUNOFF", "DIVQ", "USINFLOW")
    settings: ClassVar = {"MAXSFRPICARD": 1, "DMAXCHG": 1e-10}
    outputs = (*_OUTPUTS, "inflow", "ext-inflow", "rainfall")

    def while_differenced(self) -> Iterator[tuple[Array, Array | float]]:
        yield from super().while_differenced()
        order = self.memory["ISFRORDER"]
        yield order, order[::-1].copy()  # from the mouth up, so that no reach sees its inflow change

    def declare(self, wiring: Wiring) -> None:
        memory = self.memory
        cells = self.cells()
        self.features = wiring.add_features(len(cells), cells)
        reaches = np.repeat(np.arange(len(cells)), np.diff(memory["IA"]))
        links = np.flatnonzero(memory["IDIR"] < 0)
        receivers = memory.indices("JA")[links]
        flows = wiring.add_states(
            memory["QCONN"], links, flow_steps(memory["QCONN"][links]), self.features[reaches[links]]
        )
        wiring.needs.add(self.features[receivers], flows)
        for number, series in self.observed:
            own = np.array([int(series.ids[0]) - 1]) if series.ids[0].isdecimal() else self.named(series.ids[0])
            if series.kind in _OUTPUTS:
                name, sign = _OUTPUTS[series.kind]
                self.observe(wiring, number, name, own, self.features[own], sign)
            if series.kind in _INFLOWS:
                wiring.series_of_unknowns.add(number, flows[np.isin(receivers, own)])
