"""What the search has learnt of single observations, as against whole groups. The field names are a saved format."""

from dataclasses import dataclass, field

from bgapest.core.arrays import Array, nothing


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

    def __bool__(self) -> bool:
        return bool(len(self.targets))
