"""All that a report shows. Whatever the run's files do not tell is None or empty."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.core.events import Iteration
from bgapest.core.structure import SIG
from bgapest.core.table import Table
from bgapest.forecasting.question import Question
from bgapest.forecasting.result import Outlook
from bgapest.inversion.chi_square import ChiSquare
from bgapest.inversion.coverage import Coverage
from bgapest.report.calendar import Calendar


@dataclass(frozen=True)
class RunHistory:
    """The history of a run. `converged` and `reason` hold only if it is over."""

    iterations: list[Iteration]
    structure: dict[str, list[tuple[int, float]]]  # each one's values as (iterations done, value), from the start
    unknown_means: int
    converged: bool
    reason: str
    warnings: list[str]
    fit_test: ChiSquare | None = None  # as the finished run gave it

    @property
    def sig(self) -> float:
        """The last value of the error variance."""
        return self.structure.get(SIG, [(0, float("nan"))])[-1][1]


@dataclass(frozen=True)
class AssociationView:
    """One association, as the report shows it.

    `sd` is in estimation space. `active_bounds` is +1 at a lower bound, and -1 at an upper one.
    """

    label: str
    names: list[str]
    transform: str
    points: Array | None
    group: str = "value"
    values: Array | None = None
    limits: tuple[Array, Array] | None = None
    sd: Array | None = None
    active_bounds: Array | None = None
    sampled: dict[str, Array] = field(default_factory=dict)
    outlines: Array | None = None  # (parameters, corners, 2) of the model's own cells
    prior: Array | None = None  # the values that the estimate began with, if they are the model's own
    inactive: Mask | None = None  # the parameters in cells that the model does not use


@dataclass(frozen=True)
class Fit:
    """The observations beside their modelled values.

    `errors` are standard deviations, infinite for weight 0. `spreads` has the prior and posterior sd of each value, or
    NaN. `forecasts` are positions, the named ones first. An infinity is no place or time.
    """

    names: list[str]
    groups: Array
    modelled: Array
    measured: Array
    errors: Array | None
    misfit: float
    spreads: tuple[Array, Array] | None = None
    forecasts: Sequence[int] = ()
    named: int = 0  # how many of those the user named
    places: Array | None = None
    sites: Array | None = None
    times: Array | None = None
    is_met: Mask | None = None  # marks the inequalities that the modelled values meet

    @property
    def residuals(self) -> Array:
        """The measured less the modelled values. An inequality that is met has none."""
        if self.is_met is None:
            return self.measured - self.modelled
        return (self.measured - self.modelled) * ~self.is_met


@dataclass(frozen=True)
class MapFeatures:
    """What maps show besides a field: the observations' places, and those of each kind of boundary."""

    wells: Array | None = None
    boundaries: dict[str, Array] = field(default_factory=dict)
    time_unit: str = ""
    wells_label: str = "observed"


@dataclass(frozen=True, eq=False)
class CellGrid:
    """One model's cells: the `centres` and `outlines` of its places in plan, and each node's layer from 0."""

    name: str
    centres: Array
    outlines: Array
    layers: Indices

    def of_nodes(self, nodes: Indices) -> tuple[Array, Array]:
        """Give some nodes' x, y and layer from 1, and their outlines."""
        places = nodes % len(self.centres)
        return np.column_stack([self.centres[places], self.layers[nodes] + 1]), self.outlines[places]


@dataclass(frozen=True, eq=False)
class WaterBudget:
    """One model's (steps, terms) rates, for the steps that end at the `times`. `discrepancies` are in percent."""

    terms: list[str]
    times: Array
    inflows: Array
    outflows: Array
    discrepancies: Array


@dataclass(frozen=True, eq=False)
class Flow:
    """A run of the estimate: each model's `heads` at the moment `when`, and its budget.

    By an observation's name, `series` has the times and the values of its whole series, and `questions` what it is.
    """

    when: str
    calendar: Calendar
    length_unit: str
    flow_unit: str
    heads: list[Array]
    budgets: list[WaterBudget]
    series: dict[str, tuple[Array, Array]]
    questions: dict[str, Question]


@dataclass(frozen=True)
class WorthTables:
    """The rows of `bgapest worth`'s three files, as texts and then numbers."""

    table: list[tuple[Any, ...]]
    next: list[tuple[Any, ...]]
    residuals: list[tuple[Any, ...]]


@dataclass(frozen=True)
class FittedErrors:
    """Each group's errors, the outliers, and notes on the terms that could not be fitted."""

    groups: Table
    outliers: Table
    notes: list[str]


@dataclass(frozen=True)
class Ensemble:
    """One set of samples, as the report shows it."""

    name: str
    diagnostics: list[tuple[str, str]]
    warnings: list[str]
    fields: list[AssociationView]
    cloud: Array | None  # for the scaling plot
    forecasts: list[tuple[object, ...]]


@dataclass
class Contents:
    """All that a report shows.

    `step` names the tables that are shown, and `changed` the input that differs from the run's.
    """

    name: str
    history: RunHistory | None = None
    step: str = ""
    over: bool = False
    changed: str = ""
    fields: list[AssociationView] = field(default_factory=list)
    fit: Fit | None = None
    ensembles: list[Ensemble] = field(default_factory=list)
    scaled_on: str = ""
    map_features: MapFeatures = field(default_factory=MapFeatures)
    errors: FittedErrors | None = None
    validation: list[Coverage] = field(default_factory=list)
    folds: int = 0  # of that validation
    worth: WorthTables | None = None
    outlooks: list[Outlook] = field(default_factory=list)
    grids: list[CellGrid] = field(default_factory=list)
    flow: Flow | None = None
    runs: tuple[int, int] | None = None  # the estimate's commands, and how many of them failed
    notes: list[str] = field(default_factory=list)
