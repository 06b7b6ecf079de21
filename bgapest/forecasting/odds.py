"""The statistics of a forecast over its samples. A sample that gave no value holds NaN, and is counted."""

import math
import warnings
from collections.abc import Sequence

import numpy as np

from bgapest.core.arrays import Array, Mask
from bgapest.forecasting.question import Question

QUANTILES = {"q05": 0.05, "q50": 0.5, "q95": 0.95, "q025": 0.025, "q975": 0.975}

_TAIL = 0.025


def spread_of(values: Array) -> dict[str, Array]:
    """Give the mean, the sd and the quantiles of each column of (samples, k) values."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # a column with too few values gets NaN
        columns = {"mean": np.nanmean(values, axis=0), "sd": np.nanstd(values, axis=0, ddof=1)}
        quantiles = quantiles_of(values, list(QUANTILES.values()))
    return columns | dict(zip(QUANTILES, quantiles))


def quantiles_of(values: Array, levels: Sequence[float]) -> Array:
    """Give the (levels, k) quantiles of each column's numbers. numpy's own is slow for many columns with a NaN."""
    ordered = np.sort(values, axis=0)
    last = np.maximum(np.count_nonzero(~np.isnan(values), axis=0) - 1, 0)
    positions = np.outer(levels, last)
    below = np.take_along_axis(ordered, np.floor(positions).astype(int), axis=0)
    above = np.take_along_axis(ordered, np.ceil(positions).astype(int), axis=0)
    return below + (positions % 1) * (above - below)


def chances_above(values: Array, failed: Mask, questions: Sequence[Question]) -> dict[str, Array]:
    """Give each question's chance of lying above its limit, with a 95% interval for that chance.

    A sample with no value counts on its `lost_side`. If that is not known, or its run `failed`, it widens the interval
    as if it had fallen on either side.
    """
    limits = np.array([one.limit for one in questions])
    above, below = tallies(values, failed, questions)
    count = len(values)
    low, _ = share_interval(above, count)
    _, high = share_interval(count - below, count)
    chance = np.where(above + below > 0, above / np.maximum(above + below, 1), np.nan)
    columns = {"p_above": chance, "p_low": low, "p_high": high}
    return {name: np.where(np.isnan(limits), np.nan, column) for name, column in columns.items()}


def tallies(values: Array, failed: Mask, questions: Sequence[Question]) -> tuple[Array, Array]:
    """Count the samples that lie above each question's limit, and those that do not."""
    limits = np.array([one.limit for one in questions])
    lost_sides = np.array([one.lost_side for one in questions])
    is_lost = np.isnan(values) & ~failed[:, None]
    above = (values > limits) | (is_lost & (lost_sides > 0))
    below = (values <= limits) | (is_lost & (lost_sides < 0))
    return above.sum(axis=0), below.sum(axis=0)


def share_interval(hits: Array | int, count: int) -> tuple[Array, Array]:
    """Give Clopper and Pearson's 95% interval for a chance that came true so often in `count` samples."""
    from scipy.special import betaincinv

    misses = count - np.asarray(hits)
    low = betaincinv(np.maximum(hits, 1), misses + 1, _TAIL)
    high = betaincinv(np.add(hits, 1), np.maximum(misses, 1), 1 - _TAIL)
    return np.where(np.equal(hits, 0), 0.0, low), np.where(misses == 0, 1.0, high)


def fewest_samples(reliability: float) -> int:
    """Give the number of samples among which one may miss, and the rest still make up this share."""
    return math.ceil(1 / (1 - reliability) - 1e-9)


def samples_to_hold(reliability: float, count: int) -> int:
    """Give how many of `count` samples make up this share."""
    return math.ceil(reliability * count - 1e-9)
