"""An error that wanders at each site, with an exponential memory in time, such as a logger's drift."""

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.structure import StructuralParameter, Structure
from bgapest.inversion.errors.group_term import NO_TIME, TOO_FEW, term_column
from bgapest.inversion.errors.series import SiteProcess
from bgapest.inversion.errors.site_term import SiteTerm
from bgapest.inversion.errors.term import Derivative
from bgapest.inversion.observed import Observed

_FEWEST_STEPS = 15  # between successive readings, in all
_LONGEST_AT_LEAST = 4  # readings at one site: fewer cannot tell a memory from an offset and white noise


class Wander(SiteTerm):
    """The term with the correlation exp(-|dt| / memory) between two readings of a site."""

    title = "wander"
    key = "wander"
    columns = (
        term_column("WanderSD", "the sd of an error that wanders in Time at each Site."),
        term_column("Memory", "the time in which that error's correlation falls to 0.37."),
    )

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        memories = {group: self._memory(group) for group in self.names}
        self._memory_names = {group: memory.name for group, memory in memories.items()}
        self.parameters = (*self.parameters, *memories.values())

    def obstacle(self, rows: Indices) -> str:
        if obstacle := super().obstacle(rows):
            return obstacle
        if not np.isfinite(self.observed.series.times[rows]).any():
            return NO_TIME
        if self.observed.choice("Memory", self.observed.group_numbers[rows[0]]) == 0:
            return "its Memory is off"
        _, counts = np.unique(self.observed.series.labels[rows], return_counts=True)
        if len(self._steps(rows)) < _FEWEST_STEPS or counts.max() < _LONGEST_AT_LEAST:
            return TOO_FEW
        return ""

    def with_variances(self, variances: Array, structure: Structure) -> SiteProcess:
        memories = np.array([structure[name] for name in self._memory_names.values()])
        return SiteProcess(self.observed.series, np.sqrt(self.by_row(variances)), self.by_row(memories, 1.0))

    def derivatives(self, structure: Structure, scales: Structure) -> list[Derivative]:
        of_memories = self.differenced(tuple(self._memory_names.values()), structure, scales)
        return [*super().derivatives(structure, scales), of_memories]

    def summary(self, group: int, structure: Structure) -> dict[str, float]:
        figures = super().summary(group, structure)
        memory = np.nan
        if figures[self.key] > 0:
            memory = structure[self._memory_names[group]]
        return figures | {"memory": memory}

    def phrase(self, figures: dict[str, float]) -> str:
        return f"{super().phrase(figures)} with a memory of {figures['memory']:.3g}"

    def _memory(self, group: int) -> StructuralParameter:
        """Declare a group's memory. Below half a step it is white noise, and beyond the record an offset."""
        label = self.observed.group_name(group)
        name = f"memory of the wander of group {label}"
        if given := self.observed.choice("Memory", group):
            return StructuralParameter(name, given, group=label)
        rows = self.observed.members[group]
        steps = self._steps(rows)
        if not len(steps):  # no two readings of a site differ in time, so any memory will do
            return StructuralParameter(name, 1.0, group=label)
        times = self.observed.series.times[rows]
        span = float(np.ptp(times[np.isfinite(times)]))
        shortest = float(np.median(steps)) / 2
        return StructuralParameter(name, (shortest * span) ** 0.5, True, group=label, limits=(shortest, span))

    def _steps(self, rows: Indices) -> Array:
        """Give the times between successive readings of a site, where they are known and differ."""
        gaps = self.observed.series.among(rows).gaps()
        return gaps[np.isfinite(gaps) & (gaps > 0)]
