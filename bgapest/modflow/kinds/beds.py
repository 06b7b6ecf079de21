"""The beds of streams and of lakes."""

from typing import TYPE_CHECKING

import numpy as np

from bgapest.modflow.input_files import InputFile, words_of
from bgapest.modflow.kinds.kind import Effect, Extent, FieldKind, Kind
from bgapest.modflow.slots import Slots, number_in

if TYPE_CHECKING:
    from bgapest.modflow.parameters import ModelParameters
    from bgapest.modflow.simulation import Package

STREAMBED = FieldKind("streambed", "a multiplier of the streambed's K in {package}", 1.0, Extent.PLACE, Effect.LOCAL)
LAKEBED = FieldKind("lakebed", "a multiplier of the lakebed's leakance in {package}", 1.0, Extent.PLACE, Effect.LOCAL)
_NO_BED = 1e29  # a leakance above this is MODFLOW's flag for none


class Streambed(Kind):
    """A multiplier of RHK for each reach. Reaches at one place share it."""

    flag = "streambed"
    fields = (STREAMBED,)

    def add_to(self, parameters: "ModelParameters") -> None:
        for package in parameters.packages("sfr"):
            _scale_beds(parameters, STREAMBED, package, "packagedata", 1, 5)


class Lakebed(Kind):
    """A multiplier of BEDLEAK for each connection of a lake. Connections at one place share it."""

    flag = "lakebed"
    fields = (LAKEBED,)

    def add_to(self, parameters: "ModelParameters") -> None:
        for package in parameters.packages("lak"):
            _scale_beds(parameters, LAKEBED, package, "connectiondata", 2, 1)


def _scale_beds(
    parameters: "ModelParameters", kind: FieldKind, package: "Package", block_name: str, before: int, between: int
) -> None:
    """Scale one word of a block's rows. So many words stand `before` the cell, and `between` it and that word."""
    grid = parameters.grid
    file = InputFile(package.path)
    block = file.blocks(block_name)[0]
    lines = list(file.contents(block, parameters.simulation.folder))
    column = before + len(grid.shape) + between
    nodes = np.array([grid.node_of(words_of(line)[before:]) for line in lines])
    rows = [row for row, line in enumerate(lines) if nodes[row] >= 0 and 0 < number_in(line, column) < _NO_BED]
    if not rows:
        parameters.leave_out(package, "it has no bed that is given as a number above 0")
        return
    places, own = np.unique(grid.place(nodes[rows]), return_inverse=True)
    field = parameters.add_field(kind, package.kind, places, np.ones(len(places)), package)
    slots = Slots()
    for row, source in zip(rows, (field.start + own).tolist()):
        lines[row] = slots.in_place_of(lines[row], column, [source])
    file.lines[block.start + 1 : block.end] = lines
    parameters.render(file, slots)
