"""The model seam: all that a method may ask of a model. Values are in physical space."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure

Outcome = Array | ModelFailure


@dataclass(frozen=True)
class Run:
    values: Array
    purpose: str


class Model(Protocol):
    def as_written(self, values: Array) -> Array:
        """The values that the model would really get. Raises `ModelFailure` if they cannot be written."""

    def field_of(self, parameter: int) -> str:
        """Name a parameter and the place that limits its digits, for a message."""

    def evaluate(self, runs: Iterable[Run], count: int, title: str) -> Iterator[tuple[int, Outcome]]:
        """Yield each run's position and its simulated observations or failure, in any order.

        `runs` is drawn on as workers come free, and asked again after each outcome, so it may grow. `count` is
        the number expected. A caller that leaves early must end the job.
        """

    def jacobian(self, values: Array, simulated: Array) -> Array:
        """A new array of dy/dp, (observations, parameters), at values whose run gave `simulated`."""


def attempt(model: Model, values: Array, purpose: str) -> Outcome:
    ((_, outcome),) = model.evaluate([Run(values, purpose)], 1, purpose)
    return outcome


def simulate(model: Model, values: Array, purpose: str) -> Array:
    """One run that has to succeed."""
    outcome = attempt(model, values, purpose)
    if isinstance(outcome, ModelFailure):
        raise outcome
    return outcome
