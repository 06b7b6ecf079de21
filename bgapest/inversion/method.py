"""The base of every estimation method: what it declares about itself, its saved state, and the loop that runs it.

All methods minimise the objective of Kitanidis (1995),

    phi(s) = (y - h(s))' inv(R) (y - h(s)) / 2 + (s - X beta)' inv(Q) (s - X beta) / 2,

for parameters s in estimation space, data y, the forward model h, the error covariance R, the prior covariance Q and
the drift X beta. Below, n counts the observations and m the parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from bgapest.core.arrays import Array, nothing
from bgapest.core.events import Finding, Iterated, Iteration, Listener, Notice, Refit
from bgapest.core.forward_model import Model
from bgapest.core.options import Option
from bgapest.core.settings import Settings
from bgapest.inversion.jacobian_checks import dead_associations, few_digits, jumps, lost_steps
from bgapest.inversion.left_out import LeftOut
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.problem import Problem

MANY_RUNS = 2000  # from which a budget is advised


@dataclass
class State:
    """What every method saves. Its fields, those of its subclasses and the names of the phases are a saved format."""

    values: Array  # (m,) the estimate in physical space, as the model got it
    structure: Array  # every association's thetas, then sig
    simulated: Array = field(default_factory=nothing)  # (n,) the model's output at `values`
    jacobian: Array = field(default_factory=nothing)  # (n, m) the last H, in estimation space
    anchor: Array = field(default_factory=nothing)  # (n,) H s - h(s) where the model was linearised
    loadings: Array = field(default_factory=nothing)  # (n, k) if `jacobian` has k rows: H is then their product
    left_out: LeftOut = field(default_factory=LeftOut)  # the error of a Jacobian along only some directions
    history: list[Iteration | Refit] = field(default_factory=list)
    phase: str = "start"  # the next one to run
    stop: str = ""  # a key of the method's `stops`, once the run is over

    @property
    def iterations(self) -> list[Iteration]:
        return [entry for entry in self.history if isinstance(entry, Iteration)]


def linearised(problem: Problem, state: State) -> Linearisation:
    """A state's Jacobian, with what it leaves out counted as error."""
    return Linearisation(problem.widened(state.left_out, state.structure[-1]), state.jacobian, state.loadings)


@dataclass(frozen=True)
class Stop:
    """A way in which a run can end."""

    reason: str
    converged: bool


@dataclass(frozen=True)
class Cost:
    """What a method expects to spend on a case."""

    parallel_runs: int  # for each Jacobian; these can go side by side
    serial_runs: int  # roughly, between one Jacobian and the next
    usual_jacobians: int
    most_jacobians: int
    extra_bytes: int = 0  # of memory, besides what every method needs
    rank: int = 0  # of a Jacobian that is kept as two thin factors
    budget: int = 0  # a cap on all runs; the counts above are then for the whole estimate


SomeState = TypeVar("SomeState", bound=State)


