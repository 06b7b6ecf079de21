"""The Jacobians of --budget N: the best that at most N runs of the model can give.

There are a few of growing rank, and most of the budget goes to the last (`directions.py`). What each leaves out counts
as error (`errors/left_out.py`), and every trial step corrects it by Broyden's update. A case so small that plain
differences fit takes those.

The shares and counts below were chosen by twin experiments (tests/benchmarks/twins.py), at budgets of 100 and 300.
"""

import math
from collections.abc import Iterator
from functools import cached_property

from bgapest.core.arrays import Array
from bgapest.core.events import Finding, Listener
from bgapest.core.forward_model import Model
from bgapest.core.no_data import change
from bgapest.inversion.errors.left_out import LeftOut
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.problem import Problem
from bgapest.inversion.search.stop_rule import StopRule
from bgapest.inversion.sources.direction_runs import DirectionRuns
from bgapest.inversion.sources.directions import DirectionalJacobian, fewest_runs
from bgapest.inversion.sources.forecast_probes import (
    ENOUGH_PROBES,
    FAILED_PROBES,
    FEWEST_PROBES,
    MOST_PROBES,
    forecasts_of,
    probe_findings,
)
from bgapest.inversion.sources.masking import masked_misfit, masked_share
from bgapest.inversion.sources.model import ModelJacobians
from bgapest.inversion.sources.source import UNLIMITED, JacobianSource, Usage
from bgapest.inversion.sources.spending import BudgetState

_OVERHEAD = 3  # runs: the start values, the noise, and the model's files at the estimate
_PLAIN_JACOBIANS = 5  # that must fit, for plain differences to be used: the fewest that the robust method usually takes

# The sizes of the Jacobians.
_FIRST_SHARE = 0.07  # of the budget, for the first
_GROWTH = 3.0  # from one to the next, once the estimate is near
_SMALL_SHARE = 0.45  # of the budget, after which the last is taken come what may
_WORTH_STARTING_OVER = 0.8  # of the rank so far: with fewer new runs, the old ones are kept

# The trials after each.
_FEWEST_TRIALS = 3
_MOST_TRIALS = 8
_TRIALS_BEFORE_REFIT = 3
_STOP = StopRule(tolerance=0.05)

# The structural fit.
_DIRECTIONS_PER_REFIT = 12  # a few smooth directions say nothing of a correlation length
_MOST_REFITS = 8
_EARLY_ERROR_REFITS = 2  # on a small Jacobian: there are so few that fitted errors must fall faster on each

_PROBE_SHARE = 0.06  # of the budget, to check the forecasts: that adds up to 3% to the estimate's error
_LINEAR = 0.02  # of the change since a Jacobian: if it was predicted as well as this, its runs are still good
_WORTH_MORE = 0.05  # of the information in the data: if less is masked, a larger budget changes little


def least_budget(problem: Problem, whole_nuggets: bool = True) -> int:
    """Give the smallest budget that has room for one Jacobian and its trials."""
    return _OVERHEAD + fewest_runs(problem, whole_nuggets) + _FEWEST_TRIALS


def differences_fit(problem: Problem, budget: int) -> bool:
    """Whether the budget has room for a whole search by plain differences."""
    return _PLAIN_JACOBIANS * (problem.prior.size + _FEWEST_TRIALS) <= budget


class BudgetedDifferences(ModelJacobians[BudgetState]):
    """The source of plain differences, for as long as the budget has room for them."""

    @property
    def runs_left(self) -> int:
        return self.state.spending.runs_left(self.settings.budget)

    def plan(self, listen: Listener) -> bool:
        self.state.spending.budget = self.settings.budget
        return True

    def measure(self, model: Model) -> None:
        """Take the differences. A step that fails is tried the opposite way, so some may take two runs."""
        spending = self.state.spending
        before = spending.spent
        super().measure(model)
        spending.size = spending.spent - before

    def has_more(self) -> bool:
        return self.runs_left > max(self.problem.prior.size, self.state.spending.size)

    def record_lines(self, linear: Linearisation) -> Iterator[str]:
        yield ""
        yield from (f" {line}" for line in self.summary_lines(linear))

    def summary_lines(self, linear: Linearisation) -> Iterator[str]:
        if self.state.stop == "spent":
            yield "More model runs would help: the fit is still improving."
        else:
            yield "More model runs would not help: the Jacobian is by plain differences."


