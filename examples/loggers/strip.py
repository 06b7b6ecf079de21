"""Weekly heads in a strip of aquifer between two rivers, for each cell's transmissivity in model.in.

The strip is 2 km wide. Recharge follows the seasons, and the western river floods twice a year.
"""

import math
from itertools import pairwise
from pathlib import Path

CELLS = 20
WIDTH = 100.0  # m, of a cell
STORAGE = 0.02
WEEKS = 52
WELLS = (1, 3, 5, 7, 9, 10, 12, 14, 16, 18)  # their cells, from 0


def heads(transmissivities: list[float]) -> list[list[float]]:
    """Return each well's weekly heads in m, for the transmissivities in m2/d."""
    between = [2 / (1 / left + 1 / right) for left, right in pairwise(transmissivities)]
    links = [value / WIDTH**2 for value in (2 * transmissivities[0], *between, 2 * transmissivities[-1])]
    head = next_heads(links, [0.0] * CELLS, storing=0, week=0)  # the steady state
    weeks = []
    for week in range(1, WEEKS + 1):
        head = next_heads(links, head, STORAGE / 7, week)
        weeks.append(head)
    return [[head[cell] for head in weeks] for cell in WELLS]


def next_heads(links: list[float], last: list[float], storing: float, week: int) -> list[float]:
    """Solve one week's water balance of all cells, by the Thomas algorithm."""
    season = math.sin(2 * math.pi * week / WEEKS)
    recharge = 0.001 * (1 + season)
    # Each head is a constant plus a factor times the next one to the east. The first is the western river's.
    constants = [10 + 2 * season**8]
    factors = [0.0]
    for (west, east), old in zip(pairwise(links), last):
        total = west * (1 - factors[-1]) + east + storing
        constants.append((recharge + storing * old + west * constants[-1]) / total)
        factors.append(east / total)
    result = [8.0]  # the eastern river's
    for constant, factor in zip(constants[:0:-1], factors[:0:-1]):
        result.append(constant + factor * result[-1])
    return result[:0:-1]


if __name__ == "__main__":
    values = [float(word) for word in Path("model.in").read_text().split()]
    simulated = [head for series in heads(values) for head in series]
    Path("model.out").write_text("".join(f"{number} {head:.9f}\n" for number, head in enumerate(simulated, 1)))
