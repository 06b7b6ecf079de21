"""A pattern of recharge that holds through all periods."""

from typing import TYPE_CHECKING

import numpy as np

from bgapest.modflow.kinds.kind import Effect, Extent, FieldKind, Kind

if TYPE_CHECKING:
    from bgapest.modflow.parameters import ModelParameters

RECHARGE = FieldKind("recharge", "a multiplier of the recharge of {package}", 0.1, Extent.PLACE, Effect.MULTIPLIER)


class Recharge(Kind):
    """A multiplier for each column of each RCH package. Recharge passes down to the highest active cell."""

    flag = "recharge"
    fields = (RECHARGE,)

    def add_to(self, parameters: "ModelParameters") -> None:
        for boundary in parameters.scalable("rch"):
            parameters.add_to_boundary(RECHARGE, "rch", boundary, np.unique(parameters.grid.place(boundary.nodes())))
