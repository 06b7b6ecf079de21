"""Errors that nearby sites share, such as those of a model that lacks a well or has the wrong recharge.

One is steady, and one wanders in time. Each is a sum of a few smooth modes: the leading eigenvectors of an exponential
correlation in space, or in space and time. What varies faster is left to the terms of single sites. A group without
coordinates counts as one place, so all its sites share the error.
"""

from functools import cached_property
from typing import ClassVar

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.structure import Structure
from bgapest.inversion.errors.group_term import NO_SITE, NO_TIME, TOO_FEW, GroupTerm, term_column
from bgapest.inversion.errors.term import AddedErrors

# The data seldom tell these two scales, and twin experiments hardly change with them. So they are held.
_RANGE = 0.4  # of the extent of the group's sites
_MEMORY = 1 / 6  # of the span of its times

_FEWEST_SITES = 5
_FEWEST_TIMES = 4
_LANDMARKS = 200  # points, from which the modes are interpolated
_MODES_IN_ALL = 4  # times a term's modes for one group: many groups share these, which bounds the cost


class Shared(GroupTerm):
    """The steady term."""

    title = "shared error"
    key = "shared"
    columns = (term_column("SharedSD", "the sd of a steady error that nearby sites share."),)
    uses_places = True
    most_modes: ClassVar[int] = 24

    def obstacle(self, rows: Indices) -> str:
        observed = self.observed
        if observed.has_places(rows):
            count = len(np.unique(observed.coordinates[rows], axis=0))
        elif observed.has_site[rows].any():
            count = len(np.unique(observed.series.labels[rows]))
        else:
            return NO_SITE
        if count < _FEWEST_SITES:
            return TOO_FEW
        return ""

    def with_variances(self, variances: Array, structure: Structure) -> AddedErrors:
        count = len(self.observed.values)
        blocks = [np.zeros((count, 0))]
        for group, variance in zip(self.names, variances):
            if variance > 0:
                modes = self._modes[group]
                blocks.append(np.zeros((count, modes.shape[1])))
                blocks[-1][self.observed.members[group]] = variance**0.5 * modes
        return AddedErrors(np.zeros(count), np.hstack(blocks))

    def modes_of(self, rows: Indices, count: int) -> Array:
        """Give at most `count` modes at a group's rows, the largest first."""
        if not self.observed.has_places(rows):
            return np.ones((len(rows), 1))
        return _leading_modes(self.observed.coordinates[rows], _RANGE, count)

    @cached_property
    def _modes(self) -> dict[int, Array]:
        """Each group's modes, scaled to a mean variance of 1."""
        count = int(np.clip(_MODES_IN_ALL * self.most_modes // len(self.names), 1, self.most_modes))
        result = {}
        for group in self.names:
            modes = self.modes_of(self.observed.members[group], count)
            result[group] = modes / np.sqrt(np.square(modes).sum(axis=1).mean())
        return result


class SharedWander(Shared):
    """The term that wanders. Its modes are products of those in space and those in time."""

    title = "shared wander"
    key = "shared_wander"
    columns = (term_column("SharedWanderSD", "the sd of an error that nearby sites share, and that wanders in Time."),)
    most_modes = 64

    def obstacle(self, rows: Indices) -> str:
        times = self.observed.series.times[rows]
        known = times[np.isfinite(times)]
        obstacle = super().obstacle(rows)
        if obstacle != NO_SITE and not len(known):
            return NO_TIME
        if not obstacle and len(np.unique(known)) < _FEWEST_TIMES:
            return TOO_FEW
        return obstacle

    def modes_of(self, rows: Indices, count: int) -> Array:
        in_space = super().modes_of(rows, count)
        times = self.observed.series.times[rows]
        is_known = np.isfinite(times)
        at_known = _leading_modes(times[is_known, None], _MEMORY, count)
        in_time = np.zeros((len(rows), at_known.shape[1]))
        in_time[is_known] = at_known
        variances = np.outer(np.square(in_space).sum(axis=0), np.square(in_time).sum(axis=0))
        largest = np.argsort(-variances, axis=None, kind="stable")[:count]
        of_space, of_time = np.unravel_index(largest, variances.shape)
        return in_space[:, of_space] * in_time[:, of_time]


def _leading_modes(points: Array, length: float, count: int) -> Array:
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
