"""The method behind --budget N: the robust method, with the best Jacobians that at most N model runs can give."""

from collections.abc import Callable, Iterator

import numpy as np

from bgapest.core.events import Listener
from bgapest.core.forward_model import Model
from bgapest.core.options import COUNT, Option, between
from bgapest.core.settings import Settings
from bgapest.inversion.method import Cost
from bgapest.inversion.methods.robust import NOT_SHOWN, SEARCH_OPTIONS, Robust
from bgapest.inversion.problem import Problem
from bgapest.inversion.sources.budget import BudgetedDifferences, BudgetedDirections, differences_fit, least_budget
from bgapest.inversion.sources.direction_runs import DirectionRuns
from bgapest.inversion.sources.noise import measure_noise
from bgapest.inversion.sources.spending import BudgetState, CountedModel

_QUIET = 1e-4  # noise, over derinc times the values: with more, plain differences have under four good digits
_RUNS_PER_TRIAL = 15  # of the budget, as a rule
_COARSE_GRID_BYTES = 2**27  # a few matrices over the coarse grid's cells


class Budget(Robust[BudgetState]):
    """The best estimate, with honest limits, from a given number of model runs."""

    name = "budget"
    variant_of = "robust"
    selected_by = "budget"
    summary = "The best estimate that a given number of model runs allows, with no Jacobian from the user."
    options = (
        Option("budget", COUNT, "none", "Make at most this many model runs, retries aside. Implies robust."),
        Option(
            "trials_at_once",
            between(1, 16),
            1,
            "With a budget: try this many steps side by side. That is sooner done on many workers, but takes more of "
            "the budget.",
        ),
        *SEARCH_OPTIONS,
    )
    state_type = BudgetState
    limit = "budget"
    own_jacobian = True

    def new_source(self) -> BudgetedDifferences | BudgetedDirections:
        if self.state.spending.plain:
            return BudgetedDifferences(self.problem, self.settings, self.state)
        return BudgetedDirections(self.problem, self.settings, self.state)

    @classmethod
    def refusal(cls, problem: Problem, settings: Settings) -> str:
        least = least_budget(problem)
        if settings.budget >= least:
            return super().refusal(problem, settings)
        text = f"a budget of {settings.budget} model runs is too small; the least that would serve is {least}"
        if least > least_budget(problem, whole_nuggets=False):
            size = sum(one.points.size for one in problem.prior.associations if one.is_nugget)
            text += (
                f". A nugget has no leading components, so its {size} parameters take a run each. Give them "
                "coordinates and a variogram, or fix or tie some"
            )
        return text

    @classmethod
    def header_lines(cls, settings: Settings) -> Iterator[str]:
        yield ""
        yield " Robust method under a budget (the limits on inner and outer iterations do not apply):-"
        for option in cls.options:
            if getattr(settings, option.name) not in NOT_SHOWN:
                yield f"    {option.name}: {getattr(settings, option.name)}"

    @classmethod
    def cost(cls, problem: Problem, settings: Settings, differences: int) -> Cost:
        budget = settings.budget
        trials = budget // _RUNS_PER_TRIAL + 1
        if differences_fit(problem, budget):
            return Cost(budget - trials, trials, 1, 1, budget=budget)
        rank = min(budget, problem.prior.size)
        return Cost(budget - trials, trials, 1, 1, _COARSE_GRID_BYTES, rank, budget)

    def run(self, model: Model, listen: Listener, save: Callable[[BudgetState], None]) -> None:
        super().run(CountedModel(model, self.state.spending), listen, save)

    def reopen(self) -> None:
        """Carry on with a larger budget too, unless the search has converged on a whole Jacobian."""
        super().reopen()
        state = self.state
        if not state.stop or self.settings.budget <= state.spending.budget:
            return
        source = self.source
        if isinstance(source, BudgetedDirections):
            can_gain = state.stop != "converged" or not source.jacobian.is_complete
        else:
            can_gain = state.stop != "converged" and source.has_more()
        if can_gain:
            self._carry_on()

    def _carry_on(self) -> None:
        super()._carry_on()
        self.state.spending.spent += 1  # the run that left the model's files at the last estimate

    def start(self) -> str:
        """Run the start values, measure the model's noise, and see whether plain differences will serve."""
        following = super().start()
        state = self.state
        problem = self.problem
        budget = self.settings.budget
        has_room = differences_fit(problem, budget)
        runs = DirectionRuns(problem, self.model, state)
        noise = measure_noise(runs, budget >= 2 * least_budget(problem, whole_nuggets=False), has_room)
        state.simulated = noise.simulated
        state.spending.noise = noise.sd
        size = runs.errors.norm(np.abs(state.simulated) + np.abs(problem.observed.values))
        is_quiet = runs.errors.norm(noise.sd) <= _QUIET * np.abs(problem.derinc).min() * size
        state.spending.plain = bool(has_room and noise.moved and is_quiet)
        return following
