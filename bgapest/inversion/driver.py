"""What the methods' drivers share: a state that can be saved between any two steps, and the steps themselves."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar, Generic, TypeVar

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.events import Iterated, Iteration, Listener, Notice, Refit
from bgapest.core.forward_model import Model
from bgapest.core.settings import Settings
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.problem import Problem


def nothing() -> Array:
    return np.zeros(0)


@dataclass
class State:
    """The names of the fields and the phases are part of the saved format.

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
    """Each phase is a method that returns the next phase's name. The state is saved after each.

    `limit` names the setting that may be raised on a resume, and `stops` explains each value of `State.stop`.
    """

    state_type: type[SomeState]
    limit: ClassVar[str]
    stops: ClassVar[dict[str, str]]

    def __init__(self, problem: Problem, settings: Settings, state: SomeState | None = None) -> None:
        self.problem, self.settings = problem, settings
        self.state = state or self.state_type(problem.start, problem.structure.start)
        self._linear: Linearisation | None = None
        self._warned = False

    def run(self, model: Model, listen: Listener, save: Callable[[SomeState], None]) -> None:
        self.model, self.listen = model, listen
        while not self.state.stop:
            self.state.phase = getattr(self, self.state.phase)()
            save(self.state)

    @abstractmethod
    def posterior(self) -> Posterior: ...

    @abstractmethod
    def reopen(self) -> None:
        """Go on past a limit that has been raised."""

    @property
    def searched(self) -> Problem:
        """The problem with the prior that the steps are taken in."""
        return self.problem

    @property
    def linear(self) -> Linearisation:
        if self._linear is None:
            self._linear = Linearisation(self.searched, self.state.jacobian)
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
        state.jacobian = self._new_jacobian()
        state.anchor = state.jacobian @ self.estimate - state.simulated

    def _new_jacobian(self) -> Array:
        jacobian = self.model.jacobian(self.state.values, self.state.simulated)
        if self.problem.transform.positive.any():
            jacobian *= self.problem.transform.slope(self.state.values)
        return jacobian

    def _accept(self, values: Array, simulated: Array) -> None:
        self._check_response(values, simulated)
        self.state.values, self.state.simulated = values, simulated

    def _check_response(self, values: Array, simulated: Array) -> None:
        state = self.state
        if not self._warned and np.array_equal(simulated, state.simulated):
            expected = state.jacobian @ (self.problem.transform.forward(values) - self.estimate)
            if np.square(self.problem.observed.whiten(expected)).sum() > state.structure[-1]:
                problem = "the parameters changed, but not one simulated value did, against the Jacobian's prediction"
                self.listen(Notice(f"{problem}. Does the model read the files that the templates make?", warning=True))
                self._warned = True

    def _record(self, entry: Iteration | Refit) -> None:
        state = self.state
        state.history.append(entry)
        self.listen(Iterated(entry, state.values, state.simulated) if isinstance(entry, Iteration) else entry)
