"""The time axis of a figure, with dates if the simulation has a calendar."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bgapest.core.arrays import Array
from bgapest.forecasting.question import Question

_SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "years": 31_557_600}
_LAST_DATE = np.datetime64("9000-01-01")  # that matplotlib can draw, with a margin


@dataclass(frozen=True)
class Calendar:
    """A unit of time, and the date at the time 0 if there is one."""

    unit: str = ""
    start: np.datetime64 | None = None

    @classmethod
    def of(cls, unit: str, questions: Iterable[Question]) -> "Calendar":
        """Work the start out from the last of these that has both a time and a date."""
        last = max((one for one in questions if one.date), key=lambda one: one.time, default=None)
        if not last or unit not in _SECONDS or np.datetime64(last.date, "s") > _LAST_DATE:
            return cls(unit)
        return cls(unit, np.datetime64(last.date, "s") - np.timedelta64(round(last.time * _SECONDS[unit]), "s"))

    def positions(self, times: Array) -> Any:
        """Give the places of some times on the axis."""
        if self.start is None:
            return times
        return np.minimum(self.start + np.round(times * _SECONDS[self.unit]).astype("timedelta64[s]"), _LAST_DATE)

    def mark(self, axes: Any) -> None:
        """Give a panel's time axis its ticks."""
        from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

        axes.ticklabel_format(axis="y", useOffset=False)
        if self.start is not None:
            locator = AutoDateLocator(minticks=2, maxticks=5)
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))

    @property
    def label(self) -> str:
        """The axis's label."""
        if self.start is not None:
            return "date"
        return f"time ({self.unit})" if self.unit else "time"
