"""Sites that are off as a whole, as after a slip in a well's datum.

Such a site's readings bear each other out, so none of them seems an outlier. And one such offset would widen the fitted
offsets of all its group. So each series is scored too: by the offset that the other data imply for it, over the sd
that this should have. A high score gives the series an offset of its own, just as an outlier gets a variance.
"""

import numpy as np

from bgapest.core.arrays import Array, Mask
from bgapest.inversion.errors import outliers
from bgapest.inversion.observed import Observed

_FARTHEST = 1e5  # a higher score would leave no digit in the variance of the offset implied
_FEWEST_READINGS = 2  # a single one is judged as a reading


def is_judged(observed: Observed) -> Mask:
    """Say which observations belong to a series that is scored."""
    labels = observed.series.labels
    rows = (observed.weights != 0) & observed.may_be_outlier
    if observed.correlated:  # their whitening cannot take an offset
        rows[observed.correlated[0]] = False
    readings = np.bincount(labels, rows & observed.is_reading)
    return rows & (readings[labels] >= _FEWEST_READINGS)


def wanted_variances(scores: Array, variances: Array, is_inflated: Mask, is_busy: Mask) -> Array:
    """Give the variance of each series' own offset, from its score and the variance of the offset implied.

    A series that `is_busy` has a reading that has only just been found to be an outlier, which may be the whole cause.
    """
    sizes = np.where(is_inflated | is_busy, 0, np.abs(scores))
    waits = ~is_inflated & (is_busy | outliers.is_lesser(sizes))
    return variances * outliers.inflation_factors(np.where(waits, 0, scores), _FARTHEST)
