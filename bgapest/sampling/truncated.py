"""The inner loops of `gibbs` and `hmc`, which sample a Gaussian between bounds. numba compiles them.

The samplers' own files give the methods and their costs.
"""

import math

from bgapest.core.arrays import Array
from bgapest.core.compiled import compiled
from bgapest.core.deferred import Generator

_MOST_BOUNCES = 1_000_000


@compiled
def truncated_normal(low: float, high: float, random: Generator) -> float:
    """Draw a standard normal between two limits, however far in a tail they lie."""
    sign = 1.0
    if high < 0:
        sign, low, high = -1.0, -high, -low
    near = max(low, 0.0)
    while True:
        if (high - low) * max(near, 1.0) < 2:
            value = low + (high - low) * random.random()
            if random.random() <= math.exp((near - value) * (near + value) / 2):
                return sign * value
        elif low > 0.3:
            rate = (low + math.sqrt(low * low + 4)) / 2
            value = low + random.standard_exponential() / rate
            if value <= high and random.random() <= math.exp(-((value - rate) ** 2) / 2):
                return sign * value
        else:
            value = random.standard_normal()
            if low <= value <= high:
                return sign * value


@compiled
def gibbs_sweep(x: Array, precision: Array, lower: Array, upper: Array, clip: bool, random: Generator) -> None:
    """Draw each cell in turn. `x` and the bounds are measured from the mean."""
    for i in range(len(x)):
        spread = 1 / math.sqrt(precision[i, i])
        centre = x[i] - (precision[i] @ x) / precision[i, i]
        if clip:
            draw = random.standard_normal()
        else:
            draw = truncated_normal((lower[i] - centre) / spread, (upper[i] - centre) / spread, random)
        x[i] = min(max(centre + spread * draw, lower[i]), upper[i])


@compiled
def _time_to_wall(gap: float, clearance: float, speed: float) -> float:
    """Give tan(t / 2) for the time t at which a gap that swings about `clearance` first closes."""
    if gap == math.inf:
        return math.inf
    gap = max(gap, 0.0)
    bend = 2 * clearance - gap
    square = speed * speed - bend * gap
    if square > 0:
        if speed < 0:
            return gap / (math.sqrt(square) - speed)
        if bend < 0:
            return -(speed + math.sqrt(square)) / bend
    return math.inf


@compiled
def bounce(x: Array, v: Array, covariance: Array, lower: Array, upper: Array) -> bool:
    """Follow x cos t + v sin t for a quarter turn, reflecting at the bounds (Pakman and Paninski 2014).

    `x` and the bounds are measured from the mean. False if it gave up in a corner.
    """
    left = math.pi / 2
    for _ in range(_MOST_BOUNCES):
        first = math.tan(left / 2)
        wall = -1
        for i in range(len(x)):
            down = _time_to_wall(x[i] - lower[i], -lower[i], v[i])
            up = _time_to_wall(upper[i] - x[i], upper[i], -v[i])
            if down < first or up < first:
                first = down if down < up else up
                wall = i
        angle = 2 * math.atan(first)
        cos = math.cos(angle)
        sin = math.sin(angle)
        left = max(left - angle, 0.0)
        if wall < 0:
            push = 0.0
        else:
            push = 2 * (v[wall] * cos - x[wall] * sin) / covariance[wall, wall]
        row = covariance[max(wall, 0)]
        for i in range(len(x)):
            x[i], v[i] = x[i] * cos + v[i] * sin, v[i] * cos - x[i] * sin - push * row[i]
        if wall < 0:
            return True
    return False
