"""Routes a flood through a reservoir: reads 48 hourly inflows from inflow.txt, and writes outflow.txt.

Its one argument, if any, is the weir's coefficient.
"""

import sys
from pathlib import Path

STEPS = 20  # per hour
WEIR = float(sys.argv[1]) if len(sys.argv) > 1 else 0.012


def release(storage: float) -> float:
    """A weir's outflow (m3/s) for a storage in m3/s x h."""
    return WEIR * storage**1.5


def route(inflows: list[float]) -> list[float]:
    """The outflow at the end of each hour, from a steady 5 m3/s."""
    storage = (5 / WEIR) ** (2 / 3)
    outflows = []
    for inflow in inflows:
        for _ in range(STEPS):
            storage += (inflow - release(storage)) / STEPS
        outflows.append(release(storage))
    return outflows


if __name__ == "__main__":
    inflows = [float(word) for word in Path("inflow.txt").read_text().split()]
    lines = [f"{hour} {outflow:.8f}\n" for hour, outflow in enumerate(route(inflows), 1)]
    Path("outflow.txt").write_text("".join(lines) + f"volume {sum(inflows) * 3600 / 1e6:.8f} million m3\n")
