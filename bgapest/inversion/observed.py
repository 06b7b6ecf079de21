"""The observations y, and all that the case says of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.inversion.errors.series import Series
from bgapest.text.names import Names, lowered


@dataclass(frozen=True, eq=False)
class Observed:
    """The n observations. Each has the stated error variance sig / weight^2, and those of weight 0 do not count.

    `correlated` gives some of the counted ones a covariance matrix (times sig), in place of their weights.
    `choices` has the columns of observation_groups that set the error terms, with NaN for one that is to be fitted.
    """

    values: Array
    weights: Array
    correlated: tuple[Indices, Array] | None = None
    names: Names | None = None
    groups: Indices | None = None  # the number of each one's group, from 0
    group_names: Names | None = None
    sites: Names | None = None  # "none" stands for none
    times: Array | None = None  # an infinity stands for none; so too in `places`
    places: Array | None = None  # (n, 2)
    sides: Array | None = None  # -1 if the true reading is less than the value, +1 if greater, and 0 if equal
    choices: Mapping[str, Array] = field(default_factory=dict)

    @cached_property
    def used(self) -> Indices:
        """The positions of the observations that count."""
        return np.flatnonzero(self.weights)

    @cached_property
    def group_numbers(self) -> Indices:
        """The number of each observation's group."""
        if self.groups is None:
            return np.zeros(len(self.values), np.int64)
        return self.groups

    @cached_property
    def members(self) -> dict[int, Indices]:
        """The counted observations of each group that has any, in rising order."""
        groups = self.group_numbers[self.used]
        numbers, counts = np.unique(groups, return_counts=True)
        by_group = self.used[np.argsort(groups, kind="stable")]
        return dict(zip(numbers.tolist(), np.split(by_group, np.cumsum(counts)[:-1])))

    @cached_property
    def limit_sides(self) -> Array:
        """The (n,) `sides`, with 0 for the observations that do not count."""
        if self.sides is None:
            return np.zeros(len(self.values))
        return np.where(self.weights != 0, self.sides, 0.0)

    @cached_property
    def is_reading(self) -> Mask:
        """Which observations count, and are not inequalities."""
        return (self.weights != 0) & (self.limit_sides == 0)

    @cached_property
    def may_be_outlier(self) -> Mask:
        """Which observations are in a group whose outliers may lose their pull."""
        if "Outliers" not in self.choices:
            return np.ones(len(self.values), bool)
        return self.choices["Outliers"][self.group_numbers] != 0

    @cached_property
    def has_site(self) -> Mask:
        """Which observations have a site."""
        if self.sites is None:
            return np.zeros(len(self.values), bool)
        return lowered(self.sites.words) != b"none"

    @cached_property
    def site_numbers(self) -> Indices:
        """A number for each observation's site, in any letter case. One without a site gets a number of its own."""
        count = len(self.values)
        own = np.arange(count, 2 * count)
        if self.sites is None:
            return own
        _, numbers = np.unique(lowered(self.sites.words), return_inverse=True)
        return np.where(self.has_site, numbers, own)

    @cached_property
    def series(self) -> Series:
        """The series: one for each site of each group."""
        count = len(self.values)
        _, labels = np.unique(2 * count * self.group_numbers + self.site_numbers, return_inverse=True)
        if self.times is None:
            return Series.of(labels, np.full(count, np.inf))
        return Series.of(labels, self.times)

    @cached_property
    def coordinates(self) -> Array:
        """The (n, 1 or 2) places, without an axis that no observation has."""
        if self.places is None:
            return np.zeros((len(self.values), 0))
        return self.places[:, np.isfinite(self.places).any(axis=0)]

    def has_places(self, rows: Indices) -> bool:
        """Whether all these observations have coordinates."""
        return bool(self.coordinates.size and np.isfinite(self.coordinates[rows]).all())

    def choice(self, column: str, group: int) -> float | None:
        """Give the value at which the user has fixed a term of a group, or None if it is to be fitted."""
        if column not in self.choices or np.isnan(self.choices[column][group]):
            return None
        return float(self.choices[column][group])

    def name(self, index: int) -> str:
        """Name one observation, for a message."""
        if self.names:
            return self.names[index]
        return f"number {index + 1}"

    def site_name(self, index: int) -> str:
        """Name one observation's site. One without a site stands alone."""
        if self.sites and self.has_site[index]:
            return self.sites[index]
        return f"{self.name(index)} alone"

    def group_name(self, group: int) -> str:
        """Name one group."""
        if self.group_names:
            return self.group_names[group]
        return str(group + 1)

    def as_met(self, simulated: Array) -> Array:
        """Give the (n,) simulated values, with the limit itself for each inequality that they meet."""
        return np.where(self.limit_sides * (simulated - self.values) > 0, self.values, simulated)

    def residuals(self, simulated: Array) -> Array:
        """Give the (n,) measured less simulated values. An inequality that is met has none."""
        return self.values - self.as_met(simulated)

    def rmse(self, simulated: Array) -> float:
        """Give the RMS residual of the counted observations, without their weights."""
        return float(np.sqrt(np.square(self.residuals(simulated)[self.used]).mean()))

    def without(self, rows: Indices) -> "Observed":
        """Give these observations with a weight of 0 for some."""
        weights = self.weights.copy()
        weights[rows] = 0
        correlated = None
        if self.correlated:
            members, covariance = self.correlated
            kept = weights[members] != 0
            if kept.any():
                correlated = members[kept], covariance[np.ix_(kept, kept)]
        return replace(self, weights=weights, correlated=correlated)
