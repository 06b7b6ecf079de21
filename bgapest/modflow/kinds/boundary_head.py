"""The heads of the simple boundaries, which are read off maps or taken from a larger model."""

from typing import TYPE_CHECKING

from bgapest.core.errors import plural
from bgapest.modflow.kinds.kind import Effect, Extent, FieldKind, Kind

if TYPE_CHECKING:
    from bgapest.modflow.parameters import ModelParameters

BOUNDARY_HEAD = FieldKind("boundary-head", "an addition to the heads of {package}", 0.3**2, Extent.CELL, Effect.LEVEL)

_LEAST_ROOM = 1e-3  # in the unit of length, for the steps that check the adjoint
_MARGIN = 1e-4  # for the rounding of a head


class BoundaryHead(Kind):
    """An addition for each cell of each CHD, GHB, RIV and DRN package, over all periods."""

    flag = "boundary-head"
    fields = (BOUNDARY_HEAD,)

    def add_to(self, parameters: "ModelParameters") -> None:
        for boundary in parameters.boundaries("chd", "ghb", "riv", "drn"):
            if obstacle := boundary.obstacle_to_levels():
                parameters.leave_out(boundary.package, obstacle)
                continue
            room = boundary.room_below()
            can_move = room > _LEAST_ROOM
            if not can_move.all():
                cells = f"{plural(int((~can_move).sum()), 'cell')} of {boundary.package.name}"
                reason = "it lies on the river's bed or the cell's bottom"
                parameters.left_out.append(f"the head in {cells} is not estimated, since {reason}")
            if can_move.any():
                nodes = boundary.nodes()[can_move]
                parameters.add_to_boundary(BOUNDARY_HEAD, f"{boundary.package.kind}h", boundary, nodes)
                parameters.bound_last_field(_MARGIN - room[can_move])
