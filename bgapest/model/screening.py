"""Keeps a model's dry-cell and no-data flags from being fitted as numbers."""

from collections import Counter

import numpy as np

from bgapest.core.arrays import Array, Mask
from bgapest.core.errors import listed
from bgapest.core.no_data import flagged
from bgapest.text.names import Names


class Screen:
    """The judge of each run's (n,) simulated values. `counted` marks the observations that have a weight.

    An observation's finite `dry_levels` value stands in for a flag. `vetoes` counts the runs spoilt by each.
    """

    def __init__(self, names: Names, measured: Array, counted: Mask, dry_levels: Array | None = None) -> None:
        self.vetoes: Counter[str] = Counter()
        self._dry_levels = dry_levels
        self._names = names
        self._measured = measured
        self._counted = counted
        self._told = False

    def with_levels(self, simulated: Array) -> Array:
        """Give a run's values with the dry level in place of each flag that has one."""
        if self._dry_levels is None:
            return simulated
        is_dry = flagged(simulated, self._measured) & np.isfinite(self._dry_levels)
        return np.where(is_dry, self._dry_levels, simulated)

    def problem(self, simulated: Array) -> str:
        """Say why the run must count as failed, or nothing."""
        wrong = np.flatnonzero(flagged(simulated, self._measured) & self._counted)
        if not len(wrong):
            return ""
        self.vetoes.update(self._names[row] for row in wrong)
        return (
            f"{self._named(simulated, wrong)}, which is a flag for a dry cell or for no data, and cannot be fitted. "
            "Give the observation a DryLevel or the weight 0, or keep the cell wet with other start values or bounds"
        )

    def warnings(self, simulated: Array) -> list[str]:
        """Name any flag in an observation of weight 0. It spoils nothing else, and is told once."""
        wrong = np.flatnonzero(flagged(simulated, self._measured) & ~self._counted)
        if self._told or not len(wrong):
            return []
        self._told = True
        return [
            f"{self._named(simulated, wrong)}, which is a flag for a dry cell or for no data. Its weight is 0, so the "
            "estimate is not harmed, but do not use it as a forecast"
        ]

    def _named(self, simulated: Array, wrong: np.ndarray) -> str:
        others = ""
        if len(wrong) > 1:
            others = f" (and the like for {listed([self._names[i] for i in wrong[1:]])})"
        return f"the model gave {simulated[wrong[0]]:g} for observation {self._names[wrong[0]]}{others}"
