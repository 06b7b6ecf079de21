"""The search: damped steps that never raise the objective, with the structure refitted on the way.

It is the one loop behind the robust method, --rank and --budget. They differ only in where their Jacobians come from
(`sources/`), and each source says how its Jacobians are to be used. The phases are

    start -> plan -> linearise -> approach -> refit -> step, step, ... -> plan again, or assess.

The first whole Jacobian goes to `probe` in place of `approach` and `refit`. A model that is a matrix, with no
transform, goes from `linearise` to `solve` and `assess`.
"""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure
from bgapest.core.events import Finding, Iteration, Notice, Refit
from bgapest.core.forward_model import Outcome, Run, outcomes_of, simulate
from bgapest.inversion.adjusting import begin_adjusting
from bgapest.inversion.cokriging import standard_errors
from bgapest.inversion.jacobian import FactoredJacobian
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.mean_check import check_means_are_bounded, check_means_are_seen, probe_means
from bgapest.inversion.method import Method, Stop
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.search.broyden import Broyden, corrected
from bgapest.inversion.search.damping import DampingRule, Marquardt, Nielsen, NowakCirpka
from bgapest.inversion.search.descent import Descent, Position, StepLimit, Trial
from bgapest.inversion.search.objective import EstimateObjective, step_scale
from bgapest.inversion.search.point import Point
from bgapest.inversion.search.refit import StructureFit
from bgapest.inversion.search.state import Corrections, Probes, Progress
from bgapest.inversion.search.stop_rule import slow_steps_after
from bgapest.inversion.solvers import posterior_of, step_posterior
from bgapest.inversion.sources.forecast_probes import forecasts_of, probe_forecasts
from bgapest.inversion.sources.source import JacobianSource, SomeSearchState, Usage
from bgapest.inversion.state import linearised

_MOST_REFITS = 10  # on one Jacobian: together they reach 10^14
_MOST_LINEAR_REFITS = 40  # fitted errors start large, and take about ten
_FAR_GAIN = 10  # in phi, for each observation: the residuals are then over four times their error
_LONGEST_WAIT = 4  # Jacobians; a fit that is still far off by then may be so because of the structure
_STRAIGHT_JACOBIANS = 5  # most searches end by then; one that does not is likely to be in a curved valley
_FAIR_TRIAL = 3  # rounds: by then the damping has risen 16-fold
_WILD_RATIO = -10  # a trial that loses ten times its predicted gain would spoil the Jacobian
_NOISE = 1e-3  # of the tolerance: the rise of phi that the model's last digits may cause
_NOTABLE_LOSS = 0.5  # in phi: that of moving one observation by its error


