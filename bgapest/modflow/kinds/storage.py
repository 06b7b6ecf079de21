"""The specific storage and the specific yield."""

from typing import TYPE_CHECKING

from bgapest.modflow.kinds.kind import Effect, Extent, FieldKind, Kind

if TYPE_CHECKING:
    from bgapest.modflow.parameters import ModelParameters

SS = FieldKind("ss", "SS", 0.5, Extent.CELL, Effect.LOCAL)
SY = FieldKind("sy", "SY", 0.1, Extent.CELL, Effect.LOCAL, most=1.0)


class Storage(Kind):
    """SS of each cell, and SY of each convertible one, if any period is transient."""

    flag = "storage"
    fields = (SS, SY)

    def add_to(self, parameters: "ModelParameters") -> None:
        if all(parameters.simulation.steady(parameters.model)):
            return
        given = parameters.grid.properties
        for kind, matters in (SS, True), (SY, given.get("iconvert", 0) != 0):
            if kind.name in given:
                field = parameters.add_property(kind, kind.name, given[kind.name] * matters)
                parameters.set_array(parameters.package("sto"), kind.name, field, given[kind.name])
