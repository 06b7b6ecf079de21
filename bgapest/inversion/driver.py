"""What the methods' drivers share: a state that can be saved between any two steps, and the steps themselves."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure
from bgapest.core.events import Iterated, Iteration, Listener, Notice, Refit
from bgapest.core.seam import Model, Outcome, attempt
from bgapest.core.settings import Settings
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.problem import Problem


def nothing() -> Array:
    return np.zeros(0)


@dataclass
class State:
    """The field names are part of the saved format.

    `values` is the estimate as the model got it, `jacobian` the last H, and `anchor` that H times the estimate
    at which it was taken, less the simulated observations there. `stop` is empty until the run is over.
    """

    values: Array
    structure: Array
    simulated: Array = field(default_factory=nothing)
    jacobian: Array = field(default_factory=nothing)
    anchor: Array = field(default_factory=nothing)
    history: list[Iteration | Refit] = field(default_factory=list)
    phase: str = "start"
    stop: str = ""

    @property
    def iterations(self) -> list[Iteration]:
        return [entry for entry in self.history if isinstance(entry, Iteration)]


SomeState = TypeVar("SomeState", bound=State)


class Driver(ABC, Generic[SomeState]):
    """Each phase is a method that returns the next phase's name. The state is saved after each."""

    def __init__(self, problem: Problem, settings: Settings, state: SomeState) -> None:
        self.problem, self.settings, self.state = problem, settings, state
        self._linear: Linearisation | None = None

    def run(self, model: Model, listen: Listener, save: Callable[[SomeState], None]) -> None:
        self.model, self.listen = model, listen
        while not self.state.stop:
            self.state.phase = getattr(self, self.state.phase)()
            save(self.state)

    @abstractmethod
    def posterior(self) -> Posterior: ...

    @property
    def linear(self) -> Linearisation:
        if self._linear is None:
            self._linear = Linearisation(self.problem, self.state.jacobian)
        return self._linear

    @property
    def estimate(self) -> Array:
        return self.problem.transform.forward(self.state.values)

    def _forget_jacobian(self) -> None:
        """Free the old arrays before the new ones are made."""
        self._linear, self.state.jacobian = None, nothing()

    def _take_jacobian(self) -> None:
        state = self.state
        self._forget_jacobian()
        state.jacobian = self.model.jacobian(state.values, state.simulated)
        if self.problem.transform.positive.any():
            state.jacobian *= self.problem.transform.slope(state.values)
        state.anchor = state.jacobian @ self.estimate - state.simulated

    def _writable(self, estimate: Array) -> Array:
        """The physical values that the model would get. Raises `ModelFailure` if there are none."""
        transform = self.problem.transform
        values = transform.back(estimate)
        for i in np.flatnonzero(transform.outside(values))[:1]:
            raise ModelFailure(
                f"the step takes {self.problem.names[i]} to {estimate[i]:.6g} in estimation space, "
                "which no physical value matches"
            )
        return self._rounded(values)

    def _rounded(self, values: Array) -> Array:
        written = self.model.as_written(values)
        for i in np.flatnonzero(self.problem.transform.outside(written))[:1]:
            raise ModelFailure(f"{values[i]:.6g} is rounded to 0 for {self.model.field_of(i)}; widen the field")
        return written

    def _try(self, estimate: Array, purpose: str) -> Outcome:
        try:
            return attempt(self.model, self._writable(estimate), purpose)
        except ModelFailure as failure:
            return failure

    def _accept(self, values: Array, simulated: Array) -> None:
        state = self.state
        if np.array_equal(simulated, state.simulated):
            expected = state.jacobian @ (self.problem.transform.forward(values) - self.estimate)
            if np.square(self.problem.observed.whiten(expected)).sum() > state.structure[-1]:
                problem = "the parameters changed, but not one simulated value did, against the Jacobian's prediction"
                self.listen(Notice(f"{problem}. Does the model read the files that the templates make?", warning=True))
        state.values, state.simulated = values, simulated

    def _record(self, entry: Iteration | Refit) -> None:
        state = self.state
        state.history.append(entry)
        self.listen(Iterated(entry, state.values, state.simulated) if isinstance(entry, Iteration) else entry)
