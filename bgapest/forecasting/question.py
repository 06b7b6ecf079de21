"""One thing that is asked of a scenario."""

import math
import re
from dataclasses import dataclass

STAY_UNDER = -1
STAY_ABOVE = 1

_SIGN = re.compile(r"([<>]?)=?\s*(.*)", re.DOTALL)
_SIDES = {"": 0, "<": STAY_UNDER, ">": STAY_ABOVE}


@dataclass(frozen=True)
class Question:
    """One row of a forecast. A number that is not given is NaN. The field names are a saved format.

    `side` is the side of the `limit` on which the value must stay, or 0 if that is not said. `lost_side` is where the
    value lies when the model has none: -1 for a dry well's head, and +1 for a particle that never arrives.
    """

    name: str
    time: float = math.nan
    limit: float = math.nan
    side: int = 0
    lost_side: int = 0
    kind: str = ""
    unit: str = ""
    date: str = ""
    where: str = ""
    x: float = math.nan
    y: float = math.nan

    @property
    def has_limit(self) -> bool:
        """Whether its chance of passing a limit is asked for."""
        return not math.isnan(self.limit)

    @property
    def title(self) -> str:
        """Its name with its date or time, for people."""
        if self.date:
            return f"{self.name} on {self.date}"
        if math.isnan(self.time):
            return self.name
        return f"{self.name} at {self.time:.10g}"


def split_limit(text: str) -> tuple[int, str]:
    """Split a limit such as `>12.5` into the side that the value must stay on, and the number's text."""
    match = _SIGN.fullmatch(text)
    assert match
    return _SIDES[match[1]], match[2]