class Search(Method[SomeSearchState]):
    """The base of the methods that take damped steps. A subclass chooses the source of its Jacobians."""

    stops: ClassVar = {
        "converged": Stop("no further gain is predicted", converged=True),
        "limit": Stop("it_max_jacobians was reached", converged=False),
        "stalled": Stop("the search stalled", converged=False),
        "solved": Stop("the linear problem is solved", converged=True),
        "unsettled": Stop("the fit of the structure has not settled", converged=False),
        "spent": Stop("the budget was spent before phi converged", converged=False),
    }

    @abstractmethod
    def new_source(self) -> JacobianSource[Any]:
        """Make the source of the Jacobians."""

    @cached_property
    def source(self) -> JacobianSource[Any]:
        """The source of the Jacobians. It is first asked for after `start`."""
        return self.new_source()

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state.pop("source", None)
        return state

    @property
    def active_bounds(self) -> Array:
        return self.state.point.active_bounds

    def posterior(self) -> Posterior:
        """Give the posterior under the whole prior, even if the steps kept to a part of it."""
        if self.source.searched is self.problem:
            return posterior_of(self.linear)
        self._linear = None  # free its products first
        return posterior_of(linearised(self.problem, self.state))

    def drift_coefficients(self) -> tuple[Array, Array]:
        return self.state.point.beta, self.state.ending.beta_errors

    def _log_structure_errors(self) -> Array:
        return self.state.ending.log_structure_errors

    def reopen(self) -> None:
        if self.state.stop == "limit" and self.state.progress.jacobians < self.settings.it_max_jacobians:
            self._carry_on()

    def start(self) -> str:
        """Run the model at the start values."""
        problem = self.problem
        self._run_start_values()
        estimate = problem.transform.forward(problem.start)
        count = len(problem.prior.associations)
        point = Point(estimate, problem.drift.fit(estimate), np.zeros(count))
        if problem.is_linear:  # its one step does not depend on where it starts
            point = replace(point, estimate=problem.drift.apply(point.beta))
        self.state.point = point.remeasured(problem.prior.at(self.state.structure), problem.drift, range(count))
        return "plan"

    def plan(self) -> str:
        """Have the source choose its next runs. If it has none, the steps go on with the last Jacobian."""
        self._linear = None
        errors = self.problem.errors
        if errors.adapts and not errors.adjustments:
            self.state.structure = begin_adjusting(errors, self.state.structure, self.state.simulated)
        progress = self.state.progress
        self.state.progress = Progress(
            progress.jacobians, predicted_gain=progress.predicted_gain, refit_gain=progress.refit_gain
        )
        if self.source.plan(self.listen):
            return "linearise"
        return "approach"

    def linearise(self) -> str:
        """Take a new Jacobian at the estimate."""
        progress = self.state.progress
        self._forget_jacobian()
        self.source.measure(self.model)
        self.source.update_left_out()
        self._update_offset()
        self._check_jacobian()
        progress.jacobians += 1
        progress.refit_gain = None
        if progress.jacobians == 1:
            check_means_are_bounded(self.linear)
        if self.source.checks_means:
            return "approach"
        check_means_are_seen(self.linear)
        if self.problem.is_linear:
            return "solve"
        if progress.jacobians == 1:
            return "probe"
        return "approach"

    def solve(self) -> str:
        """Solve a linear problem: fit the structure until it settles, and take the one undamped step."""
        fit = self._structure_fit
        while not fit.has_settled and self.state.progress.refits_on_jacobian < _MOST_LINEAR_REFITS:
            self._fit_structure(with_thetas=bool(self.problem.structure.free_thetas))
        point = self._descent().gauss_newton
        values = self.problem.writable(point.estimate, self.model)
        self._move_to(Position(point, values, simulate(self.model, values, "the estimate")))
        self.state.ending.verdict = "solved" if fit.has_settled else "unsettled"
        return "assess"

    def probe(self) -> str:
        """Check that the observations really respond to each unknown mean."""
        probe_means(self.linear, self.model, self.state.values, self.state.simulated, self._is_differenced)
        if self.problem.errors.adapts:
            self._fit_structure(with_thetas=False)
        return "step"

    def approach(self) -> str:
        """Take the first steps on this Jacobian, if any are due before the refit: far from the data, a fit is wild."""
        usage = self._usage
        if not (usage.refits or self.problem.errors.adapts):
            return "step"
        while self.state.progress.rounds_on_jacobian < usage.rounds_before_refit:
            if self._take_step(self._descent(), usage.rounds_before_refit) is None:
                break
        return "refit"

    def refit(self) -> str:
        """Fit the structural parameters on this Jacobian. What it leaves out depends on them, so it may take a few."""
        usage = self._usage
        with_thetas = bool(usage.refits) and not self._fit_can_wait()
        refits = usage.refits * with_thetas
        if self.problem.errors.adapts:
            refits = max(refits, usage.error_refits)
        for number in range(refits):
            self._fit_structure(with_thetas and number < usage.refits)
            if self._structure_fit.has_settled:
                break
        return "step"

    def step(self) -> str:
        """Take one step that lowers the objective, or find that this Jacobian leads to none."""
        progress = self.state.progress
        usage = self._usage
        descent = self._descent()
        is_reused = progress.steps_on_jacobian > 0
        is_conclusive = not (is_reused or usage.is_approximate)
        progress.predicted_gain = descent.predicted_gain
        if usage.stop.is_reached(progress.predicted_gain, is_reused):
            if is_conclusive:
                return self._at_minimum(descent)
            return self._leave_jacobian()

        before = descent.phi
        taken = self._take_step(descent, usage.most_rounds)
        if taken is None:
            if is_conclusive:
                return self._conclude("stalled" if self.source.runs_left > 0 else "spent")
            return self._leave_jacobian()
        if usage.is_approximate:
            return "step"

        was_blocked = descent.obstacle is not None
        is_slow = usage.stop.is_slow(before - descent.phi, progress.predicted_gain, was_blocked)
        control = self.state.control
        if not is_reused:
            control.slow_steps = slow_steps_after(control.slow_steps, is_slow)
        if usage.stop.has_stalled(control.slow_steps, was_blocked):
            return self._conclude("stalled")
        if is_slow or taken.size > usage.reuse_step or progress.steps_on_jacobian >= usage.most_steps:
            return self._leave_jacobian()
        self._update_offset()
        return "step"

    def assess(self) -> str:
        """Work out the standard errors, check the forecasts, and end the run."""
        state = self.state
        if not state.iterations:  # no step was ever taken
            self._record_iteration()
        if self.problem.structure.free:
            state.ending.log_structure_errors = self._structure_fit.log_errors(self.linear)
        state.ending.beta_errors = standard_errors(
            step_posterior(self.linear, self.problem.drift.precision).system.mean
        )
        self._probe_forecasts()
        self.source.check(self.linear, self.model)
        state.stop = state.ending.verdict
        return "assess"

    def _probe_forecasts(self) -> None:
        """Measure the forecasts' response to what the Jacobian leaves out, if there are forecasts and it does."""
        state = self.state
        state.probes = Probes()
        if state.left_out.factor.size and len(forecasts_of(self.problem)):
            probe_forecasts(self.posterior(), self.model, state, self.source.probe_runs, self.source.noise)
            self._linear = None

    def _fit_can_wait(self) -> bool:
        """Whether the structural fit is dear, and the estimate still so far off that it would have to be redone."""
        is_dear = self._structure_fit.is_dear(self.linear)
        if not is_dear or self._usage.is_approximate or self.state.progress.jacobians > _LONGEST_WAIT:
            return False
        return self._descent().predicted_gain > _FAR_GAIN * len(self.problem.observed.used)

    def _at_minimum(self, descent: Descent) -> str:
        """End the search, since a new Jacobian promises no gain. But if the structure still moves, fit it again."""
        if self._structure_fit.has_settled:
            self._take_last_step(descent)
            return self._conclude("converged")
        if self.state.progress.refits_on_jacobian < _MOST_REFITS:
            return "refit"
        return self._leave_jacobian()

    def _take_step(self, descent: Descent, most_rounds: int) -> Trial | None:
        """Damp until a trial lowers the objective, and move there. Give that trial, or None if there is none."""
        control = self.state.control
        if self.settings.damping == "nowak-cirpka" and not control.handed_over:
            if not control.slow_steps:
                rule = NowakCirpka(control, self.settings.damping_alpha, self.settings.damping_gamma)
                if taken := self._try_rounds(descent, rule, most_rounds):
                    return taken
            self.listen(Notice("Nowak and Cirpka's step has stalled; damping in the prior's metric takes over"))
            control.handed_over = True
            control.damping = 1.0
        if self._usage.is_approximate:
            return self._try_rounds(descent, Marquardt(control), most_rounds)
        is_reused = self.state.progress.steps_on_jacobian > 0
        return self._try_rounds(descent, Nielsen(control, is_reused, self._usage.reuse_step), most_rounds)

    def _try_rounds(self, descent: Descent, rule: DampingRule, most_rounds: int) -> Trial | None:
        """Run rounds of trials until one succeeds, or until another is not possible or not worth its runs."""
        state = self.state
        progress = state.progress
        usage = self._usage
        before = descent.phi
        taken = None
        while taken is None:
            progress.predicted_gain = descent.predicted_gain
            if usage.stop.is_reached(progress.predicted_gain) or progress.rounds_on_jacobian >= most_rounds:
                break
            trials = descent.propose(rule, min(usage.trials_at_once, self.source.runs_left))
            if not trials:
                rule.give_up()
                break
            progress.rounds_on_jacobian += 1
            labels = [f"damping {trial.damping:.2g}" for trial in trials]
            outcomes = self._run_trials([trial.values for trial in trials], labels)
            # A trial that fell short is tried once more, corrected for the model's curvature.
            if self._may_bend and (bent := descent.bent(rule, trials[-1], outcomes[-1])):
                trials.append(bent)
                outcomes += self._run_trials([bent.values], [f"{labels[-1]}, bent"])
            taken = descent.judge(rule, trials, outcomes)

        self._linear = descent.linear
        state.corrections = state.corrections.extended(descent.corrections)
        self._note_obstacle(descent.obstacle)
        if taken:
            progress.steps_on_jacobian += 1
            progress.gain_on_jacobian += before - descent.phi
            self._move_to(descent.position)
        return taken

    def _take_last_step(self, descent: Descent) -> None:
        """Try the undamped step. Within the noise of the model's digits, it is the better answer."""
        if self.source.runs_left <= 0:
            return
        point = descent.gauss_newton
        try:
            values = descent.objective.values(point)
        except ModelFailure:
            return
        outcome: Outcome = self.state.simulated
        if not np.array_equal(values, self.state.values):
            (outcome,) = self._run_trials([values], ["the last step"])
        if isinstance(outcome, ModelFailure):
            return
        if descent.phi_at(point, outcome) < descent.phi + _NOISE * self._usage.stop.tolerance:
            self._move_to(Position(point, values, outcome))

    def _run_trials(self, trials: Sequence[Array], labels: Sequence[str]) -> list[Outcome]:
        """Run the model at each trial's physical values, side by side."""
        number = len(self.state.iterations) + 1
        runs = [Run(values, f"iteration 1_{number} ({label})") for values, label in zip(trials, labels)]
        outcomes = outcomes_of(self.model, runs)
        for values, outcome in zip(trials, outcomes):
            if not isinstance(outcome, ModelFailure):
                self._check_response(values, outcome)
        return outcomes

    def _note_obstacle(self, obstacle: Finding | None) -> None:
        if not (self._usage.is_approximate and self.state.progress.was_blocked):
            self.state.ending.obstacle = None
        if obstacle:
            self.state.progress.was_blocked = True
            self._warn("failed step", f"a trial step failed, and is shortened: {obstacle.text}")
            self.state.ending.obstacle = Finding(obstacle.kind, obstacle.text.splitlines()[0])

    def _move_to(self, position: Position) -> None:
        self.state.point = position.point
        self.state.values = position.values
        self.state.simulated = position.simulated
        self._record_iteration()

    def _record_iteration(self) -> None:
        """Add the estimate to the history. Its misfit there leaves out the errors that the Jacobian adds."""
        state = self.state
        misfit = self.problem.errors.at(state.structure).misfit(state.simulated)
        regularisation = state.point.regularisation(self.linear.prior, self.problem.drift)
        self._record(Iteration(1, len(state.iterations) + 1, misfit, regularisation))

    def _fit_structure(self, with_thetas: bool) -> None:
        """Refit the errors, and the thetas too if asked. The history shows only the thetas and sig."""
        state = self.state
        self._update_offset()
        self._linear = self._structure_fit.refit(self.linear, with_thetas)
        if not self.problem.structure.free_thetas:
            return
        if with_thetas:
            self._record(Refit(self.problem.structure.without_groups(state.structure), converged=False))
        elif not self._usage.is_approximate:
            state.progress.refit_gain = None  # the thetas have yet to be fitted on this Jacobian

    def _leave_jacobian(self) -> str:
        """Go on to the next Jacobian, or end the search if there is to be none."""
        state = self.state
        jacobian = self.linear.jacobian
        if isinstance(jacobian, FactoredJacobian):  # the limits rest on the Jacobian as it was measured
            state.corrections = Corrections()
            self._linear = self.linear.with_jacobian(jacobian.with_loadings(state.loadings))
            self._update_offset()
        self.source.review(self.linear, self._structure_fit.has_settled)
        if self._usage.is_approximate and self._approximation_has_stalled():
            return self._conclude("stalled")
        if not self.source.has_more():
            return self._conclude("spent")
        if state.progress.jacobians >= self.settings.it_max_jacobians:
            return self._conclude("limit")
        return "plan"

    def _approximation_has_stalled(self) -> bool:
        """Judge all the steps on an approximate Jacobian as one, since a single miss of it shows little."""
        progress = self.state.progress
        is_tried = progress.rounds_on_jacobian >= _FAIR_TRIAL and progress.predicted_gain >= self._close_enough
        stop = self._usage.stop
        is_slow = is_tried and stop.is_slow(progress.gain_on_jacobian, progress.predicted_gain, progress.was_blocked)
        control = self.state.control
        control.slow_steps = slow_steps_after(control.slow_steps, is_slow, keeps_count=progress.was_blocked)
        return is_slow and stop.has_stalled(
            control.slow_steps, progress.was_blocked, is_last=not self.source.has_more()
        )

    def _conclude(self, verdict: str) -> str:
        """End the search, for the reason that is this key of `stops`."""
        ending = self.state.ending
        if verdict == "spent" and self._gain_left < self._close_enough:
            verdict = "converged"
        ending.verdict = verdict
        if verdict != "stalled":
            ending.obstacle = None
        ending.obstacle = self._rounding_obstacle() or ending.obstacle
        return "assess"

    def _rounding_obstacle(self) -> Finding | None:
        """See whether the templates' rounding has held the search back."""
        notable = _NOTABLE_LOSS
        if self.state.ending.verdict == "stalled":
            notable = min(notable, 0.01 * self.state.progress.predicted_gain)
        wanted = self._descent().gauss_newton.estimate
        with suppress(ModelFailure):
            lost = self.problem.transform.forward(self.problem.writable(wanted, self.model)) - wanted
            if self.linear.errors.norm(self.linear.jacobian.apply(lost)) ** 2 / 2 > notable:
                worst = int(np.abs(lost).argmax())
                text = f"part of the step is lost to rounding, as for {self.model.field_of(worst)}"
                return Finding("rounding", f"{text}; {self.model.more_digits(worst)}")
        return None

    def _descent(self) -> Descent:
        """Make the descent from the present estimate."""
        state = self.state
        position = Position(state.point, state.values, state.simulated)
        limit = StepLimit(step_scale(self.problem, state), self.settings.step_limit)
        broyden = None
        if self._usage.is_approximate:
            broyden = Broyden(self.linear, _WILD_RATIO)
        return Descent(EstimateObjective(self.problem, self.model), self.linear, position, limit, broyden)

    def _carry_on(self) -> None:
        """Take a finished search further."""
        self.state.stop = ""
        self.state.phase = "plan"

    def _linearised(self) -> Linearisation:
        linear = linearised(self.source.searched, self.state)
        return linear.with_jacobian(corrected(linear.jacobian, self.state.corrections.listed()))

    @property
    def _usage(self) -> Usage:
        return self.source.usage(self.model)

    @property
    def _may_bend(self) -> bool:
        """Whether a poor trial is to be followed by one that allows for the model's curvature."""
        is_slow_going = self.state.progress.jacobians > _STRAIGHT_JACOBIANS
        return is_slow_going and not self._usage.is_approximate and self.source.runs_left > 0

    @property
    def _structure_fit(self) -> StructureFit:
        return StructureFit(self.source, self._usage.stop.tolerance)

    @property
    def _gain_left(self) -> float:
        """What the search could still gain. Errors that are still falling would hide that from the predicted gain."""
        progress = self.state.progress
        if not self.problem.errors.adapts:
            return progress.predicted_gain
        return progress.predicted_gain + (progress.refit_gain or 0.0)

    @property
    def _close_enough(self) -> float:
        """A gain in phi that is small beside the chance scatter of phi, whose sd is the root of n / 2."""
        return max(0.5, 0.25 * len(self.problem.observed.used) ** 0.5)

    @property
    def _is_differenced(self) -> bool:
        return self.model.is_differenced and self.source.is_models_own