class Method(ABC, Generic[SomeState]):
    """An estimation method, as a state machine. Each phase is a function that returns the name of the next phase.

    The first is `start`, and the run ends once `state.stop` is set. The state is saved after every phase. A phase that
    is interrupted runs again from its beginning, and gets its finished model runs back from the journal.
    """

    name: ClassVar[str]
    summary: ClassVar[str]  # one sentence, for the manual
    options: ClassVar[tuple[Option, ...]] = ()
    state_type: type[SomeState]
    stops: ClassVar[dict[str, Stop]]
    limit: ClassVar[str]  # the setting that a resumed run may raise
    variant_of: ClassVar[str] = ""  # a variant is run as this --method, with the option `selected_by`
    selected_by: ClassVar[str] = ""
    extended: ClassVar[bool] = True  # takes bounds, drift, any variogram, held or shared thetas and correlated errors
    exact_prior: ClassVar[bool] = True  # False takes a declared grid as evenly spaced, as bgaPEST 1.0 does
    own_jacobian: ClassVar[bool] = False  # makes its Jacobian from forward runs of its choice, without DerivCommand

    def __init__(self, problem: Problem, settings: Settings, state: SomeState | None = None) -> None:
        self.problem, self.settings = problem, settings
        self.state = state or self.state_type(problem.start, problem.structure.start)
        self._linear: Linearisation | None = None
        self._warned: set[str] = set()

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves out the products with the Jacobian, which are large and are made again when needed."""
        return vars(self) | {"_linear": None}

    @classmethod
    def keyword(cls) -> str:
        """The value of --method."""
        return cls.variant_of or cls.name

    @classmethod
    def check_settings(cls, settings: Settings, given: Collection[str], bounded: bool, mean_prior: bool) -> list[str]:
        """Raise an `InputError` for settings that cannot work, and return warnings about those without effect."""
        return []

    @classmethod
    def refusal(cls, problem: Problem, settings: Settings) -> str:
        """Why the method cannot serve this problem with these settings, or nothing."""
        return ""

    @classmethod
    def header_lines(cls, settings: Settings) -> Iterable[str]:
        """What the method adds to the start of the record."""
        return ()

    @classmethod
    @abstractmethod
    def cost(cls, problem: Problem, settings: Settings, differences: int) -> Cost:
        """`differences` is the number of runs for a Jacobian by finite differences, or 0 if the user supplies it."""

    def run(self, model: Model, listen: Listener, save: Callable[[SomeState], None]) -> None:
        self.model, self.listen = model, listen
        try:
            while not self.state.stop:
                self.state.phase = getattr(self, self.state.phase)()
                save(self.state)
        finally:
            del self.model, self.listen

    @abstractmethod
    def start(self) -> str:
        """The first phase."""

    def reopen(self) -> None:
        """Clear `state.stop` if the run had ended at a `limit` that has since been raised."""
        return

    def posterior(self) -> Posterior:
        """The posterior covariance at the estimate."""
        return Posterior(self.linear, self.state.structure)

    def findings(self) -> list[Finding]:
        """Reasons to distrust the finished estimate."""
        return []

    def record_lines(self, labels: Sequence[int]) -> Iterable[str]:
        """What the method adds to the end of the record. `labels` are the associations' BetaAssoc numbers."""
        return ()

    def summary_lines(self) -> Iterable[str]:
        """What the method adds to the summary on the screen."""
        return ()

    @property
    def active_bounds(self) -> Array:
        """(m,) +1 for a parameter held at its lower bound, -1 at its upper one. Empty if none is known to be."""
        return nothing()

    @property
    def searched(self) -> Problem:
        """The problem with the prior that the steps are taken in."""
        return self.problem

    @property
    def linear(self) -> Linearisation:
        if self._linear is None:
            self._linear = linearised(self.searched, self.state)
        return self._linear

    @property
    def estimate(self) -> Array:
        """(m,) `state.values` in estimation space."""
        return self.problem.transform.forward(self.state.values)

    def _forget_jacobian(self) -> None:
        """Free the old arrays before the new ones are made."""
        self._linear, self.state.jacobian = None, nothing()

    def _take_jacobian(self) -> None:
        state = self.state
        self._forget_jacobian()
        state.jacobian = self._new_jacobian()
        state.anchor = self.linear.apply(self.estimate) - state.simulated
        if not state.iterations:
            self._warn("dead", dead_associations(self.linear))
        if self._is_differenced:
            self._warn("lost", "" if "dead" in self._warned else lost_steps(self.linear, self._steps, state.structure))
            self._warn("jump", jumps(self.linear, self._steps, state.simulated, state.structure[-1]))

    def _new_jacobian(self) -> Array:
        jacobian = self.model.jacobian(self.state.values, self.state.simulated)
        if self.problem.transform.positive.any():
            jacobian *= self.problem.transform.slope(self.state.values)
        return jacobian

    def _accept(self, values: Array, simulated: Array) -> None:
        self._check_response(values, simulated)
        self.state.values, self.state.simulated = values, simulated

    def _check_response(self, values: Array, simulated: Array) -> None:
        """Compare a trial's run with what the Jacobian led one to expect."""
        state = self.state
        if np.array_equal(simulated, state.simulated):
            expected = self.linear.apply(self.problem.transform.forward(values) - self.estimate)
            if np.square(self.problem.observed.whiten(expected)).sum() > state.structure[-1]:
                problem = "the parameters changed, but not one simulated value did, against the Jacobian's prediction"
                self._warn("still", f"{problem}. Does the model read the files that the templates make?")
        elif self._is_differenced and not state.iterations:
            self._warn("digits", few_digits(self.linear, self._steps, state.simulated, simulated))

    def _warn(self, kind: str, text: str) -> None:
        """Once for each kind, and only if there is a text."""
        if text and kind not in self._warned:
            self._warned.add(kind)
            self.listen(Notice(text, warning=True))

    @property
    def _is_differenced(self) -> bool:
        return self.model.is_differenced and not self.own_jacobian

    @property
    def _steps(self) -> Array:
        """The (m,) derivative steps, in estimation space."""
        return self.model.steps(self.state.values) / self.problem.transform.slope(self.state.values)

    def _record(self, entry: Iteration | Refit) -> None:
        state = self.state
        state.history.append(entry)
        self.listen(Iterated(entry, state.values, state.simulated) if isinstance(entry, Iteration) else entry)


AnyMethod = type[Method[Any]]
