"""A pattern of recharge that changes from period to period."""

from typing import TYPE_CHECKING

import numpy as np

from bgapest.core.errors import InputError
from bgapest.modflow.kinds.kind import Effect, Extent, FieldKind, Kind
from bgapest.modflow.kinds.recharge import RECHARGE

if TYPE_CHECKING:
    from bgapest.modflow.parameters import ModelParameters

IN_TIME = FieldKind(
    "recharge-in-time", "a multiplier of the recharge of {package}", 0.1, Extent.PLACE, Effect.MULTIPLIER, True
)


class RechargeInTime(Kind):
    """A multiplier for each column of each RCH package in each period, with a prior in space and time."""

    flag = "recharge-in-time"
    fields = (IN_TIME,)

    def add_to(self, parameters: "ModelParameters") -> None:
        for boundary in parameters.scalable("rch"):
            if any(field.kind is RECHARGE for field in boundary.fields):
                raise InputError(
                    "--estimate recharge-in-time includes the pattern of --estimate recharge; give only one"
                )
            places = np.unique(parameters.grid.place(boundary.nodes()))
            periods = np.array([period for period in parameters.periods if len(boundary.nodes(period))])
            nodes = np.tile(places, len(periods))
            parameters.add_to_boundary(IN_TIME, "rcht", boundary, nodes, np.repeat(periods, len(places)))
