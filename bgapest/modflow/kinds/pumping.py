"""The wells' rates, which are seldom metered."""

from typing import TYPE_CHECKING

import numpy as np

from bgapest.modflow.kinds.kind import Effect, Extent, FieldKind, Kind

if TYPE_CHECKING:
    from bgapest.modflow.parameters import ModelParameters

PUMPING = FieldKind("pumping", "a multiplier of the rates of {package}", 0.1**2, Extent.CELL, Effect.MULTIPLIER, True)


class Pumping(Kind):
    """A multiplier for each cell of each WEL package, in each period in which it pumps."""

    flag = "pumping"
    fields = (PUMPING,)

    def add_to(self, parameters: "ModelParameters") -> None:
        for boundary in parameters.scalable("wel"):
            nodes = [boundary.nodes(period, idle_too=False) for period in parameters.periods]
            periods = np.repeat(parameters.periods, list(map(len, nodes)))
            parameters.add_to_boundary(PUMPING, "wel", boundary, np.concatenate(nodes), periods)
