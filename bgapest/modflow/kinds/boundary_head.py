"""The heads of the simple boundaries, which are read off maps or taken from a larger model."""

from typing import TYPE_CHECKING

from bgapest.modflow.kinds.kind import Effect, Extent, FieldKind, Kind

if TYPE_CHECKING:
    from bgapest.modflow.parameters import ModelParameters

BOUNDARY_HEAD = FieldKind("boundary-head", "an addition to the heads of {package}", 0.3**2, Extent.CELL, Effect.LEVEL)


class BoundaryHead(Kind):
    """An addition for each cell of each CHD, GHB, RIV and DRN package, over all periods."""

    flag = "boundary-head"
    fields = (BOUNDARY_HEAD,)

    def add_to(self, parameters: "ModelParameters") -> None:
        for boundary in parameters.boundaries("chd", "ghb", "riv", "drn"):
            if obstacle := boundary.obstacle_to_levels():
                parameters.leave_out(boundary.package, obstacle)
            else:
                parameters.add_to_boundary(BOUNDARY_HEAD, f"{boundary.package.kind}h", boundary, boundary.nodes())
