"""A finished estimate, as sampling, the report and the export read it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from bgapest.case.description import Case
from bgapest.core.errors import InputError
from bgapest.inversion.method import Method, State, linearised
from bgapest.inversion.methods import method_of
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.problem import Problem
from bgapest.jobs.problem import build_problem
from bgapest.sampling.conditional import Conditional
from bgapest.storage.case_files import state_folder
from bgapest.storage.fingerprint import changes
from bgapest.storage.store import Store


@dataclass(frozen=True)
class Finished:
    """The posterior is the exact linearised one, whichever method made the estimate."""

    case: Case
    state: State

    @cached_property
    def problem(self) -> Problem:
        return build_problem(self.case, lambda _: None, exact=True)

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(linearised(self.problem, self.state), self.state.structure)

    @cached_property
    def method(self) -> Method[Any]:
        """The method as it finished. Its posterior is that of `.post.cov`, with the classic method's approximations."""
        kind = method_of(self.case.settings)
        problem = self.problem if kind.exact_prior else build_problem(self.case, lambda _: None)
        return kind(problem, self.case.settings, self.state)

    @property
    def fit(self) -> float:
        """chi2 / n at the estimate, with what its Jacobian leaves out counted as error, but at least 1."""
        state = self.state
        observed = self.problem.observed.widened(state.left_out, state.structure[-1])
        return max(2 * observed.misfit(state.simulated, state.structure[-1]) / len(observed.used), 1.0)

    def as_reported(self) -> Posterior:
        return self.posterior if self.method.exact_prior else self.method.posterior()

    def conditional(self) -> Conditional:
        observed = self.posterior.problem.observed
        return Conditional(self.posterior, observed.whiten(observed.values + self.state.anchor))

    def without_bounds(self) -> "Finished":
        return Finished(replace(self.case, bounds=None), self.state)


def load_finished(case: Case, purpose: str) -> Finished:
    """`case` must have been read with its saved flags."""
    saved = Store(state_folder(case.path)).load(large=("jacobian",))
    if saved is None or not saved.values["stop"]:
        command = f"bgapest {case.path}{' --resume' * (saved is not None)}"
        raise InputError(f"{case.path}: {purpose} needs a finished estimate, and there is none; first run `{command}`")
    if changed := changes(saved.about["case"], case):
        problem = f"this has changed since the estimate was made: {'; '.join(changed)}"
        raise InputError(f"{case.path}: {problem}. Undo the change, or run `bgapest {case.path}` again")
    return Finished(case, saved.state(method_of(case.settings).state_type))
