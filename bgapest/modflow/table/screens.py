"""Makes the probe of a well's screen, and asks MODFLOW for the series that it needs."""

import numpy as np

from bgapest.modflow.grid import Grid
from bgapest.modflow.outputs import Outputs
from bgapest.modflow.probes import OF_THE_FIELD, Screen, ScreenedCell
from bgapest.modflow.simulation import Model
from bgapest.modflow.table.interpolation import shares_at
from bgapest.modflow.table.places import Place, Point


def screen_at(
    place: Place, kind: str, model: Model, flow: Model, grid: Grid, outputs: Outputs, point: Point | None
) -> Screen:
    """Make the probe of a quantity that `model` solves for. With a `point`, it is interpolated to there."""
    cells = []
    for node in place.nodes:
        head = -1
        if grid.can_dry[node] and kind != "k":
            head = outputs.in_cell(flow, "head", node)
        shares = {node: 1.0}
        if kind in OF_THE_FIELD:
            shares = {}
        elif point:
            shares = shares_at(grid, node, np.array(point))
        parts = tuple(outputs.in_cell(model, kind, other) for other in shares)
        low = max(float(grid.bottom[node]), place.low)
        high = min(float(grid.top[node]), place.high)
        high = max(high, float(np.nextafter(low, np.inf)))
        k = float(grid.properties["k"][node])
        cells.append(ScreenedCell(node, low, high, head, parts, tuple(shares.values()), k))

    lowest = cells[-1]
    if lowest.head < 0 or kind in OF_THE_FIELD:
        return Screen(kind, place.model, tuple(cells))
    under = tuple(outputs.in_cell(model, kind, node) for node in grid.under(lowest.node))
    levels = {"head": lowest.low, "drawdown": float(grid.properties["strt"][lowest.node]) - lowest.low}
    return Screen(kind, place.model, tuple(cells), under, levels.get(kind))
