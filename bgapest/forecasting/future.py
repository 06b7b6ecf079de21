"""Draws of the multipliers of periods that the case does not have."""

from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array, Indices


@dataclass(frozen=True, eq=False)
class FuturePrior:
    """The prior of one association whose values are independent about a mean, in estimation space.

    `members` are the case's own parameters. That mean has the prior `centre` and `precision`, which is 0 if unknown.
    """

    members: Indices
    variance: float
    centre: float
    precision: float

    @property
    def mean_variance(self) -> float:
        """The variance of the mean, once the members are known."""
        return 1 / (self.precision + len(self.members) / self.variance)

    def mean(self, field: Array) -> float:
        """Give the expected mean, given the (m,) field."""
        return float(self.mean_variance * (self.precision * self.centre + field[self.members].sum() / self.variance))

    def draw(self, field: Array, of_mean: float, noise: Array) -> Array:
        """Give new values, from one standard normal number for the mean and one for each."""
        return self.mean(field) + np.sqrt(self.mean_variance) * of_mean + np.sqrt(self.variance) * noise
