"""The unsaturated zone. Of its memory, only the water table's last position is followed, and not the waves above it."""

import numpy as np

from bgapest.modflow.adjoint.packages.package import FollowedPackage
from bgapest.modflow.adjoint.wiring import Target, Wiring

_OUTPUTS = {"uzf-gwrch": ("RCH", 1), "uzf-gwd": ("GWD", -1)}


class UnsaturatedZone(FollowedPackage):
    """UZF."""

    kinds = ("uzf",)
    changing = (
        *("UZDPST", "UZTHST", "UZFLST", "UZSPST", "NWAVST", "WATAB", "WATABOLD", "WCOLD", "WCNEW"),
        *("FINF", "FINF_REJ", "SURFLUX", "SURFLUXBELOW", "SURFSEEP", "TOTFLUX", "PET", "GWPET", "ETACT"),
    )
    outputs = tuple(_OUTPUTS)

    def declare(self, wiring: Wiring) -> None:
        memory = self.memory
        cells = self.cells()
        self.features = wiring.add_features(len(cells), cells)
        below = memory.indices("IVERTCON")
        upper = np.flatnonzero(below >= 0)
        lower = below[upper]
        for _ in range(len(cells)):  # down each stack
            wiring.needs.add(self.features[lower], cells[upper])
            wiring.needs.add(self.features[upper], cells[lower])
            upper = upper[below[lower] >= 0]
            lower = below[lower][below[lower] >= 0]
            if not len(upper):
                break

        # The first wave reaches from the land down to the water table, so it is shorter by what that was higher.
        inside = np.flatnonzero((memory["CELBOT"] < memory["WATABOLD"]) & (memory["WATABOLD"] < memory["CELTOP"]))
        depths = memory["UZDPST"]
        wiring.olds.append(Target(memory["WATABOLD"], inside, cells[inside]))
        wiring.olds.append(Target(depths.reshape(-1), inside * depths.shape[1], cells[inside], -1.0))
        for number, series in self.observed:
            own = np.array([int(series.ids[0]) - 1]) if series.ids[0].isdecimal() else self.named(series.ids[0])
            name, sign = _OUTPUTS[series.kind]
            self.observe(wiring, number, name, own, self.features[own], sign)
