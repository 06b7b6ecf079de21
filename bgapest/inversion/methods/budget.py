"""The method behind `--budget N`: the best estimate and honest limits from at most N runs of the model.

It takes a few Jacobians of growing rank, and spends most of the budget on the last (`inversion/survey.py`). What each
leaves out counts as error (`inversion/left_out.py`). After each come some Levenberg-Marquardt trials, and every trial
corrects the Jacobian by Broyden's update. A case so small that plain differences fit gets the robust method.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bgapest.core.arrays import Array, nothing
from bgapest.core.errors import ModelFailure
from bgapest.core.events import Finding, Listener
from bgapest.core.forward_model import Model, Outcome, Run
from bgapest.core.no_data import change
from bgapest.core.options import COUNT, Option, between
from bgapest.core.settings import Settings
from bgapest.inversion.broyden import Broyden
from bgapest.inversion.direction_runs import DirectionRuns
from bgapest.inversion.jacobian_checks import dead_associations
from bgapest.inversion.levenberg_marquardt import Point, Stepper
from bgapest.inversion.method import Cost, Stop
from bgapest.inversion.methods.robust import Robust, RobustState
from bgapest.inversion.problem import Problem
from bgapest.inversion.reml import Reml
from bgapest.inversion.survey import Soundings, Survey, fewest_runs
from bgapest.prior.variograms import NUGGET

_OVERHEAD = 3  # runs: the start values, the noise, and the model's files at the estimate
_FEWEST_TRIALS, _MOST_TRIALS = 3, 8  # after each Jacobian
_PLAIN_JACOBIANS = 5  # that must fit, for plain differences to be used
_QUIET = 1e-4  # noise, over derinc times the values: with more, such differences are too short
_DIRECTIONS_PER_REFIT = 12
_FAR_OFF = 10  # errors (RMS)
_FIRST_SHARE, _GROWTH = 0.07, 3.0
_SMALL_SHARE = 0.45  # of the budget, after which the last Jacobian is taken come what may
_TRIALS_BEFORE_REFIT, _LAST_REFITS = 3, 8
_REFIT_REACH = math.log(2)  # short, since what is left out is held meanwhile
_ENOUGH_GAIN = 0.05
_LINEAR = 0.02  # of the change since a Jacobian: if it was predicted as well as this, its runs still hold
_WORTH_MORE = 0.05  # of the information in the data
_REUSED = ("step_limit", "it_max_jacobians")


@dataclass
class Spending:
    spent: int = 0  # model runs, retries aside
    budget: int = 0  # that the search was last planned for
    plain: bool = False  # takes plain differences
    size: int = 0  # the runs for the last Jacobian
    last: bool = False  # it was to be the last
    holds: bool = False  # the model has proved linear since it was taken
    noise: Array = field(default_factory=nothing)  # (n,) the sd of the model's


@dataclass
class BudgetState(RobustState):
    spending: Spending = field(default_factory=Spending)
    soundings: Soundings = field(default_factory=Soundings)


class Budget(Robust[BudgetState]):
    """The phases: start, then prepare, survey and descend for each Jacobian, and at last assess."""

    name, variant_of, selected_by = "budget", "robust", "budget"
    summary = "The best estimate that a given number of model runs allows, with no Jacobian from the user."
    options = (
        Option("budget", COUNT, "none", "Make at most this many model runs, retries aside. Implies robust."),
        Option("trials_at_once", between(1, 16), 1, "With a budget: try this many steps side by side. That is sooner "
               "done on many workers, but takes more of the budget."),
        *(option for option in Robust.options if option.name in _REUSED),
    )  # fmt: skip
    state_type = BudgetState
    limit = "budget"
    own_jacobian = True
    stops: ClassVar = Robust.stops | {"spent": Stop("the budget was spent before phi converged", converged=False)}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name != "_survey"}

    @classmethod
    def refusal(cls, problem: Problem, settings: Settings) -> str:
        least, without = (least_budget(problem, whole_nuggets) for whole_nuggets in (True, False))
        if settings.budget >= least:
            return ""
        text = f"a budget of {settings.budget} model runs is too small; the least that would serve is {least}"
        if least > without:
            size = sum(len(block.members) for block in problem.prior.blocks if block.variogram is NUGGET)
            text += (
                f". A nugget has no leading components, so its {size} parameters take a run each. Give them "
                "coordinates and a variogram, or fix or tie some"
            )
        return text

    @classmethod
    def header_lines(cls, settings: Settings) -> Iterator[str]:
        yield from ("", " Robust method under a budget (the limits on inner and outer iterations do not apply):-")
        yield from (f"    {option.name}: {getattr(settings, option.name)}" for option in cls.options)

    @classmethod
    def cost(cls, problem: Problem, settings: Settings, differences: int) -> Cost:
        rank = 0 if _differences_fit(problem, settings.budget) else min(settings.budget, problem.prior.size)
        serial = min(settings.budget // 15 + 1, settings.budget)
        return Cost(settings.budget - serial, serial, 1, 1, 2**27 * bool(rank), rank, settings.budget)

    def run(self, model: Model, listen: Listener, save: Callable[[BudgetState], None]) -> None:
        super().run(_Counted(model, self.state.spending), listen, save)

    def reopen(self) -> None:
        state, spending = self.state, self.state.spending
        complete = state.stop == "converged" and (spending.plain or self._survey.rank >= self.problem.prior.size)
        raised = state.stop == "limit" and state.progress.jacobians < self.settings.it_max_jacobians
        if raised or (state.stop and self.settings.budget > spending.budget and not complete):
            state.stop, state.phase = "", "prepare"

    def findings(self) -> list[Finding]:
        found, lost = super().findings(), self.state.soundings.lost
        if self.state.stop == "spent":
            gain = self.state.progress.predicted_gain
            text = f"the budget is spent, but phi should fall by another {gain:.3g}, so trust neither the estimate nor"
            found.append(Finding("spent", f"{text} its limits yet; raise --budget and --resume"))
        elif self.state.left_out and self._masked > 0.5 and (off := self._rms_residual) > _FAR_OFF:
            text = f"the budget is too small to fit the data: the residuals are {off:.3g} x their error"
            found.append(Finding("small budget", f"{text}; raise --budget and --resume"))
        if len(self.problem.structure.free) and not (self.state.spending.plain or self._refits):
            text = f"the structural parameters are not fitted, which takes {_DIRECTIONS_PER_REFIT} directions or more"
            found.append(Finding("structure held", f"{text}; raise --budget and --resume"))
        if lost:
            text = f"{lost} direction(s) are left out, since their runs failed or gave a change beyond belief"
            found.append(Finding("lost directions", text))
        return found

    def record_lines(self, labels: Sequence[int]) -> Iterator[str]:
        yield from super().record_lines(labels)
        yield from ("", f" {self._outlook()}")
        if not self.state.spending.plain:
            yield from ("", " Directions in the last Jacobian :-")
            yield from (f"    Beta association {n}: {count}" for n, count in zip(labels, self.state.soundings.counts))

    def summary_lines(self) -> Iterator[str]:
        yield from (*super().summary_lines(), self._outlook())

    def start(self) -> str:
        state, following = self.state, super().start()
        self._measure_prior_terms(range(len(self.problem.prior.blocks)))
        spending, problem, sig = state.spending, self.problem, state.structure[-1]
        fits, spare = (
            _differences_fit(problem, self.settings.budget),
            self.settings.budget >= 2 * least_budget(problem, False),
        )
        spending.noise, state.simulated, moved = self._runs().noise(sig, spare or fits, always=fits)
        sizes = np.abs(state.simulated) + np.abs(problem.observed.values)
        noise, size = (np.linalg.norm(problem.observed.whiten(one)) for one in (spending.noise, sizes))
        spending.plain = bool(fits and moved and noise <= _QUIET * np.abs(problem.derinc).min() * size)
        return following

    def prepare(self) -> str:
        """Choose the directions. They are saved before the runs begin, so that a resumed job has the same ones."""
        state, spending = self.state, self.state.spending
        spending.budget = self.settings.budget
        if spending.plain:
            return "linearise" if self._left > self.problem.prior.size else self._finish()
        free, rank = self._left - self._reserve, self._survey.rank
        size = self._next_size(free)
        afresh = not spending.holds and size >= max(0.8 * rank, fewest_runs(self.problem, False))
        spending.size = self._survey.plan(size, state.structure, afresh) if size > 0 else 0
        spending.last = spending.size > free - _FEWEST_TRIALS
        return "survey" if spending.size else "descend"

    def survey(self) -> str:
        state = self.state
        self._forget_jacobian()
        self._survey.measure(self._runs(), state.structure, state.spending.noise)
        state.jacobian, state.loadings = self._survey.jacobian()
        state.left_out = self._survey.left_out(state.structure, state.spending.noise)
        state.anchor = self.linear.apply(self.estimate) - state.simulated
        state.progress.jacobians += 1
        if not state.iterations:
            self._warn("dead", dead_associations(self.linear))
        return "descend"

    def descend(self) -> str:
        """Refit the structure, and take trial steps on this Jacobian until little is left to gain."""
        state, spending = self.state, self.state.spending
        self.linear.cross(state.structure)
        origin, simulated, measured = self.estimate, state.simulated, state.loadings
        trials = self._left if spending.last or not spending.size else _MOST_TRIALS
        if self._refits and (state.progress.jacobians > 1 or spending.last):
            trials -= self._step_on(min(trials // 2, _TRIALS_BEFORE_REFIT))  # far from the data, the fit would be wild
            for _ in range(self._refits if spending.last else 1):  # what is left out depends on the structure too
                self.refit()
                state.left_out = self._survey.left_out(state.structure, spending.noise)
                widened = self.problem.widened(state.left_out, state.structure[-1])
                self._linear = self.linear.reloaded(widened, self.linear.loadings)
                if not self._structure_moves:
                    break
        self._step_on(trials)
        converged = self._gain() < _ENOUGH_GAIN
        self._linear = self.linear.reloaded(self.linear.problem, measured)  # the limits rest on it as it was measured
        whiten = self.problem.observed.whiten
        moved = change(simulated, state.simulated)
        missed = np.linalg.norm(whiten(moved - self.linear.apply(self.estimate - origin)))
        spending.holds = bool(missed <= _LINEAR * np.linalg.norm(whiten(moved)) and converged)
        state.anchor = self.linear.apply(self.estimate) - state.simulated
        complete = spending.holds and self._survey.rank >= self.problem.prior.size and not self._structure_moves
        more = self._left > self._reserve and state.progress.jacobians < self.settings.it_max_jacobians
        return "prepare" if spending.size and more and not (complete or spending.last) else self._finish()

    def _step_on(self, most: int) -> int:
        """Returns the number of rounds of trials that it took."""
        broyden = Broyden(self.linear, self.state.structure)
        for done in range(most):
            if not (self._gain() >= _ENOUGH_GAIN and self._try_steps(broyden)):
                return done
        return max(most, 0)

    def _fitted_structure(self) -> tuple[Array, float]:
        return Reml(self.linear, self._data).fit(self.state.structure, _REFIT_REACH)

    def _finish(self) -> str:
        state = self.state
        state.ending.verdict = "converged" if state.progress.predicted_gain < self._close_enough else "spent"
        if state.progress.jacobians >= self.settings.it_max_jacobians and self._left > self._reserve:
            state.ending.verdict = "limit"
        state.ending.obstacle = None
        return "assess"

    def _next_size(self, free: int) -> int:
        """Small Jacobians bring the estimate near, and are repeated while it is still far. The last takes the rest."""
        state, size = self.state, self.state.spending.size
        if not state.progress.jacobians:
            size = max(round(_FIRST_SHARE * self.settings.budget), fewest_runs(self.problem, False) + 2)
        elif state.progress.predicted_gain < len(self.problem.observed.used):
            size = round(_GROWTH * size)
        size = min(size, self.problem.prior.size)
        rest = free - size - _MOST_TRIALS // 2
        small = state.spending.spent + size <= _SMALL_SHARE * self.settings.budget or rest >= self.problem.prior.size
        return size if small and rest >= size else free

    def _gain(self) -> float:
        stepper = self._stepper()
        self.state.progress.predicted_gain = stepper.predicted(stepper.point) - stepper.predicted(
            stepper.levenberg_marquardt(0)
        )
        return self.state.progress.predicted_gain

    def _try_steps(self, broyden: Broyden) -> bool:
        """One round of trials, side by side. Returns False if there is no more to try."""
        state, control, stepper = self.state, self.state.control, self._stepper()
        trials = list(self._trials(stepper, min(self.settings.trials_at_once, self._left)))
        runs = [Run(values, f"iteration 1_{len(state.iterations) + 1} (damping {d:.2g})") for d, _, values in trials]
        outcomes, before = dict(self.model.evaluate(runs, len(runs), "")), self._objective(state.point, state.simulated)
        origin, best = self.estimate, None
        for position, (damping, point, values) in enumerate(trials):
            if isinstance(outcome := outcomes[position], ModelFailure):
                self._warn("failed step", f"a trial step failed, and is shortened: {outcome}")
                continue
            gain = before - self._objective(point, outcome)
            ratio = gain / max(stepper.predicted(stepper.point) - stepper.predicted(point), 1e-300)
            if ratio > -10:  # a wilder result would spoil the Jacobian
                step = self.problem.transform.forward(values) - origin
                self._linear = broyden.updated(self.linear, step, change(state.simulated, outcome))
            if gain > (best[0] if best else 0):
                best = gain, ratio, damping, point, values, outcome
        if best:
            _, ratio, damping, state.point, state.values, state.simulated = best
            control.damping = damping * (0.1 if ratio > 0.75 else 0.5 if ratio > 0.25 else 2)
            control.limit_factor = min(4 * control.limit_factor, 1e12) if abs(ratio - 1) < 0.05 else 1.0
            self._note_iteration()
        elif trials:
            control.damping = max(4 * trials[-1][0], 1.0)
        state.anchor = self.linear.apply(self.estimate) - state.simulated
        return bool(trials)

    def _trials(self, stepper: Stepper, count: int) -> Iterator[tuple[float, Point, Array]]:
        """Each one's damping, point and physical values, from the longest step that is allowed."""
        damping, scale = self.state.control.damping, self._step_scale()
        while count and damping < 1e30:
            point = stepper.levenberg_marquardt(damping)
            size = np.abs((point.estimate - stepper.point.estimate) / scale).max() / self.settings.step_limit
            if size <= 1:
                try:
                    values = self.problem.writable(point.estimate, self.model)
                except ModelFailure:
                    size = 2
                else:
                    if np.array_equal(values, self.state.values):
                        return
                    yield damping, point, values
                    count, size = count - 1, 2
            damping = max(max(size**2, 2) * damping, 0.1)

    def _outlook(self) -> str:
        if self.state.stop == "spent":
            return "More model runs would help: the fit is still improving."
        if self.state.spending.plain:
            return "More model runs would not help: the Jacobian is by plain differences."
        if self._survey.rank >= self.problem.prior.size:
            return "More model runs would not help: the Jacobian covers every direction."
        verdict = "would help" if self._masked > _WORTH_MORE else "would change little"
        masked = f"{self._masked:.0%} of the information in the data"
        return f"More model runs {verdict}: the directions left out mask {masked}."

    @property
    def _masked(self) -> float:
        """The share of the data's independent pieces of information that is lost to what is left out."""
        structure, pieces = self.state.structure, []
        for linear in self.linear, self.linear.reloaded(self.problem, self.state.loadings):
            strengths = np.maximum(np.linalg.eigvalsh(linear.gram(structure)), 0)
            pieces.append(float((strengths / (strengths + structure[-1])).sum()))
        return max(1 - pieces[0] / max(pieces[1], 1e-300), 0)

    @property
    def _rms_residual(self) -> float:
        observed = self.problem.observed
        return (2 * observed.misfit(self.state.simulated, self.state.structure[-1]) / len(observed.used)) ** 0.5

    def _next_jacobian(self) -> str:
        return super()._next_jacobian() if self._left > self.problem.prior.size else self._finish()

    def _conclude(self, verdict: str) -> str:
        return self._finish() if verdict == "stalled" and self._left <= 0 else super()._conclude(verdict)

    def _attempt(self, trial: Point, ceiling: float, label: str) -> bool:
        return self._left > 0 and super()._attempt(trial, ceiling, label)

    def _runs(self) -> DirectionRuns:
        return DirectionRuns(self.problem, self.model, self.state.values, self.state.simulated, self.state.structure)

    @cached_property
    def _survey(self) -> Survey:
        return Survey(self.problem, self.state.soundings)

    @property
    def _left(self) -> int:
        """One run is kept back, to leave the model's files at the estimate."""
        return self.settings.budget - self.state.spending.spent - 1

    @property
    def _reserve(self) -> int:
        """For the trials after the last Jacobian."""
        trials = np.clip(self.settings.budget // 20, _FEWEST_TRIALS, _MOST_TRIALS)
        return int(
            min(trials * math.sqrt(self.settings.trials_at_once), max(self.settings.budget // 8, _FEWEST_TRIALS))
        )

    @property
    def _refits(self) -> int:
        """How many the Jacobian can bear: a few smooth directions say nothing of a correlation length."""
        if not len(self.problem.structure.free):
            return 0
        rank = self._survey.rank
        return _LAST_REFITS if rank >= self.problem.prior.size else min(rank // _DIRECTIONS_PER_REFIT, _LAST_REFITS)

    @property
    def _close_enough(self) -> float:
        """A gain in phi that is small beside its own chance scatter."""
        return max(0.5, 0.25 * len(self.problem.observed.used) ** 0.5)

    @property
    def _structure_moves(self) -> bool:
        refit_gain = self.state.progress.refit_gain
        return bool(len(self.problem.structure.free)) and (refit_gain is None or refit_gain > _ENOUGH_GAIN)

    @property
    def _is_differenced(self) -> bool:
        return self.state.spending.plain


def least_budget(problem: Problem, whole_nuggets: bool = True) -> int:
    return _OVERHEAD + fewest_runs(problem, whole_nuggets) + _FEWEST_TRIALS


def _differences_fit(problem: Problem, budget: int) -> bool:
    return _PLAIN_JACOBIANS * (problem.prior.size + _FEWEST_TRIALS) <= budget


class _Counted:
    """A model that counts the runs that are asked of it, whether they are made or come from the journal."""

    def __init__(self, model: Model, spending: Spending) -> None:
        self._model, self._spending, self.is_differenced = model, spending, model.is_differenced
        self.as_written, self.field_of, self.more_digits = model.as_written, model.field_of, model.more_digits
        self.steps = model.steps

    def evaluate(self, runs: Iterable[Run], count: int, title: str) -> Iterator[tuple[int, Outcome]]:
        for result in self._model.evaluate(runs, count, title):
            self._spending.spent += 1
            yield result

    def jacobian(self, values: Array, simulated: Array) -> Array:
        self._spending.spent += len(values)
        return self._model.jacobian(values, simulated)
