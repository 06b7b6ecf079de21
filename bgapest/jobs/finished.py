"""A finished estimate, as sampling, the report and the export read it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from bgapest.case.description import Case
from bgapest.core.errors import InputError
from bgapest.inversion.errors.learnt import Learnt
from bgapest.inversion.method import Method
from bgapest.inversion.methods import method_of
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.problem import Problem
from bgapest.inversion.solvers import posterior_of
from bgapest.inversion.state import State, linearised
from bgapest.jobs.problem import build_problem
from bgapest.sampling.conditional import Conditional
from bgapest.storage.case_files import state_folder
from bgapest.storage.fingerprint import changes
from bgapest.storage.migrations import with_structure_names
from bgapest.storage.store import Saved, Store


@dataclass(frozen=True)
class Finished:
    """A case, with the state in which its estimate ended."""

    case: Case
    state: State

    @cached_property
    def problem(self) -> Problem:
        """The case as arrays, with the exact prior."""
        return build_problem(self.case, lambda _: None, exact=True).following(self.state.adjustments)

    @cached_property
    def posterior(self) -> Posterior:
        """The exact linearised posterior, whichever method made the estimate."""
        return posterior_of(linearised(self.problem, self.state))

    @cached_property
    def method(self) -> Method[Any]:
        """The method as it finished. Its posterior is that of `.post.cov`, with the classic method's approximations."""
        kind = method_of(self.case.settings)
        if kind.exact_prior:
            return kind(self.problem, self.case.settings, self.state)
        return kind(build_problem(self.case, lambda _: None), self.case.settings, self.state)

    @cached_property
    def learnt(self) -> Learnt:
        """What the estimate has learnt of the errors."""
        return Learnt(self.problem.errors, self.state.structure, self.state.simulated)

    @property
    def fit(self) -> float:
        """The chi2 / n of the estimate, with what its Jacobian leaves out counted as error, but at least 1."""
        state = self.state
        errors = self.problem.widened(state.left_out).errors.at(state.structure)
        return max(errors.mean_square(state.simulated), 1.0)

    def as_reported(self) -> Posterior:
        """Give the posterior that the estimate's own files show."""
        if self.method.exact_prior:
            return self.posterior
        return self.method.posterior()

    def conditional(self) -> Conditional:
        """Give the posterior with its mean, ready to be drawn from."""
        return Conditional(self.posterior, self.posterior.linear.data(self.state.offset))

    def without_bounds(self) -> "Finished":
        """Give the same estimate, for a case that has no bounds."""
        return Finished(replace(self.case, bounds=None), self.state)


def estimate_state(saved: Saved, case: Case) -> State:
    """Give the method's state from what an estimate of this case has saved."""
    values = with_structure_names(saved.values, case.structure_names)
    return Saved(saved.about, values).state(method_of(case.settings).state_type)


def load_finished(case: Case, purpose: str) -> Finished:
    """Load a case's finished estimate, which `purpose` needs. `case` must have been read with its saved flags."""
    saved = Store(state_folder(case.path)).load(large=("jacobian",))
    if saved is None or not saved.values["stop"]:
        command = f"bgapest {case.path}"
        if saved is not None:
            command += " --resume"
        raise InputError(f"{case.path}: {purpose} needs a finished estimate, and there is none; first run `{command}`")
    if changed := changes(saved.about["case"], case):
        problem = f"this has changed since the estimate was made: {'; '.join(changed)}"
        raise InputError(f"{case.path}: {problem}. Undo the change, or run `bgapest {case.path}` again")
    return Finished(case, estimate_state(saved, case))
