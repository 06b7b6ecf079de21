"""The base of the terms of --errors fitted, which have one variance for each observation group."""

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.options import Option, choice, matching
from bgapest.core.settings import Settings
from bgapest.core.structure import StructuralParameter, Structure
from bgapest.inversion.errors.term import Derivative, ErrorTerm, Part
from bgapest.inversion.observed import Observed

ERRORS = Option(
    "errors",
    choice("stated", "fitted"),
    "stated",
    "fitted: for each observation group, fit what errors it has beyond those stated, and let outliers lose their pull. "
    "Implies robust.",
)
TERM_CHOICE = matching(".*", "fit, off or a number, 0 or more")
TOO_FEW = "too few data"
NO_SITE = "no Site"
NO_TIME = "no Time"


def term_column(name: str, help_text: str) -> Option:
    """Declare a column of observation_groups, which fits a term, switches it off or fixes it."""
    return Option(name, TERM_CHOICE, "fit", f"With errors=fitted: {help_text} It is fit, off or a number.")


class GroupTerm(ErrorTerm):
    """An error term whose sd is fitted for each group, unless the user has fixed it or switched it off.

    The first of its `columns` holds the sd.
    `names` has the variance's name for each group that has the term. `obstacles` says why other groups lack it.
    """

    options = (ERRORS,)
    title: ClassVar[str]  # of the term, for people
    key: ClassVar[str]  # the heading of its sd in tables
    fewest_readings: ClassVar[int] = 6  # that are no inequalities: they give an sd to within about a third
    uses_places: ClassVar[bool] = False
    is_white: ClassVar[bool] = False  # each reading has its own

    def __init__(self, observed: Observed) -> None:
        self.observed = observed
        self.names: dict[int, str] = {}
        self.obstacles: dict[int, str] = {}
        parameters = []
        for group, rows in observed.members.items():
            given = observed.choice(self.columns[0].name, group)
            if given == 0:
                continue
            obstacle = self.obstacle(rows)
            if not obstacle and observed.is_reading[rows].sum() < self.fewest_readings:
                obstacle = TOO_FEW
            if given is not None and obstacle == TOO_FEW:
                obstacle = ""
            if obstacle:
                self.obstacles[group] = obstacle
                continue
            label = observed.group_name(group)
            name = self.names[group] = f"variance of the {self.title} of group {label}"
            variance = (given or 0.0) ** 2
            parameters.append(StructuralParameter(name, variance, given is None, group=label, can_vanish=True))
        self.parameters = tuple(parameters)
        # Each observation's place among `names`, or -1.
        self.owners = np.full(len(observed.values), -1)
        for place, group in enumerate(self.names):
            self.owners[observed.members[group]] = place

    @classmethod
    def of(cls, observed: Observed, settings: Settings) -> Self | None:
        if settings.errors == "fitted":
            return cls(observed)
        return None

    def obstacle(self, rows: Indices) -> str:
        """Say why the term cannot be fitted for a group with these counted rows, or nothing if it can."""
        return ""

    @abstractmethod
    def with_variances(self, variances: Array, structure: Structure) -> Part:
        """Give the term, if each group of `names` has this variance."""

    def covariance(self, structure: Structure) -> Part:
        return self.with_variances(self.variances(structure), structure)

    def derivatives(self, structure: Structure, scales: Structure) -> list[Derivative]:
        unit = self.with_variances(np.ones(len(self.names)), structure)
        return [Derivative(tuple(self.names.values()), unit, owners=self.owners)]

    def equivalents(self, variances: dict[int, float]) -> dict[str, float]:
        """Give the values at which the term would add about this variance to each group's readings."""
        return {name: variances[group] for group, name in self.names.items()}

    def summary(self, group: int, structure: Structure) -> dict[str, float]:
        """Give the term's figures for one group, by heading. They are NaN if it lacks the term."""
        if group not in self.names:
            return {self.key: np.nan}
        return {self.key: structure[self.names[group]] ** 0.5}

    def phrase(self, figures: dict[str, float]) -> str:
        """Put the term's `summary` into words."""
        return f"{self.title} {figures[self.key]:.3g}"

    def variances(self, structure: Structure) -> Array:
        """Give the variance of each group of `names`."""
        return np.array([structure[name] for name in self.names.values()])

    def by_row(self, values: Array, otherwise: float = 0.0) -> Array:
        """Spread a value for each group of `names` over the n observations."""
        return np.append(values, otherwise)[self.owners]
