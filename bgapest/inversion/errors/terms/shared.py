"""Errors that nearby sites share, such as those of a model that lacks a well or has the wrong recharge.

One is steady, and one wanders in time. Each is a sum of a few smooth modes: the leading eigenvectors of an exponential
correlation in space, or in space and time. What varies faster is left to the terms of single sites. A group without
coordinates counts as one place, so all its sites share the error.
"""

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.inversion.errors.group_term import NO_SITE, NO_TIME, TOO_FEW, term_column
from bgapest.inversion.errors.mode_term import ModeTerm
from bgapest.inversion.errors.modes import largest_products, leading_modes, modes_in_time

# The data seldom tell this scale, and twin experiments hardly change with it. So it is held.
_RANGE = 0.4  # of the extent of the group's sites

_FEWEST_SITES = 5
_FEWEST_TIMES = 4


class Shared(ModeTerm):
    """The steady term."""

    title = "shared error"
    key = "shared"
    columns = (term_column("SharedSD", "the sd of a steady error that nearby sites share."),)
    uses_places = True
    most_modes = 24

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

    def modes_of(self, rows: Indices, count: int) -> Array:
        if not self.observed.has_places(rows):
            return np.ones((len(rows), 1))
        return leading_modes(self.observed.coordinates[rows], _RANGE, count)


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
        in_time = modes_in_time(self.observed.series.times[rows], count)
        return largest_products(in_space, in_time, count)
