"""Whether the limits held in a validation: overall, by group, and by the size of the signal."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.inversion.observed import Observed

_EXPECTED = 0.954  # of readings lie within 2 sd
_GOOD_ENOUGH = 0.9  # a share inside that no user would call a failure
_CHANCE = 0.01  # of so few inside, below which the limits are called too narrow
_MEDIAN_MISS = 0.6745  # in sds, of a normal error. A score by the median is not thrown by outliers
_WIDE = 0.5  # a score below this means limits twice as wide as they need be
_FEWEST_TO_CALL_WIDE = 10  # sites
_FEWEST_TO_SPLIT = 30  # readings, for three sizes of signal
_SIZES = ("small", "middling", "large")
TOO_NARROW = "too narrow"


@dataclass(frozen=True)
class Coverage:
    """How the limits did for one part of the readings. `score` is the typical miss, in sds."""

    part: str
    count: int
    inside: float
    score: float
    verdict: str


def coverages(observed: Observed, predicted: Array, sds: Array) -> list[Coverage]:
    """Judge the (n,) predictions of the counted observations, the whole first. Those that are NaN are passed over.

    An inequality is outside only if its prediction breaks it by over 2 sd.
    """
    scores = observed.residuals(predicted) / sds
    parts = _parts(observed, np.abs(predicted), np.isfinite(scores))
    return [_coverage(name, observed, rows, scores[rows]) for name, rows in parts if len(rows)]


def _parts(observed: Observed, sizes: Array, is_known: np.ndarray) -> Iterator[tuple[str, Indices]]:
    """Give the parts to judge. Each reading's size is ranked within its group, since groups differ in units."""
    yield "all data", observed.used[is_known[observed.used]]
    thirds = np.full(len(sizes), -1)
    for group, members in observed.members.items():
        rows = members[is_known[members]]
        if len(observed.members) > 1:
            yield f"group {observed.group_name(group)}", rows
        readings = rows[observed.is_reading[rows]]
        thirds[readings[np.argsort(sizes[readings], kind="stable")]] = (
            3 * np.arange(len(readings)) // max(len(readings), 1)
        )
    if np.count_nonzero(thirds >= 0) >= _FEWEST_TO_SPLIT:
        for third, size in enumerate(_SIZES):
            yield f"{size} signals", np.flatnonzero(thirds == third)


def _coverage(name: str, observed: Observed, rows: Indices, scores: Array) -> Coverage:
    from scipy.special import betainc

    inside = float(np.mean(np.abs(scores) <= 2))
    is_reading = observed.is_reading[rows]
    score = np.nan
    if is_reading.any():
        score = float(np.median(np.abs(scores[is_reading]))) / _MEDIAN_MISS
    # The readings of one site miss together, so each site counts as one trial.
    trials = len(np.unique(observed.series.labels[rows]))
    misses = (1 - inside) * trials
    verdict = "hold"
    if inside < _GOOD_ENOUGH:
        chance = betainc(misses, trials - misses + 1, 1 - _EXPECTED)
        verdict = TOO_NARROW if chance < _CHANCE else "in doubt"
    elif score < _WIDE and trials >= _FEWEST_TO_CALL_WIDE:
        verdict = "too wide"
    return Coverage(name, len(rows), inside, score, verdict)
