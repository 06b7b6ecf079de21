"""The error of a stress that the model lacks, such as an unreported well.

It has one pattern over the sites, which the residual series show (`site_patterns.py`), and a rate that wanders about a
steady mean. The mean's part could pass for a change of the field. It is the pattern that tells the two apart.
"""

import copy
from typing import Any, Self

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.structure import Structure
from bgapest.inversion.errors.group_term import NO_SITE, NO_TIME, TOO_FEW, term_column
from bgapest.inversion.errors.mode_term import ModeTerm
from bgapest.inversion.errors.modes import largest_products, modes_in_time
from bgapest.inversion.errors.site_patterns import site_patterns
from bgapest.inversion.observed import Observed

# With fewer, noise often looks like a pattern.
_FEWEST_SITES = 8
_FEWEST_TIMES = 12
# Over the variance of the wander. A rate from 0 to twice its mean gives 3, but the model hides a part of its wander.
_STEADY_VARIANCE = 10.0


class MissingStress(ModeTerm):
    """The term whose pattern follows the residuals. It is 0 while they show none."""

    title = "missing stress"
    key = "stress"
    columns = (term_column("StressSD", "the sd of the error from a stress that the model lacks."),)
    most_modes = 32

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        self._signal = observed.values
        self._latest: list[Any] = [self]  # shared by all copies, since many fits are made for one signal

    def obstacle(self, rows: Indices) -> str:
        if not self.observed.has_site[rows].any():
            return NO_SITE
        if not np.isfinite(self.observed.series.times[rows]).any():
            return NO_TIME
        readings = rows[self._is_judged(rows)]
        _, counts = np.unique(self.observed.series.labels[readings], return_counts=True)
        if len(counts) < _FEWEST_SITES or np.median(counts) < _FEWEST_TIMES:
            return TOO_FEW
        if len(np.unique(self.observed.series.times[readings])) < _FEWEST_TIMES:
            return TOO_FEW
        return ""

    def with_signal(self, signal: Array) -> Self:
        if self._latest[0]._signal is not signal:
            result = copy.copy(self)
            result._signal = signal
            vars(result).pop("modes", None)
            self._latest[0] = result
        return self._latest[0]

    def modes_of(self, rows: Indices, count: int) -> Array:
        observed = self.observed
        is_judged = self._is_judged(rows)
        if not is_judged.any():
            return np.zeros((len(rows), 0))
        _, sites = np.unique(observed.series.labels[rows], return_inverse=True)
        weights = np.bincount(sites, observed.weights[rows]) / np.bincount(sites)
        readings = rows[is_judged]
        own_sites = sites[is_judged]
        signal = weights[own_sites] * self._signal[readings]
        residuals = weights[own_sites] * observed.values[readings] - signal
        found = site_patterns(own_sites, observed.series.times[readings], residuals, signal)
        if not found.size:
            return np.zeros((len(rows), 0))
        patterns = np.zeros((len(weights), found.shape[1]))
        patterns[: len(found)] = found
        steady = np.full((len(rows), 1), _STEADY_VARIANCE**0.5)
        courses = np.hstack([steady, modes_in_time(observed.series.times[rows], count)])
        return largest_products((patterns / weights[:, None])[sites], courses, count)

    def summary(self, group: int, structure: Structure) -> dict[str, float]:
        if group in self.names and not self.modes[group].size:
            return {self.key: 0.0}
        return super().summary(group, structure)

    def _is_judged(self, rows: Indices) -> np.ndarray:
        """Say which rows can show a pattern: plain readings with a site and a time."""
        observed = self.observed
        return observed.is_reading[rows] & observed.has_site[rows] & np.isfinite(observed.series.times[rows])