class BudgetedDirections(JacobianSource[BudgetState]):
    """The source of Jacobians along chosen directions."""

    checks_means = True
    _has_settled = False

    @cached_property
    def jacobian(self) -> DirectionalJacobian:
        """The runs along directions, and the Jacobian that they give."""
        return DirectionalJacobian(self.problem, self.state.directions)

    @property
    def runs_left(self) -> int:
        return self.state.spending.runs_left(self.settings.budget) - self._probe_reserve

    @property
    def probe_runs(self) -> int:
        return min(self.state.spending.runs_left(self.settings.budget), MOST_PROBES)

    @property
    def noise(self) -> Array:
        return self.state.spending.noise

    def plan(self, listen: Listener) -> bool:
        state = self.state
        spending = state.spending
        spending.budget = self.settings.budget
        spending.base_values = state.values
        spending.base_simulated = state.simulated
        available = self.runs_left - self._trial_reserve
        size = self._next_size(available)
        spending.size = 0
        if size > 0:
            enough_to_start_over = max(_WORTH_STARTING_OVER * self.jacobian.rank, fewest_runs(self.problem, False))
            self.jacobian.plan(size, state.structure, afresh=not spending.was_linear and size >= enough_to_start_over)
            spending.size = self.jacobian.planned_runs
        spending.last = spending.size > available - _FEWEST_TRIALS
        return spending.size > 0

    def measure(self, model: Model) -> None:
        state = self.state
        self.jacobian.measure(DirectionRuns(self.problem, model, state), state.spending.noise)
        state.loadings, state.jacobian = self.jacobian.factors()

    def left_out(self, for_fit: bool = False) -> LeftOut:
        state = self.state
        spectra = self.jacobian.spectra(state.structure, for_fit)
        return LeftOut(spectra, state.structure, state.spending.noise**2, for_fit)

    def usage(self, model: Model) -> Usage:
        spending = self.state.spending
        most_rounds = _MOST_TRIALS
        if spending.last or not spending.size:
            most_rounds = UNLIMITED  # but for the budget
        rounds_before_refit = _TRIALS_BEFORE_REFIT
        if most_rounds == UNLIMITED:
            rounds_before_refit = min(self.runs_left // 2, rounds_before_refit)
        refits = 0
        if spending.last:
            refits = self._most_refits
        elif self.state.progress.jacobians > 1:
            refits = min(self._most_refits, 1)
        return Usage(
            _STOP,
            reuse_step=math.inf,
            most_rounds=most_rounds,
            trials_at_once=self.settings.trials_at_once,
            rounds_before_refit=rounds_before_refit,
            refits=refits,
            error_refits=_MOST_REFITS if most_rounds == UNLIMITED else _EARLY_ERROR_REFITS,
            is_approximate=True,
        )

    def review(self, linear: Linearisation, has_settled: bool) -> None:
        """See how well the Jacobian predicted the change that its steps made."""
        state = self.state
        spending = state.spending
        forward = self.problem.transform.forward
        errors = self.problem.errors.at(state.structure)
        moved = change(spending.base_simulated, state.simulated)
        missed = moved - linear.jacobian.apply(forward(state.values) - forward(spending.base_values))
        is_at_minimum = _STOP.is_reached(state.progress.predicted_gain)
        spending.was_linear = is_at_minimum and errors.norm(missed) <= _LINEAR * errors.norm(moved)
        self._has_settled = has_settled

    def has_more(self) -> bool:
        spending = self.state.spending
        if spending.was_linear and self.jacobian.is_complete and self._has_settled:
            return False
        return spending.size > 0 and not spending.last and self.runs_left > self._trial_reserve

    def findings(self, linear: Linearisation) -> list[Finding]:
        state = self.state
        remedy = "raise --budget and --resume"
        found = probe_findings(self.problem, state.probes, remedy)
        if state.probes.count is not None and state.probes.count < self._probe_reserve:
            found = probe_findings(self.problem, state.probes, FAILED_PROBES)
        if state.stop not in ("spent", "stalled"):
            found += masked_misfit(self.problem, linear, state.simulated, "budget", remedy)
        if self.problem.structure.free_thetas and not self._most_refits:
            text = f"the structural parameters are not fitted, which takes {_DIRECTIONS_PER_REFIT} directions or more"
            found.append(Finding("structure held", f"{text}; {remedy}"))
        if state.directions.lost:
            text = f"{state.directions.lost} direction(s) are left out, since their runs failed or were outliers"
            found.append(Finding("lost directions", text))
        return found

    def record_lines(self, linear: Linearisation) -> Iterator[str]:
        yield ""
        yield from (f" {line}" for line in self.summary_lines(linear))
        yield ""
        yield " Directions in the last Jacobian :-"
        for association, count in zip(self.problem.prior.associations, self.state.directions.counts):
            yield f"    Beta association {association.label}: {count}"

    def summary_lines(self, linear: Linearisation) -> Iterator[str]:
        if self.state.stop == "spent":
            yield "More model runs would help: the fit is still improving."
        elif self.state.stop == "stalled":
            yield "More model runs are unlikely to help: the search has stalled."
        elif self.jacobian.is_complete:
            yield "More model runs would not help: the Jacobian covers every direction."
        else:
            masked = masked_share(self.problem, linear)
            verdict = "would change little"
            if masked > _WORTH_MORE:
                verdict = "would help"
            reason = f"the directions left out mask {masked:.0%} of the information in the data"
            yield f"More model runs {verdict}: {reason}."

    def _next_size(self, available: int) -> int:
        """Give the runs for the next Jacobian.

        Small ones bring the estimate near, and are repeated while it is still far. The last takes all that is
        `available`.
        """
        state = self.state
        budget = self.settings.budget - self._probe_reserve
        parameters = self.problem.prior.size
        size = state.spending.size
        is_near = state.progress.predicted_gain < len(self.problem.observed.used)
        if not state.progress.jacobians:
            size = max(round(_FIRST_SHARE * budget), fewest_runs(self.problem, False) + 2)
        elif is_near:
            size = round(_GROWTH * size)
        size = min(size, parameters)
        left_after = available - size - _MOST_TRIALS // 2
        is_early = state.spending.spent + size <= _SMALL_SHARE * budget or left_after >= parameters
        if state.control.slow_steps:  # a small one is enough to see whether the search has stalled
            is_early = True
        if is_early and left_after >= size:
            return size
        return available

    @property
    def _trial_reserve(self) -> int:
        """The runs for the trials after the last Jacobian: a twentieth of the budget, and never over an eighth."""
        budget = self.settings.budget
        rounds = min(max(budget // 20, _FEWEST_TRIALS), _MOST_TRIALS)
        runs = rounds * math.sqrt(self.settings.trials_at_once)  # wider rounds need fewer of them
        return int(min(runs, max(budget // 8, _FEWEST_TRIALS)))

    @cached_property
    def _probe_reserve(self) -> int:
        """The runs that are kept back to check the forecasts. They get any that the trials leave over, too."""
        budget = self.settings.budget
        if not len(forecasts_of(self.problem)) or budget < least_budget(self.problem) + 4 * FEWEST_PROBES:
            return 0
        return min(max(round(_PROBE_SHARE * budget), FEWEST_PROBES), ENOUGH_PROBES)

    @property
    def _most_refits(self) -> int:
        """The number of structural fits that the Jacobian has enough directions for."""
        if not self.problem.structure.free_thetas:
            return 0
        if self.jacobian.is_complete:
            return _MOST_REFITS
        return min(self.jacobian.rank // _DIRECTIONS_PER_REFIT, _MOST_REFITS)
