"""The beds of streams and of lakes."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np

from bgapest.core.errors import listed
from bgapest.modflow.input_files import InputFile, words_of
from bgapest.modflow.kinds.kind import Effect, Extent, FieldKind, Kind
from bgapest.modflow.layout import FLAGS_FROM
from bgapest.modflow.slots import Slots, number_in, period_lines

if TYPE_CHECKING:
    from bgapest.modflow.parameters import ModelParameters
    from bgapest.modflow.simulation import Package

STREAMBED = FieldKind("streambed", "a multiplier of the streambed's K in {package}", 1.0, Extent.PLACE, Effect.LOCAL)
LAKEBED = FieldKind("lakebed", "a multiplier of the lakebed's leakance in {package}", 1.0, Extent.PLACE, Effect.LOCAL)


class Streambed(Kind):
    """A multiplier of RHK for each reach. Reaches at one place share it."""

    flag = "streambed"
    fields = (STREAMBED,)

    def add_to(self, parameters: "ModelParameters") -> None:
        for package in parameters.packages("sfr"):
            blocks = period_lines(InputFile(package.path), parameters.simulation)
            settings = [words_of(line.lower()) for lines in blocks.values() for line in lines]
            changing = {int(words[0]) for words in settings if words[1:2] == ["bedk"]}
            _scale_beds(parameters, STREAMBED, package, "packagedata", 1, 5, changing)


class Lakebed(Kind):
    """A multiplier of BEDLEAK for each connection of a lake. Connections at one place share it."""

    flag = "lakebed"
    fields = (LAKEBED,)

    def add_to(self, parameters: "ModelParameters") -> None:
        for package in parameters.packages("lak"):
            _scale_beds(parameters, LAKEBED, package, "connectiondata", 2, 1)


def _scale_beds(
    parameters: "ModelParameters",
    kind: FieldKind,
    package: "Package",
    block_name: str,
    before: int,
    between: int,
    changing: Collection[int] = (),
) -> None:
    """Scale one word of a block's rows. So many words stand `before` the cell, and `between` it and that word.

    `changing` are the reaches whose bed a PERIOD block sets.
    """
    grid = parameters.grid
    file = InputFile(package.path)
    block = file.blocks(block_name)[0]
    lines = list(file.contents(block, parameters.simulation.folder))
    column = before + len(grid.shape) + between
    nodes = np.array([grid.node_of(words_of(line)[before:]) for line in lines])
    numbers = [int(words_of(line)[0]) for line in lines]
    beds = np.array([number_in(line, column) for line in lines])
    is_changing = np.isin(numbers, list(changing))
    if kind is STREAMBED:
        is_changing |= np.isnan(beds)
    if held := [numbers[row] for row in np.flatnonzero(is_changing & (nodes >= 0))]:
        parameters.left_out.append(
            f"the bed of reach {listed(held)} in {package.name} is not estimated, since it changes with time"
        )
    rows = np.flatnonzero((nodes >= 0) & (beds > 0) & (beds < FLAGS_FROM) & ~is_changing).tolist()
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
