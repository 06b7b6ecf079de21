"""What the search has learnt of single observations, as against whole groups. The field names are a saved format."""

from dataclasses import dataclass, field

import numpy as np

from bgapest.core.arrays import Array, Mask, nothing

_MOST_ENTRIES = 3  # the early fits, far from the data, may well make one or two


@dataclass
class Adjustments:
    """The (n,) arrays by which the errors follow the fit. All are empty if they do not.

    An outlier or an inequality counts as a reading of its `targets` value, whose variance has the `inflation` added.
    The error model reads the arrays afresh each time, so they are replaced, never changed in place.
    """

    targets: Array = field(default_factory=nothing)
    inflation: Array = field(default_factory=nothing)
    signal: Array = field(default_factory=nothing)  # the fitted values, with which a relative error grows
    scores: Array = field(default_factory=nothing)  # the leave-one-out residuals, in sds
    site_inflation: Array = field(default_factory=nothing)  # the variance of an offset that a series has to itself
    site_scores: Array = field(default_factory=nothing)  # the offset that the other data imply for it, in sds
    entries: Array = field(default_factory=nothing)  # how often it, or its series, has become an outlier

    def __bool__(self) -> bool:
        return bool(len(self.targets))

    @property
    def is_restless(self) -> Mask:
        """Which readings have come and gone as outliers so often that they now stay so. That ends any cycle."""
        if not len(self.entries):
            return np.zeros(len(self.targets), bool)
        return self.entries >= _MOST_ENTRIES

    def count_entries(self, before: "Adjustments") -> None:
        """Count the readings and the series that have become outliers since then."""
        is_new = (before.inflation == 0) & (self.inflation > 0)
        is_new |= (before.site_inflation == 0) & (self.site_inflation > 0)
        self.entries = (self.entries if len(self.entries) else 0.0) + is_new
