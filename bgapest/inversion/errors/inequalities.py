"""Inequalities, such as a non-detect: the true reading is known only to lie on one side of a limit.

Each stands in the problem as an ordinary reading, with a value and an added variance of its own. They are chosen so
that the reading moves its prediction from the other data just as the limit would, in mean and in variance. That is
expectation propagation (Minka 2001). A limit that holds with ease gets no weight, and a broken one acts as a datum.
"""

import numpy as np

from bgapest.core.arrays import Array

_LEAST_WEIGHT = 1e-6  # of a limit that holds with ease: with less, its prediction would be lost to round-off
# In sds. Beyond these, a limit is a plain datum, or has the least weight.
_MOST_BROKEN = -100
_MOST_HELD = 8


def equivalent_readings(limits: Array, sides: Array, predictions: Array, sds: Array) -> tuple[Array, Array]:
    """Give the value and the added variance of the reading that stands for each inequality.

    `sides` is -1 for less and +1 for greater. `predictions` and `sds` are the true readings', from all other data.
    """
    from scipy.special import erfcx

    margins = sides * (predictions - limits) / sds
    clipped = np.clip(margins, _MOST_BROKEN, _MOST_HELD)
    shifts = (2 / np.pi) ** 0.5 / erfcx(-clipped / 2**0.5)  # of the mean of a cut normal distribution
    weights = np.maximum(shifts * (shifts + clipped), _LEAST_WEIGHT)  # the share of its variance that is cut away
    values = predictions + sides * sds * (shifts / weights + np.maximum(clipped - margins, 0))
    return values, sds**2 * (1 - weights) / weights


def log_likelihood(limits: Array, sides: Array, simulated: Array, sds: Array) -> float:
    """Give the log of the chance that readings with these independent errors meet their inequalities."""
    from scipy.special import log_ndtr

    return float(log_ndtr(sides * (simulated - limits) / sds).sum())
