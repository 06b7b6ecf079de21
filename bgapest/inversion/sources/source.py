"""The interface of a source of Jacobians. It is all that differs between the robust method, --rank and --budget."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, Generic, TypeVar

from bgapest.core.arrays import Array
from bgapest.core.events import Finding, Listener
from bgapest.core.forward_model import Model
from bgapest.core.settings import Settings
from bgapest.inversion.errors.left_out import LeftOut
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.problem import Problem
from bgapest.inversion.search.state import SearchState
from bgapest.inversion.search.stop_rule import StopRule

UNLIMITED = 2**62
_FINEST_TOLERANCE = 1e-3  # in phi: models print few digits, so a smaller gain may be out of reach
# Where residuals are large, Gauss-Newton steps creep over the last stretch. It is then not worth its Jacobians.
_CREEPING_TOLERANCE = 0.01  # in phi: the minimum is within a seventh of a posterior sd
_MANY_JACOBIANS = 15  # three times the usual number
_REUSE_TOLERANCE = 0.1  # a gain in phi that is within the error of a Jacobian from an earlier estimate
_MOST_STEPS = 11  # on one Jacobian; by then a new one is cheap beside them


@dataclass(frozen=True)
class Usage:
    """How the search is to use a Jacobian. A round is one batch of trials, which are run side by side."""

    stop: StopRule
    reuse_step: float  # after a step up to this size, another is tried on the same Jacobian
    most_steps: int = UNLIMITED
    most_rounds: int = UNLIMITED
    trials_at_once: int = 1
    rounds_before_refit: int = 0
    refits: int = 0  # the most fits of the thetas before the steps
    error_refits: int = 1  # and of the errors, if they follow the fit
    # An approximate Jacobian is corrected by every trial, and cannot show that the search has converged.
    is_approximate: bool = False


SomeSearchState = TypeVar("SomeSearchState", bound=SearchState)


class JacobianSource(ABC, Generic[SomeSearchState]):
    """A supplier of Jacobians for the search. Whatever it must remember goes into `state`."""

    is_models_own: ClassVar[bool] = False  # the Jacobian is by the model's DerivCommand, or by plain differences
    checks_means: ClassVar[bool] = False  # it finds out by itself whether the data respond to the unknown means

    def __init__(self, problem: Problem, settings: Settings, state: SomeSearchState) -> None:
        self.problem = problem
        self.settings = settings
        self.state = state

    @property
    def searched(self) -> Problem:
        """The problem with the prior that the steps are taken in."""
        return self.problem

    def plan(self, listen: Listener) -> bool:
        """Choose the runs for the next Jacobian, and say whether there are any.

        The plan is saved before the runs begin, so that a resumed job makes the same ones.
        """
        return True

    @abstractmethod
    def measure(self, model: Model) -> None:
        """Make the planned runs, and put the Jacobian at the estimate into the state."""

    def left_out(self, for_fit: bool = False) -> LeftOut | None:
        """Give the error term for the response to what the Jacobian leaves out, if it leaves anything out.

        It holds at the present structure. `for_fit` works out how it changes with that too, which takes more products.
        """
        return None

    def update_left_out(self) -> None:
        """Put what the Jacobian leaves out, at the present structure, into the state."""
        if left_out := self.left_out():
            self.state.left_out = left_out.covariance(self.state.structure)

    def usage(self, model: Model) -> Usage:
        """Say how the present Jacobian is to be used."""
        reuse_step = self.settings.reuse_step
        if reuse_step is None:
            # Beside a Jacobian of many runs, one more trial costs next to nothing.
            is_dear = model.is_differenced or not self.is_models_own
            reuse_step = self.settings.step_limit if is_dear else 0.0
        is_creeping = self.state.control.slow_steps > 0 or self.state.progress.jacobians > _MANY_JACOBIANS
        finest = _FINEST_TOLERANCE
        if is_creeping or self.problem.errors.is_fitted:  # each refit of the errors moves the minimum by as much
            finest = _CREEPING_TOLERANCE
        stop = StopRule(max(self.settings.phi_conv, finest), _REUSE_TOLERANCE)
        refits = 1 if self.problem.structure.free_thetas else 0
        return Usage(stop, reuse_step, most_steps=_MOST_STEPS, refits=refits)

    def review(self, linear: Linearisation, has_settled: bool) -> None:
        """Take note of how the steps on this Jacobian went. `has_settled` says that the structure no longer moves."""
        return

    @property
    def runs_left(self) -> int:
        """The model runs that may still be made."""
        return UNLIMITED

    @property
    def probe_runs(self) -> int:
        """The model runs that may check the forecasts at the end, if the Jacobian leaves something out."""
        return 0

    @property
    def noise(self) -> Array | float:
        """The (n,) sd of the model's own noise, or 0 if that has not been measured."""
        return 0.0

    def has_more(self) -> bool:
        """Whether another Jacobian can be had, and would tell anything new."""
        return True

    def check(self, linear: Linearisation, model: Model) -> None:
        """Check the last Jacobian against runs of the model, if that is asked for."""
        return

    def findings(self, linear: Linearisation) -> list[Finding]:
        """Give the reasons to distrust the estimate that come from its Jacobian."""
        return []

    def record_lines(self, linear: Linearisation) -> Iterable[str]:
        """Give what the source adds to the end of the record."""
        return ()

    def summary_lines(self, linear: Linearisation) -> Iterable[str]:
        """Give what the source adds to the summary on the screen."""
        return ()
