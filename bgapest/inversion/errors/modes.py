"""Smooth modes: the leading eigenvectors of an exponential correlation, which give an error a low rank."""

import numpy as np

from bgapest.core.arrays import Array

_LANDMARKS = 200  # points, from which the modes are interpolated
# The data seldom tell this scale, and twin experiments hardly change with it. So it is held.
_MEMORY = 1 / 6  # of the span of the times


def leading_modes(points: Array, length: float, count: int) -> Array:
    """Give F, with F F' near exp(-distance / length) among (n, d) points. `length` is a share of their extent."""
    from scipy.spatial.distance import cdist

    distinct, places = np.unique(points, axis=0, return_inverse=True)
    extent = float(np.linalg.norm(np.ptp(distinct, axis=0))) or 1.0
    scaled = (distinct - distinct[0]) / (length * extent)
    landmarks = scaled[np.linspace(0, len(scaled) - 1, min(len(scaled), _LANDMARKS)).astype(int)]
    variances, vectors = np.linalg.eigh(np.exp(-cdist(landmarks, landmarks)))
    leading = np.argsort(-variances)[:count]
    leading = leading[variances[leading] > 1e-9 * variances.max()]
    modes = np.exp(-cdist(scaled, landmarks)) @ (vectors[:, leading] / np.sqrt(variances[leading]))
    return modes[places.ravel()]


def modes_in_time(times: Array, count: int) -> Array:
    """Give at most `count` modes of a slow wander. They are 0 for a reading that has no time."""
    is_known = np.isfinite(times)
    at_known = leading_modes(times[is_known, None], _MEMORY, count)
    modes = np.zeros((len(times), at_known.shape[1]))
    modes[is_known] = at_known
    return modes


def largest_products(first: Array, second: Array, count: int) -> Array:
    """Give the `count` largest products of a column of `first` with one of `second`."""
    variances = np.outer(np.square(first).sum(axis=0), np.square(second).sum(axis=0))
    largest = np.argsort(-variances, axis=None, kind="stable")[:count]
    of_first, of_second = np.unravel_index(largest, variances.shape)
    return first[:, of_first] * second[:, of_second]
