"""The hydraulic conductivity K, which every import estimates, and the vertical one."""

from typing import TYPE_CHECKING

from bgapest.modflow.input_files import InputFile
from bgapest.modflow.kinds.kind import Effect, Extent, FieldKind, Kind

if TYPE_CHECKING:
    from bgapest.modflow.parameters import ModelParameters

K = FieldKind("k", "K", 1.0, Extent.CELL, Effect.CONDUCTION)
K33 = FieldKind("k33", "K33", 1.0, Extent.CELL, Effect.CONDUCTION)


class Conductivity(Kind):
    """K of each active cell. K22 keeps its ratio to it, and so does a K33 that is a ratio or is not given."""

    flag = "k"
    fields = (K,)

    def add_to(self, parameters: "ModelParameters") -> None:
        given = parameters.grid.properties
        npf = parameters.package("npf")
        options = InputFile(npf.path).options()
        field = parameters.add_property(K, "k", given["k"])
        parameters.set_array(npf, "k", field, given["k"])
        if "k22" in given and "k22overk" not in options:
            parameters.set_array(npf, "k22", field, given["k22"])
        parameters.note("k33_follows_k", "k33" not in given or "k33overk" in options)
        if "tvk6" in options:
            parameters.remarks.unused(f"the estimate of K in a cell of {parameters.model.name}, once TVK has set that")


class VerticalConductivity(Kind):
    """K33 of each active cell, apart from K."""

    flag = "k33"
    fields = (K33,)

    def add_to(self, parameters: "ModelParameters") -> None:
        if not parameters.grid.layer.any():
            return
        given = parameters.grid.properties
        npf = parameters.package("npf")
        file = InputFile(npf.path)
        values = given.get("k33", given["k"])
        if "k33overk" in file.options():
            values = values * given["k"]
            file.set_option("k33overk", None)
            file.write()
        parameters.set_array(npf, "k33", parameters.add_property(K33, "k33", values), values)
        parameters.note("k33_follows_k", False)
