"""Outliers: readings that lie far from what all the other data predict.

A reading's score is its leave-one-out residual r, over the sd that r would have with no inflation of its own. From a
score of 3 to 4, its variance grows smoothly to r^2. Nothing is deleted, and a reading can come back.
"""

import numpy as np

from bgapest.core.arrays import Array, Mask
from bgapest.inversion.errors.series import Series

DOUBTFUL = 3.0  # by chance, one reading in 370 scores more
OUTLYING = 4.0  # and one in 16,000 this
FARTHEST = 1e3  # a reading that scores more counts as if it scored this, which keeps round-off away
_LIKE_THE_WORST = 0.6  # of the highest new score: a lower one may be that outlier's doing
_NEIGHBOURS = 2  # on either side in a series, which one outlier can throw off


def inflation_factors(scores: Array, farthest: float = FARTHEST) -> Array:
    """Give the variance to add to each reading, over the variance of its leave-one-out residual."""
    sizes = np.minimum(np.abs(scores), farthest)
    way = np.clip((sizes - DOUBTFUL) / (OUTLYING - DOUBTFUL), 0, 1)
    return way**2 * (3 - 2 * way) * (np.maximum(sizes, 1) ** 2 - 1)


def must_wait(scores: Array, is_inflated: Mask, series: Series) -> Mask:
    """Say which doubtful readings may only seem so because a worse one still pulls the fit."""
    sizes = np.where(is_inflated, 0, np.abs(scores))
    ordered = sizes[series.order]
    labels = series.labels[series.order]
    is_outdone = np.zeros(len(sizes), bool)
    for lag in range(1, _NEIGHBOURS + 1):
        is_neighbour = labels[lag:] == labels[:-lag]
        is_outdone[series.order[lag:]] |= is_neighbour & (ordered[:-lag] >= ordered[lag:])
        is_outdone[series.order[:-lag]] |= is_neighbour & (ordered[lag:] > ordered[:-lag])
    return (sizes > DOUBTFUL) & (is_outdone | is_lesser(sizes))


def is_lesser(sizes: Array) -> Mask:
    """Say which of some scores' sizes are well below the largest."""
    return sizes < _LIKE_THE_WORST * min(sizes.max(), FARTHEST)
