"""The base of every estimation method: what it declares about itself, and the loop that runs it.

All methods minimise the objective of Kitanidis (1995),

    phi(s) = (y - h(s))' inv(R) (y - h(s)) / 2 + (s - X beta)' inv(Q) (s - X beta) / 2,

for parameters s in estimation space, data y, the forward model h, the error covariance R, the prior covariance Q and
the drift X beta. Below, n counts the observations and m the parameters.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from bgapest.core.arrays import Array, nothing
from bgapest.core.events import Finding, Iterated, Iteration, Listener, Notice, Refit
from bgapest.core.forward_model import Model, simulate
from bgapest.core.matrices import ImplicitMatrix
from bgapest.core.options import Option
from bgapest.core.settings import Settings
from bgapest.core.structure import SIG
from bgapest.inversion.chi_square import FITTED_ERRORS, FITTED_SIG, LEFT_OUT, UNCONVERGED, ChiSquare, chi_square
from bgapest.inversion.cokriging import cokriging, standard_errors
from bgapest.inversion.errors.learnt import Learnt
from bgapest.inversion.jacobian_checks import dead_associations, few_digits, jumps, lost_steps
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.problem import Problem
from bgapest.inversion.reml import Reml
from bgapest.inversion.solvers import posterior_of
from bgapest.inversion.state import State, linearised

MANY_RUNS = 2000  # from which a budget is advised: about seven times what one needs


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
    is_implicit: bool = False  # the Jacobian is sparse or an operator
    is_iterative: bool = False  # and the n x n system is never formed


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
    unused_keywords: ClassVar[dict[str, list[str]]] = {}  # of bgaPEST 1.0, by block; a case that has them is told so
    own_jacobian: ClassVar[bool] = False  # makes its Jacobian from forward runs of its choice, without DerivCommand

    def __init__(self, problem: Problem, settings: Settings, state: SomeState | None = None) -> None:
        self.state = state or self.state_type(problem.start, problem.structure.start)
        self.problem = problem.following(self.state.adjustments)
        self.settings = settings
        self._linear: Linearisation | None = None
        self._warned: set[str] = set()

    def __getstate__(self) -> dict[str, Any]:
        """Leave the products with the Jacobian out of a pickle. They are large, and are made again when needed."""
        return vars(self) | {"_linear": None}

    @classmethod
    def keyword(cls) -> str:
        """Give the value of --method that runs this method."""
        return cls.variant_of or cls.name

    @classmethod
    def check_settings(cls, settings: Settings, given: Collection[str], bounded: bool, mean_prior: bool) -> list[str]:
        """Raise an `InputError` for settings that cannot work, and return warnings about those without effect."""
        return []

    @classmethod
    def refusal(cls, problem: Problem, settings: Settings) -> str:
        """Say why the method cannot serve this problem with these settings, or nothing if it can."""
        return ""

    @classmethod
    def header_lines(cls, settings: Settings) -> Iterable[str]:
        """Give what the method adds to the start of the record."""
        return ()

    @classmethod
    @abstractmethod
    def cost(cls, problem: Problem, settings: Settings, differences: int) -> Cost:
        """Say what the method expects to spend. A Jacobian by differences takes `differences` runs; 0 if supplied."""

    def run(self, model: Model, listen: Listener, save: Callable[[SomeState], None]) -> None:
        """Run the phases until the method stops."""
        self.model = model
        self.listen = listen
        try:
            while not self.state.stop:
                phase = getattr(self, self.state.phase)
                self.state.phase = phase()
                save(self.state)
        finally:
            del self.model, self.listen

    @abstractmethod
    def start(self) -> str:
        """Run the first phase."""

    def reopen(self) -> None:
        """Clear `state.stop` if the run had ended at a `limit` that has since been raised."""
        return

    def posterior(self) -> Posterior:
        """Give the posterior covariance at the estimate."""
        return posterior_of(self.linear)

    def errors_of_structure(self) -> dict[str, float]:
        """Give the standard error of each fitted theta, and of a fitted sig. One with no minimum is infinite."""
        free = self.problem.structure.free
        if not self.problem.structure.free_thetas:
            return {}
        pairs = zip(free, self._log_structure_errors().tolist())
        return {
            one.name: one.shown_error(self.state.structure[one.name], error) for one, error in pairs if not one.group
        }

    def drift_coefficients(self) -> tuple[Array, Array]:
        """Give the means and the drift's coefficients, and their standard errors."""
        linear = self.linear
        centre = self.problem.drift.centre
        system = cokriging(linear)
        _, beta = system.solve(linear.rows.reduce(linear.data(self.state.offset)) - system.drift @ centre)
        return centre + beta, standard_errors(system.mean)

    def _log_structure_errors(self) -> Array:
        return Reml(self.linear, self.state.offset).log_errors()

    def fit_test(self) -> ChiSquare:
        """Give the chi-square test of the finished estimate."""
        state = self.state
        problem = self.problem
        misfit = problem.widened(state.left_out).errors.at(state.structure).misfit(state.simulated)
        objective = misfit + state.iterations[-1].regularisation
        holds = {
            LEFT_OUT: bool(state.left_out),
            FITTED_SIG: problem.structure.place(SIG) is not None,
            FITTED_ERRORS: problem.errors.is_fitted,
            UNCONVERGED: not self.stops[state.stop].converged,
        }
        remarks = [remark for remark, is_true in holds.items() if is_true]
        return chi_square(objective, self._counted_data(), int(problem.drift.unknown.sum()), remarks)

    def learnt(self) -> Learnt:
        """Give what the finished estimate has learnt of the errors."""
        return Learnt(self.problem.errors, self.state.structure, self.state.simulated)

    def findings(self) -> list[Finding]:
        """Give the reasons to distrust the finished estimate."""
        return []

    def record_lines(self) -> Iterable[str]:
        """Give what the method adds to the end of the record."""
        return ()

    def summary_lines(self) -> Iterable[str]:
        """Give what the method adds to the summary on the screen."""
        return ()

    @property
    def active_bounds(self) -> Array:
        """The (m,) +1 for a parameter held at its lower bound and -1 at its upper one. Empty if none is known to be."""
        return nothing()

    @property
    def linear(self) -> Linearisation:
        """The problem as linearised by the last Jacobian, under the present structure."""
        if self._linear is None:
            self._linear = self._linearised()
        elif self._linear.structure is not self.state.structure:
            self._linear = self._linear.at(self.state.structure)
        return self._linear

    @property
    def estimate(self) -> Array:
        """The (m,) `state.values` in estimation space."""
        return self.problem.transform.forward(self.state.values)

    def _counted_data(self) -> int:
        """Count the data that the fit is tested on. An inequality counts if the estimate breaks it, or nearly."""
        observed = self.problem.observed
        if not observed.limit_sides.any():
            return len(observed.used)
        margins = observed.limit_sides * (self.state.simulated - observed.values)
        return int(np.count_nonzero(margins[observed.used] <= self.linear.errors.reading_sds()))

    def _linearised(self) -> Linearisation:
        return linearised(self.problem, self.state)

    def _run_start_values(self) -> None:
        state = self.state
        state.values = self.problem.rounded(state.values, self.model)
        state.simulated = simulate(self.model, state.values, "start values")

    def _forget_jacobian(self) -> None:
        """Free the old arrays before the new ones are made."""
        self._linear = None
        self.state.jacobian = nothing()

    def _take_jacobian(self) -> None:
        """Linearise at the estimate, with the model's own Jacobian."""
        self._forget_jacobian()
        self.state.jacobian = model_jacobian(self.problem, self.model, self.state)
        self._update_offset()
        self._check_jacobian()

    def _update_offset(self) -> None:
        """Make the linear model pass through the run at the estimate."""
        self.state.offset = self.linear.jacobian.apply(self.estimate) - self.state.simulated

    def _check_jacobian(self) -> None:
        """Warn of any sign that a new Jacobian is wrong."""
        if not self.state.iterations:
            self._warn("dead", dead_associations(self.linear))
        if not self._is_differenced:
            return
        if "dead" not in self._warned:
            self._warn("lost", lost_steps(self.linear, self._derivative_steps))
        self._warn("jump", jumps(self.linear, self._derivative_steps, self.state.simulated))

    def _accept(self, values: Array, simulated: Array) -> None:
        """Move the estimate to these values, whose run gave `simulated`."""
        self._check_response(values, simulated)
        self.state.values = values
        self.state.simulated = simulated

    def _check_response(self, values: Array, simulated: Array) -> None:
        """Compare a trial's run with what the Jacobian led one to expect."""
        state = self.state
        if np.array_equal(simulated, state.simulated):
            step = self.problem.transform.forward(values) - self.estimate
            if self.linear.errors.norm(self.linear.jacobian.apply(step)) > 1:
                problem = "the parameters changed, but not one simulated value did, against the Jacobian's prediction"
                self._warn("still", f"{problem}. Does the model read the files that the templates make?")
        elif self._is_differenced and not state.iterations:
            self._warn("digits", few_digits(self.linear, self._derivative_steps, state.simulated, simulated))

    def _warn(self, kind: str, text: str) -> None:
        """Give a warning once for each kind, and only if there is a text."""
        if text and kind not in self._warned:
            self._warned.add(kind)
            self.listen(Notice(text, warning=True))

    @property
    def _is_differenced(self) -> bool:
        """Whether the Jacobian takes one run for each parameter."""
        return self.model.is_differenced

    @property
    def _derivative_steps(self) -> Array:
        """The (m,) derivative steps, in estimation space."""
        return self.model.steps(self.state.values) / self.problem.transform.slope(self.state.values)

    def _record(self, entry: Iteration | Refit) -> None:
        """Add an entry to the history, and tell the listener."""
        state = self.state
        state.history.append(entry)
        if isinstance(entry, Iteration):
            self.listen(Iterated(entry, state.values, state.simulated))
        else:
            self.listen(entry)


AnyMethod = type[Method[Any]]


def model_jacobian(problem: Problem, model: Model, state: State) -> Array:
    """Ask the model for its Jacobian at the estimate, and give it as `State.jacobian` has it."""
    if isinstance(problem.matrix, ImplicitMatrix):
        return problem.transform.slope(state.values)
    if problem.matrix is not None:
        if problem.is_linear:
            return problem.matrix
        return problem.matrix * problem.transform.slope(state.values)
    jacobian: Any = model.jacobian(state.values, state.simulated)
    if isinstance(jacobian, ImplicitMatrix):
        return jacobian.scaled(problem.transform.slope(state.values))  # type: ignore[return-value]
    if problem.transform.positive.any():
        jacobian *= problem.transform.slope(state.values)
    return jacobian
