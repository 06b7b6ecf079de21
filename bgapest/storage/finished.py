"""A finished estimate, as sampling, the report and the export read it."""

from dataclasses import dataclass, replace
from functools import cached_property

from bgapest.case.description import Case
from bgapest.core.errors import InputError
from bgapest.inversion.driver import State
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.problem import Problem
from bgapest.jobs.problem import build_problem, driver_type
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
        return Posterior(Linearisation(self.problem, self.state.jacobian), self.state.structure)

    def as_reported(self) -> Posterior:
        """The posterior of `.post.cov`, which for the classic method has its approximations."""
        if self.case.settings.method != "classic":
            return self.posterior
        return driver_type(self.case.settings)(
            build_problem(self.case, lambda _: None), self.case.settings, self.state
        ).posterior()

    def conditional(self) -> Conditional:
        observed = self.problem.observed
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
    return Finished(case, saved.state(driver_type(case.settings).state_type))
