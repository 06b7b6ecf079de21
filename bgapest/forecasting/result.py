"""A finished forecast, as the files, the report and Python show it. The field names are a saved format."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, Mask
from bgapest.forecasting.largest import Largest
from bgapest.forecasting.odds import chances_above, spread_of
from bgapest.forecasting.question import Question


@dataclass(frozen=True, eq=False)
class Course:
    """One site's whole series in time. `values` has the estimate's, and the samples' 2.5%, 50% and 97.5%."""

    rows: list[int]  # the questions that lie on it
    times: Array
    values: Array


@dataclass(frozen=True, eq=False)
class CellMap:
    """Values over one model's nodes, or only its places in plan. `wells` has the x and y of the scenario's own."""

    kind: str  # drawdown or capture
    model: int
    caption: str
    columns: dict[str, Array]
    wells: Array
    threshold: float = float("nan")  # the drawdown whose chance is given


@dataclass(frozen=True)
class Allowance:
    """What `--largest` has found. `rate` is the package's total at the factor, in the period in which it is largest."""

    package: str
    reliability: float
    found: Largest
    rate: float
    unit: str


@dataclass(eq=False)
class Outlook:
    """One scenario's answers to k questions, less those of the scenario `minus`, if that is not empty.

    `estimate` is (k,), and `values` is (samples, k), with NaN for no value. `failed` marks the samples whose runs did.
    `known` names what was taken as exactly known, and `sources` says where each question's spread comes from.
    """

    scenario: str
    minus: str
    questions: list[Question]
    estimate: Array
    values: Array
    failed: Mask
    known: list[str]
    sources: list[str]
    time_unit: str = ""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    courses: list[Course] = field(default_factory=list)
    maps: list[CellMap] = field(default_factory=list)
    allowance: Allowance | None = None

    @property
    def title(self) -> str:
        """What it is of, in words."""
        if self.minus:
            return f"{self.scenario} minus {self.minus}"
        return self.scenario

    @cached_property
    def statistics(self) -> dict[str, Array]:
        """Each question's mean, sd, quantiles and chance, and how many samples gave a value, failed or were dry."""
        given = np.count_nonzero(~np.isnan(self.values), axis=0)
        failed = np.full(len(given), self.failed.sum())
        counts = {"samples": given, "failed": failed, "dry": len(self.values) - given - failed}
        return spread_of(self.values) | chances_above(self.values, self.failed, self.questions) | counts
