"""Errors that the readings of one site share: a steady offset, or a wander with an exponential memory.

Both are Markov processes in time. So a product with their covariance is a recursion along each series, and Kalman's
filter whitens them. Either costs O(n), whatever the times are.
"""

from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.deferred import Generator, linalg


@dataclass(frozen=True, eq=False)
class Series:
    """The n observations as series: `labels` says which one each is in, and `order` lists them by series and time."""

    labels: Indices
    times: Array  # an infinity stands for none
    order: Indices

    @classmethod
    def of(cls, labels: Indices, times: Array) -> "Series":
        """Sort the observations into their series."""
        return cls(labels, times, np.lexsort((times, labels)))

    def among(self, rows: Indices) -> "Series":
        """Give the series of some rows alone. `rows` must be in rising order."""
        places = np.full(len(self.labels), -1)
        places[rows] = np.arange(len(rows))
        order = places[self.order]
        return Series(self.labels[rows], self.times[rows], order[order >= 0])

    def gaps(self) -> Array:
        """Give the time since the reading before, in `order`. It is infinite if there is none, or it is not known."""
        with np.errstate(invalid="ignore"):
            gaps = np.diff(self.times[self.order], prepend=-np.inf)
        return np.where(self.continues() & np.isfinite(gaps), gaps, np.inf)

    def continues(self) -> np.ndarray:
        """Say, in `order`, which readings are not the first of their series."""
        return np.diff(self.labels[self.order], prepend=-1) == 0


@dataclass(frozen=True, eq=False)
class SiteProcess:
    """An error with the (n,) `sds`, and the correlation exp(-|dt| / memory) within a series.

    Without `memories` it is steady: one offset for each series.
    """

    series: Series
    sds: Array
    memories: Array | None = None

    @property
    def is_steady(self) -> bool:
        """Whether the error stays the same all through a series."""
        return self.memories is None

    def among(self, rows: Indices) -> "SiteProcess":
        """Give the process at some rows alone. `rows` must be in rising order."""
        memories = None if self.memories is None else self.memories[rows]
        return SiteProcess(self.series.among(rows), self.sds[rows], memories)

    def decays(self) -> Array:
        """Give each reading's correlation with the one before it, in the series' order."""
        if self.memories is None:
            return self.series.continues().astype(float)
        return np.exp(-self.series.gaps() / self.memories[self.series.order])

    def multiply(self, array: Array) -> Array:
        """Give the covariance times (n,) or (n, j)."""
        order = self.series.order
        decays = self.decays()
        scaled = _rows_times(self.sds, array)[order]
        result = np.empty_like(scaled)
        result[order] = _recursion(decays, scaled) + _recursion(decays, scaled, backward=True) - scaled
        return _rows_times(self.sds, result)

    def quadratic_shares(self, array: Array) -> Array:
        """Give the (n,) parts of trace(array' covariance array). Those of a series add up to its own part."""
        order = self.series.order
        scaled = _rows_times(self.sds, array)[order]
        shares = np.zeros(len(order))
        if self.is_steady:
            firsts = np.flatnonzero(~self.series.continues())
            shares[order[firsts]] = np.square(np.add.reduceat(scaled, firsts)).sum(axis=1)
        else:
            earlier = _recursion(self.decays(), scaled)
            shares[order] = 2 * np.einsum("ij,ij->i", scaled, earlier) - np.einsum("ij,ij->i", scaled, scaled)
        return shares

    def draw(self, random: Generator) -> Array:
        """Draw (n,) errors."""
        decays = self.decays()
        news = np.sqrt(1 - decays**2) * random.standard_normal(len(decays))
        result = np.empty(len(decays))
        result[self.series.order] = _recursion(decays, news)
        return self.sds * result


class KalmanFilter:
    """The matrix W that whitens y = loadings x + e, for a process x of variance 1 and white noise e of variance 1.

    W y holds the innovations: each reading less its prediction from those before it, over the sd of that.
    """

    def __init__(self, process: SiteProcess, loadings: Array) -> None:
        self.loadings = loadings
        self._labels = process.series.labels
        self._is_steady = process.is_steady
        self._order = process.series.order
        self._ordered = loadings[self._order]
        decays = process.decays()
        variances = _prediction_variances(decays, self._ordered)
        self._spreads = 1 + self._ordered**2 * variances  # the innovations' variances
        # The next prediction is `kept` times this one, plus `gains` times this reading. Both stand at the next row.
        self._kept = decays / np.roll(self._spreads, 1)
        self._gains = self._kept * np.roll(self._ordered * variances, 1)

    def whiten(self, array: Array) -> Array:
        """Give W array."""
        readings = array[self._order]
        predictions = _recursion(self._kept, _rows_times(self._gains, np.roll(readings, 1, axis=0)))
        readings -= _rows_times(self._ordered, predictions)
        return self._unsorted(_rows_times(self._spreads**-0.5, readings))

    def transposed(self, array: Array) -> Array:
        """Give W' array."""
        scaled = _rows_times(self._spreads**-0.5, array[self._order])
        later = _recursion(self._kept, _rows_times(self._ordered, scaled), backward=True)
        scaled -= np.roll(_rows_times(self._gains, later), -1, axis=0)
        return self._unsorted(scaled)

    def precision_diagonal(self) -> Array:
        """Give the diagonal of W'W."""
        later = _recursion(self._kept**2, self._ordered**2 / self._spreads, backward=True)
        return self._unsorted(1 / self._spreads + np.roll(self._gains**2 * later, -1))

    def steady_pattern(self) -> Array:
        """Give, for a steady process, the p with W'W = I - p p' within each series."""
        assert self._is_steady
        squares = np.bincount(self._labels, self.loadings**2)
        return self.loadings / np.sqrt(1 + squares[self._labels])

    def log_determinants(self) -> Array:
        """Give each row's part of the log of the determinant of y's covariance."""
        return self._unsorted(np.log(self._spreads))

    def _unsorted(self, array: Array) -> Array:
        result = np.empty_like(array)
        result[self._order] = array
        return result


def _prediction_variances(decays: Array, loadings: Array) -> Array:
    """Give the variance of the process at each reading, given the readings before it."""
    variances = []
    known = 1.0  # the variance after the last reading
    for kept, square in zip((decays**2).tolist(), (loadings**2).tolist()):
        predicted = kept * known + (1 - kept)
        variances.append(predicted)
        known = predicted / (1 + square * predicted)
    return np.array(variances)


def _recursion(factors: Array, array: Array, backward: bool = False) -> Array:
    """Solve x[i] = array[i] + factors[i] x[i - 1], or else its transpose, which runs backward."""
    if not array.size:
        return array
    band = np.ones((2, len(factors)))
    band[1, :-1] = -factors[1:]
    columns = array.reshape(len(array), -1)
    solved, _ = linalg.lapack.dtbtrs(band, columns, uplo="L", trans="T" if backward else "N", diag="U")
    return solved.reshape(array.shape)


def _rows_times(factors: Array, array: Array) -> Array:
    return (array.T * factors).T
