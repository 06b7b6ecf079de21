"""The conductances of the simple boundaries."""

from typing import TYPE_CHECKING

from bgapest.modflow.kinds.kind import Effect, Extent, FieldKind, Kind

if TYPE_CHECKING:
    from bgapest.modflow.parameters import ModelParameters

CONDUCTANCE = FieldKind(
    "conductance", "a multiplier of the conductance of {package}", 0.5, Extent.CELL, Effect.MULTIPLIER
)


class Conductance(Kind):
    """A multiplier for each cell of each GHB, RIV and DRN package."""

    flag = "conductance"
    fields = (CONDUCTANCE,)

    def add_to(self, parameters: "ModelParameters") -> None:
        for boundary in parameters.scalable("ghb", "riv", "drn"):
            parameters.add_to_boundary(CONDUCTANCE, boundary.package.kind, boundary, boundary.nodes())
