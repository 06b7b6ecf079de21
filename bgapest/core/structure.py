"""Structural parameters: the numbers, such as variances and correlation lengths, that define the two covariances.

Each has a name, which is also its key in the saved state and in `Estimate.structure`.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

Structure = Mapping[str, float]  # each structural parameter's value, by name
SIG = "error variance (sig)"


def theta_name(theta: str, association: int | str) -> str:
    """Give the name of one association's theta, such as "variance of beta association 1"."""
    return f"{theta} of beta association {association}"


@dataclass(frozen=True)
class StructuralParameter:
    """The declaration of one structural parameter. Its value is above 0, unless it `can_vanish`."""

    name: str
    start: float
    fitted: bool = False
    extent: float = 0.0  # for a fitted length: the widest distance that it describes. 0 marks a variance
    shared_with: str = ""  # the name of the parameter whose value this one takes
    search_alpha: float | None = None  # the power transform in which the classic method fits it
    group: str = ""  # for a parameter of --errors fitted: its observation group
    can_vanish: bool = False  # a variance that is 0 unless the data support it
    limits: tuple[float, float] | None = None  # of a fitted value
    is_shape: bool = False  # an angle or a ratio of the anisotropy, which changes the correlations as a length does
    is_angle: bool = False  # held as e to the power of its radians, so that a fit of the logs is one of the angle

    def shown(self, value: float) -> float:
        """Give a value as the user knows it: an angle is in degrees, from -90 to 90."""
        if self.is_angle:
            return (math.degrees(math.log(value)) + 90) % 180 - 90
        return value

    def shown_error(self, value: float, log_error: float) -> float:
        """Give the standard error of the `shown` value, from that of the log."""
        if self.is_angle:
            return math.degrees(log_error)
        return value * log_error
