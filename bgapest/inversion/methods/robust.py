"""The robust method: Levenberg-Marquardt steps that never raise the objective, with REML for the structure.

At each new Jacobian the structural parameters are refitted (`inversion/reml.py`). A damped step
(`inversion/levenberg_marquardt.py`) is then tried with one model run. It is kept if the objective falls; if not, or if
the run fails, the damping is raised and a shorter step is tried. The search ends when the Gauss-Newton step predicts
a gain in phi below phi_conv. It usually takes 5 to 10 Jacobians, and one or two model runs for each.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from bgapest.core.arrays import Array, nothing
from bgapest.core.errors import InputError, ModelFailure
from bgapest.core.events import Finding, Iteration, Notice, Refit
from bgapest.core.forward_model import simulate
from bgapest.core.options import COUNT, NOT_NEGATIVE, POSITIVE, Option, choice
from bgapest.core.settings import Settings
from bgapest.inversion.chi_square import ChiSquare, chi_square
from bgapest.inversion.cokriging import Singular, check_means_are_seen, cokriging
from bgapest.inversion.levenberg_marquardt import Point, Stepper
from bgapest.inversion.mean_check import probe_means
from bgapest.inversion.method import Cost, Method, State, Stop
from bgapest.inversion.problem import Problem
from bgapest.inversion.record_lines import active_bound_lines, chi_square_lines, drift_lines, structure_lines
from bgapest.inversion.reml import Reml, structure_findings

_MOST_DAMPING = 1e8  # beyond this, the search has stalled
_HAND_OVER_DAMPING = 1e4  # beyond this, Nowak and Cirpka's step no longer changes
_CRAWL = 0.1  # of the predicted gain: a step that failed runs cut down to less is a slow one
_MOST_REUSES = 10  # of one Jacobian
_NEGLIGIBLE_GAIN = 0.1  # a gain in phi that is within the error of a Jacobian from an earlier estimate


@dataclass
class StepControl:
    """How long the next step may be."""

    damping: float = 1.0
    limit_factor: float = 1.0  # widens step_limit for parameters without a log transform, while steps go as predicted
    handed_over: bool = False  # Nowak and Cirpka's damping has given way to the default
    slow_steps: int = 0  # in a row that gained next to nothing


@dataclass
class Progress:
    """How far the search has come, and how much is left to gain."""

    jacobians: int = 0
    steps_on_jacobian: int = 0
    predicted_gain: float = 0.0  # in phi, of an undamped step
    refit_gain: float | None = None  # of the REML fit on this Jacobian; None until it is made


@dataclass
class Ending:
    """Why the search ends, and the standard errors at its last estimate."""

    verdict: str = ""  # becomes `State.stop`
    obstacle: Finding | None = None  # of the kind "failed run", "unwritable step" or "rounding"
    log_structure_errors: Array = field(default_factory=nothing)
    beta_errors: Array = field(default_factory=nothing)


@dataclass
class RobustState(State):
    point: Point = field(default_factory=Point)  # `values` is its rounded physical form
    control: StepControl = field(default_factory=StepControl)
    progress: Progress = field(default_factory=Progress)
    ending: Ending = field(default_factory=Ending)


SomeRobustState = TypeVar("SomeRobustState", bound=RobustState)


class Robust(Method[SomeRobustState]):
    """The phases: start, then prepare, linearise, refit and one or more of step, round and round, and at last assess.

    The first Jacobian is followed by probe, in place of refit.
    """

    name = "robust"
    summary = "Damped steps that never make the fit worse, with REML for the structural parameters."
    options: ClassVar[tuple[Option, ...]] = (
        Option("it_max_jacobians", COUNT, 60, "The most Jacobians that the run may take."),
        Option("step_limit", POSITIVE, 2, "The largest step: in ln p under the log transform, and otherwise in "
               "multiples of the parameters' size."),
        Option("reuse_step", NOT_NEGATIVE, "0 with DerivCommand, else step_limit", "After a step up to this size, try "
               "another with the same Jacobian."),
        Option("damping", choice("prior", "nowak-cirpka"), "prior", "How steps are shortened: in the prior's metric, "
               "or as Nowak and Cirpka do."),
        Option("damping_alpha", NOT_NEGATIVE, 0.5, "With damping=nowak-cirpka: their alpha, which damps the "
               "innovation."),
        Option("damping_gamma", NOT_NEGATIVE, 2, "With damping=nowak-cirpka: their gamma, which sharpens the "
               "projection."),
    )  # fmt: skip
    state_type: Any = RobustState
    limit = "it_max_jacobians"
    stops: ClassVar = {
        "converged": Stop("no further gain is predicted", converged=True),
        "limit": Stop("it_max_jacobians was reached", converged=False),
        "stalled": Stop("the search stalled", converged=False),
    }

    @classmethod
    def check_settings(cls, settings: Settings, given: Collection[str], bounded: bool, mean_prior: bool) -> list[str]:
        if settings.damping == "prior":
            idle = [name for name in ("damping_alpha", "damping_gamma") if name in given]
            return [f"{name} has no effect without damping=nowak-cirpka" for name in idle]
        if bounded or mean_prior:
            problem = "damping=nowak-cirpka is defined only for unknown means (prior_betas=0) without bounds"
            raise InputError(f"{problem}; use the default damping")
        return []

    @classmethod
    def header_lines(cls, settings: Settings) -> Iterator[str]:
        yield from ("", " Robust method (the limits on inner, outer and line search iterations do not apply):-")
        for name in dict.fromkeys(["method", "rank", *(option.name for option in cls.options)]):
            if getattr(settings, name) is not None:
                yield f"    {name}: {getattr(settings, name)}"

    @classmethod
    def cost(cls, problem: Problem, settings: Settings, differences: int) -> Cost:
        return Cost(differences, 1, min(settings.it_max_jacobians, 8), settings.it_max_jacobians)

    def findings(self) -> list[Finding]:
        state, obstacle, found = self.state, self.state.ending.obstacle, []
        if state.stop == "stalled":
            cause = obstacle.text if obstacle else "the Jacobian may be inexact, or the model may print too few digits"
            text = (
                f"the search stalled: phi should fall by another {state.progress.predicted_gain:.3g}, but no step "
                f"achieves that ({cause}). The best estimate so far is written"
            )
            if obstacle and obstacle.kind == "failed run":
                text += "; if the model cannot take some values, give the parameters bounds"
            found.append(Finding("stalled", text))
        else:
            if state.stop == "limit":
                text = "it_max_jacobians was reached. The best estimate so far is written; raise the limit and --resume"
                found.append(Finding("limit", text))
            found += [obstacle] if obstacle else []
        return found + structure_findings(self.problem, state.structure, state.ending.log_structure_errors)

    def record_lines(self, labels: Sequence[int]) -> Iterator[str]:
        state, problem = self.state, self.problem
        yield from ("", f" Jacobians used: {state.progress.jacobians}")
        yield from structure_lines(problem, state.structure, state.ending.log_structure_errors)
        yield from drift_lines(problem, state.point.beta, state.ending.beta_errors)
        yield from chi_square_lines(self._fit_test())
        yield from active_bound_lines(problem, self.active_bounds)

    def summary_lines(self) -> Iterator[str]:
        test = self._fit_test()
        counting = ", with the directions left out counted as error" * bool(self.state.left_out)
        yield f"Chi-square {test.statistic:.4g} for {test.freedom} degrees of freedom{counting}: {test.verdict}."

    @property
    def active_bounds(self) -> Array:
        return self.state.point.active_bounds

    def reopen(self) -> None:
        if self.state.stop == "limit" and self.state.progress.jacobians < self.settings.it_max_jacobians:
            self.state.stop, self.state.phase = "", "prepare"

    def start(self) -> str:
        state, problem = self.state, self.problem
        state.values = problem.rounded(state.values, self.model)
        state.simulated = simulate(self.model, state.values, "start values")
        estimate = problem.transform.forward(problem.start)
        state.point = Point(estimate, problem.drift.fit(estimate), np.zeros(len(problem.prior.blocks)))
        if not self.own_jacobian:
            self._measure_prior_terms(range(len(problem.prior.blocks)))
        return "prepare"

    def prepare(self) -> str:
        """For a variant that must choose and save something before each Jacobian."""
        return "linearise"

    def linearise(self) -> str:
        state = self.state
        progress = state.progress
        self._take_jacobian()
        check_means_are_seen(self.linear)
        progress.jacobians, progress.steps_on_jacobian = progress.jacobians + 1, 0
        progress.refit_gain = None if len(self.problem.structure.free) else 0.0
        return "probe" if progress.jacobians == 1 else "refit" if progress.refit_gain is None else "step"

    def probe(self) -> str:
        """Check that the observations really respond to each unknown mean."""
        probe_means(self.linear, self.model, self.state.values, self.state.simulated, self._is_differenced)
        return "step"

    def refit(self) -> str:
        state, prior = self.state, self.problem.prior
        old = state.structure
        state.structure, state.progress.refit_gain = self._fitted_structure()
        pairs = zip(prior.terms(old), prior.terms(state.structure))
        self._measure_prior_terms(index for index, (was, now) in enumerate(pairs) if was.kernel != now.kernel)
        self._record(Refit(tuple(state.structure.tolist()), False))
        return "step"

    def step(self) -> str:
        """Take one step that lowers the objective, or find that there is none."""
        state, stepper = self.state, self._stepper()
        control, progress = state.control, state.progress
        undamped, before = stepper.levenberg_marquardt(0), self._objective(state.point, state.simulated)
        progress.predicted_gain = stepper.predicted(state.point) - stepper.predicted(undamped)
        if progress.steps_on_jacobian and progress.predicted_gain < max(self._tolerance, _NEGLIGIBLE_GAIN):
            return self._next_jacobian()
        if progress.predicted_gain < self._tolerance:
            if progress.refit_gain is None or progress.refit_gain >= self._tolerance:
                return "refit"
            # Within the noise of the model's digits, the undamped step is the better answer.
            self._attempt(undamped, before + 1e-3 * self._tolerance, "the last step")
            return self._conclude("converged")
        size = self._search(stepper, before)
        if size is None:
            return self._next_jacobian() if progress.steps_on_jacobian else self._conclude("stalled")
        # Along the edge of a region where the model fails, small gains can go on for ever.
        blocked = max(_NEGLIGIBLE_GAIN / 10, _CRAWL * progress.predicted_gain) if state.ending.obstacle else 0
        least = max(self._tolerance / 2, blocked)
        slow = before - self._objective(state.point, state.simulated) < least
        if not progress.steps_on_jacobian:
            control.slow_steps = control.slow_steps + 1 if slow else 0
        if control.slow_steps >= (2 if state.ending.obstacle else 3):
            return self._conclude("stalled")
        progress.steps_on_jacobian += 1
        if size <= self._reuse_step and progress.steps_on_jacobian <= _MOST_REUSES and not slow:
            state.anchor = self.linear.apply(self.estimate) - state.simulated
            return "step"
        return self._next_jacobian()

    def assess(self) -> str:
        """Work out the standard errors, and end the run."""
        state = self.state
        if not state.iterations:  # no step was ever taken
            self._note_iteration()
        if len(self.problem.structure.free):
            state.ending.log_structure_errors = Reml(self.linear, self._data).log_errors(state.structure)
        mean = cokriging(self.linear, state.structure).mean
        state.ending.beta_errors = np.sqrt(np.abs(np.diag(mean.solve(np.eye(len(state.point.beta))))))
        state.stop = state.ending.verdict
        return "assess"

    def _fitted_structure(self) -> tuple[Array, float]:
        return Reml(self.linear, self._data).fit(self.state.structure)

    def _conclude(self, verdict: str) -> str:
        """End the search, and see whether the templates' rounding has held it back."""
        state = self.state
        state.ending = replace(
            state.ending, verdict=verdict, obstacle=state.ending.obstacle if verdict == "stalled" else None
        )
        wanted = self._stepper().levenberg_marquardt(0).estimate
        with suppress(ModelFailure):
            lost = self.problem.transform.forward(self.problem.writable(wanted, self.model)) - wanted
            cost = np.square(self.problem.observed.whiten(self.linear.apply(lost))).sum() / state.structure[-1] / 2
            if cost > (min(0.01 * state.progress.predicted_gain, 0.5) if verdict == "stalled" else 0.5):
                i = int(np.abs(lost).argmax())
                text = f"part of the step is lost to rounding, as for {self.model.field_of(i)}"
                text += f"; {self.model.more_digits(i)}"
                state.ending.obstacle = Finding("rounding", text)
        return "assess"

    def _stepper(self) -> Stepper:
        return Stepper(
            self.linear,
            self.state.structure,
            self._data,
            self.state.point,
            self.searched.prior is not self.problem.prior,
        )

    def _next_jacobian(self) -> str:
        return "prepare" if self.state.progress.jacobians < self.settings.it_max_jacobians else self._conclude("limit")

    def _search(self, stepper: Stepper, before: float) -> float | None:
        """Damp until a step lowers the objective. Returns that step's size, or None."""
        state = self.state
        control = state.control
        scale, state.ending.obstacle = self._step_scale(), None
        if self.settings.damping == "nowak-cirpka" and not control.handed_over:
            if not control.slow_steps and (size := self._search_nowak_cirpka(stepper, before, scale)) is not None:
                return size
            self.listen(Notice("Nowak and Cirpka's step has stalled; damping in the prior's metric takes over"))
            control.handed_over, control.damping = True, 1.0
        growth, origin, first = 2.0, stepper.predicted(stepper.point), control.damping
        while control.damping <= _MOST_DAMPING or (growth == 2 and control.damping < 1e30):
            trial = stepper.levenberg_marquardt(control.damping)
            size = float(np.abs((trial.estimate - state.point.estimate) / scale).max())
            if size > self.settings.step_limit:
                control.damping = max(2 * control.damping, 0.1)
            elif self._attempt(trial, before, f"damping {control.damping:.2g}"):
                ratio = (before - self._objective(state.point, state.simulated)) / max(
                    origin - stepper.predicted(trial), 1e-300
                )
                control.damping *= max(0.1, 1 - (2 * min(ratio, 1) - 1) ** 3)
                # A step that is too long would cost one run, not a Jacobian.
                if abs(ratio - 1) < 0.1 and size <= self._reuse_step and not state.ending.obstacle:
                    control.damping /= 100
                control.limit_factor = min(4 * control.limit_factor, 1e12) if abs(ratio - 1) < 0.05 else 1.0
                return size
            elif state.progress.steps_on_jacobian:  # a new Jacobian will do more than further damping
                control.damping = first
                return None
            else:
                control.damping, growth = max(growth * control.damping, 0.1), 2 * growth
        control.damping = 1.0
        return None

    def _search_nowak_cirpka(self, stepper: Stepper, before: float, scale: Array) -> float | None:
        state, settings = self.state, self.settings
        control = state.control
        while control.damping <= _HAND_OVER_DAMPING:
            try:
                trial = stepper.nowak_cirpka(control.damping, settings.damping_alpha, settings.damping_gamma)
            except Singular:
                break
            size = float(np.abs((trial.estimate - state.point.estimate) / scale).max())
            if size <= settings.step_limit and self._attempt(trial, before, f"damping {control.damping:.2g}"):
                control.damping /= 10
                return size
            control.damping = max(4 * control.damping, 0.1)
        return None

    def _step_scale(self) -> Array:
        """1 under log. Otherwise the association's largest value or prior sd, so that units do not matter."""
        problem, state = self.problem, self.state
        relative, scale = problem.relative_scale(state.values), np.ones(len(state.values))
        for term in problem.prior.terms(state.structure):
            if not problem.transform.log[term.block.members[0]]:
                scale[term.block.columns] = state.control.limit_factor * max(
                    relative[term.block.columns].max(), term.variance**0.5
                )
        return scale

    def _attempt(self, trial: Point, ceiling: float, label: str) -> bool:
        """Run the model at the trial, and move there if its objective is under `ceiling`."""
        state = self.state
        cause = "unwritable step"
        try:
            values = self.problem.writable(trial.estimate, self.model)
            cause, outcome = "failed run", state.simulated
            if not np.array_equal(values, state.values):
                outcome = simulate(self.model, values, f"iteration 1_{len(state.iterations) + 1} ({label})")
            elif state.progress.predicted_gain >= self._tolerance:
                return False
        except ModelFailure as failure:
            if not state.ending.obstacle:  # once for each search
                self.listen(Notice(f"a trial step failed, and is shortened: {failure}", warning=True))
            state.ending.obstacle = Finding(cause, str(failure).splitlines()[0])
            return False
        if not self._objective(trial, outcome) < ceiling:
            self._check_response(values, outcome)
            return False
        self._accept(values, outcome)
        state.point = trial
        self._note_iteration()
        return True

    def _note_iteration(self) -> None:
        state = self.state
        misfit = self.problem.observed.misfit(state.simulated, state.structure[-1])
        self._record(
            Iteration(1, len(state.iterations) + 1, misfit, state.point.regularisation(self.problem, state.structure))
        )

    def _objective(self, point: Point, simulated: Array) -> float:
        structure = self.state.structure
        return self.linear.problem.observed.misfit(simulated, structure[-1]) + point.regularisation(
            self.problem, structure
        )

    def _measure_prior_terms(self, blocks: Iterable[int]) -> None:
        """Solve for d' inv(C) d afresh, for start values that vary or after a new correlation length."""
        point, terms = self.state.point, list(self.searched.prior.terms(self.state.structure))
        deviation, prior_terms = point.estimate - self.problem.drift.apply(point.beta), point.prior_terms.copy()
        for index in blocks:
            own = deviation[terms[index].block.columns]
            prior_terms[index] = own @ terms[index].block.solve(terms[index].kernel, own, 1e-7) if own.any() else 0
        self.state.point = replace(point, prior_terms=prior_terms)

    def _fit_test(self) -> ChiSquare:
        problem, state = self.problem, self.state
        total = state.iterations[-1].total
        if state.left_out:  # the record's misfit goes by the stated errors alone
            observed = problem.observed.widened(state.left_out, state.structure[-1])
            total = observed.misfit(state.simulated, state.structure[-1]) + state.iterations[-1].regularisation
        return chi_square(total, len(problem.observed.used), int(problem.drift.unknown.sum()))

    @property
    def _data(self) -> Array:
        """The whitened y - h(s) + H s: the data of the linearised problem."""
        return self.linear.problem.observed.whiten(self.problem.observed.values + self.state.anchor)

    @property
    def _reuse_step(self) -> float:
        """Beside a differenced Jacobian, one more trial step costs next to nothing."""
        if self.settings.reuse_step is not None:
            return self.settings.reuse_step
        return self.settings.step_limit if self.own_jacobian or self.model.is_differenced else 0.0

    @property
    def _tolerance(self) -> float:
        """Models print few digits, so a smaller gain may be out of reach."""
        return max(self.settings.phi_conv, 1e-3)
