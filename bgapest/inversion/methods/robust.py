"""The robust method: damped steps that never raise the objective, with the structure refitted at each Jacobian."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure
from bgapest.core.events import Iteration, Notice, Refit
from bgapest.core.forward_model import simulate
from bgapest.inversion.cokriging import Singular, check_means_are_seen, cokriging
from bgapest.inversion.driver import Driver, State, nothing
from bgapest.inversion.mean_check import probe_means
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.reml import Likelihood
from bgapest.inversion.steps import Point, Stepper

_STALLED = 1e8  # damping
_HAND_OVER = 1e4  # beyond this, Nowak and Cirpka's step no longer changes
_REUSES = 10  # of one Jacobian
_NEGLIGIBLE_GAIN = 0.1  # a gain in phi that is within the error of a Jacobian from elsewhere


@dataclass
class RobustState(State):
    """`estimate`, `beta`, `energies` and `sides` are the current `Point`; `values` is its rounded physical form.

    `age` counts the steps since the Jacobian was taken, and `crawls` those in a row that gained next to nothing.
    `allowance` widens the step limit of parameters without a log transform. The basis serves `LowRank`.
    """

    estimate: Array = field(default_factory=nothing)
    beta: Array = field(default_factory=nothing)
    energies: Array = field(default_factory=nothing)
    sides: Array = field(default_factory=nothing)
    damping: float = 1.0
    allowance: float = 1.0
    handed_over: bool = False
    jacobians: int = 0
    age: int = 0
    crawls: int = 0
    gain: float = 0.0
    refit_gain: float | None = None
    verdict: str = ""
    obstacle: str = ""
    log_errors: Array = field(default_factory=nothing)
    beta_errors: Array = field(default_factory=nothing)
    basis: Array = field(default_factory=nothing)
    basis_sizes: list[int] = field(default_factory=list)
    basis_lengths: Array = field(default_factory=nothing)
    shares: list[float] = field(default_factory=list)


class Robust(Driver[RobustState]):
    state_type = RobustState
    limit = "it_max_jacobians"
    stops = {  # noqa: RUF012
        "converged": "no further gain is predicted",
        "limit": "it_max_jacobians was reached",
        "stalled": "the search stalled",
    }

    def posterior(self) -> Posterior:
        return Posterior(self.linear, self.state.structure)

    def reopen(self) -> None:
        if self.state.stop == "limit" and self.state.jacobians < self.settings.it_max_jacobians:
            self.state.stop, self.state.phase = "", "prepare"

    def start(self) -> str:
        state, problem = self.state, self.problem
        state.values = problem.rounded(state.values, self.model)
        state.simulated = simulate(self.model, state.values, "start values")
        state.estimate = problem.transform.forward(problem.start)
        state.beta, state.energies = problem.drift.fit(state.estimate), np.zeros(len(problem.prior.blocks))
        if not self.settings.rank:
            self._measure(range(len(problem.prior.blocks)))
        return "prepare"

    def prepare(self) -> str:
        return "linearise"

    def linearise(self) -> str:
        state = self.state
        self._take_jacobian()
        check_means_are_seen(self.linear)
        state.jacobians, state.age = state.jacobians + 1, 0
        state.refit_gain = None if len(self.problem.structure.free) else 0.0
        return "probe" if state.jacobians == 1 else "refit" if state.refit_gain is None else "step"

    def probe(self) -> str:
        state, noisy = self.state, self.model.is_differenced and not self.settings.rank
        probe_means(self.linear, self.model, state.values, state.simulated, noisy)
        return "step"

    def refit(self) -> str:
        state, prior = self.state, self.problem.prior
        old = state.structure
        state.structure, state.refit_gain = Likelihood(self.linear, self._data).fit(old)
        pairs = zip(prior.terms(old), prior.terms(state.structure))
        self._measure(index for index, (was, now) in enumerate(pairs) if was.kernel != now.kernel)
        self._record(Refit(tuple(state.structure.tolist()), False))
        return "step"

    def step(self) -> str:
        state, stepper = self.state, self._stepper()
        undamped, before = stepper.levenberg_marquardt(0), self._objective(self._point, state.simulated)
        state.gain = stepper.predicted(self._point) - stepper.predicted(undamped)
        if state.age and state.gain < max(self._tolerance, _NEGLIGIBLE_GAIN):
            return self._next_jacobian()
        if state.gain < self._tolerance:
            if state.refit_gain is None or state.refit_gain >= self._tolerance:
                return "refit"
            # Within the noise of the model's digits, the undamped step is the better answer.
            self._attempt(undamped, before + 1e-3 * self._tolerance, "the last step")
            return self._conclude("converged")
        size = self._search(stepper, before)
        if size is None:
            return self._next_jacobian() if state.age else self._conclude("stalled")
        # Along the edge of a region where the model fails, small gains can go on for ever.
        crawled = before - state.iterations[-1].total < max(
            self._tolerance / 2, _NEGLIGIBLE_GAIN / 10 * bool(state.obstacle)
        )
        if not state.age:
            state.crawls = state.crawls + 1 if crawled else 0
        if state.crawls >= 3:
            return self._conclude("stalled")
        state.age += 1
        if size <= self._reuse_step and state.age <= _REUSES and not crawled:
            state.anchor = state.jacobian @ self.estimate - state.simulated
            return "step"
        return self._next_jacobian()

    def assess(self) -> str:
        state = self.state
        if not state.iterations:  # no step was ever taken
            self._note_iteration()
        if len(self.problem.structure.free):
            state.log_errors = Likelihood(self.linear, self._data).log_errors(state.structure)
        mean = cokriging(self.linear, state.structure).mean
        state.beta_errors = np.sqrt(np.abs(np.diag(mean.solve(np.eye(len(state.beta))))))
        state.stop = state.verdict
        return "assess"

    def _conclude(self, verdict: str) -> str:
        state = self.state
        state.verdict, state.obstacle = verdict, state.obstacle if verdict == "stalled" else ""
        wanted = self._stepper().levenberg_marquardt(0).estimate
        with suppress(ModelFailure):
            lost = self.problem.transform.forward(self.problem.writable(wanted, self.model)) - wanted
            cost = np.square(self.problem.observed.whiten(state.jacobian @ lost)).sum() / state.structure[-1] / 2
            if cost > (min(0.01 * state.gain, 0.5) if verdict == "stalled" else 0.5):
                field = self.model.field_of(int(np.abs(lost).argmax()))
                state.obstacle = f"part of the step is lost to rounding, as for {field}; widen the fields"
        return "assess"

    def _stepper(self) -> Stepper:
        return Stepper(self.linear, self.state.structure, self._data, self._point, bool(self.settings.rank))

    def _next_jacobian(self) -> str:
        return "prepare" if self.state.jacobians < self.settings.it_max_jacobians else self._conclude("limit")

    def _search(self, stepper: Stepper, before: float) -> float | None:
        """Damp until a step lowers the objective. Returns that step's size, or None."""
        state = self.state
        scale, state.obstacle = self._step_scale(), ""
        if self.settings.damping == "nowak-cirpka" and not state.handed_over:
            if not state.crawls and (size := self._search_as_in_the_paper(stepper, before, scale)) is not None:
                return size
            self.listen(Notice("Nowak and Cirpka's step has stalled; damping in the prior's metric takes over"))
            state.handed_over, state.damping = True, 1.0
        growth, origin, first = 2.0, stepper.predicted(stepper.point), state.damping
        while state.damping <= _STALLED or (growth == 2 and state.damping < 1e30):
            trial = stepper.levenberg_marquardt(state.damping)
            size = float(np.abs((trial.estimate - state.estimate) / scale).max())
            if size > self.settings.step_limit:
                state.damping = max(2 * state.damping, 0.1)
            elif self._attempt(trial, before, f"damping {state.damping:.2g}"):
                ratio = (before - state.iterations[-1].total) / max(origin - stepper.predicted(trial), 1e-300)
                state.damping *= max(0.1, 1 - (2 * min(ratio, 1) - 1) ** 3)
                if abs(ratio - 1) < 0.1 and size <= self._reuse_step:  # a failure would cost one run, not a Jacobian
                    state.damping /= 100
                state.allowance = min(4 * state.allowance, 1e12) if abs(ratio - 1) < 0.05 else 1.0
                return size
            elif state.age:  # a new Jacobian will do more than further damping
                state.damping = first
                return None
            else:
                state.damping, growth = max(growth * state.damping, 0.1), 2 * growth
        state.damping = 1.0
        return None

    def _search_as_in_the_paper(self, stepper: Stepper, before: float, scale: Array) -> float | None:
        state, settings = self.state, self.settings
        while state.damping <= _HAND_OVER:
            try:
                trial = stepper.nowak_cirpka(state.damping, settings.damping_alpha, settings.damping_gamma)
            except Singular:
                break
            size = float(np.abs((trial.estimate - state.estimate) / scale).max())
            if size <= settings.step_limit and self._attempt(trial, before, f"damping {state.damping:.2g}"):
                state.damping /= 10
                return size
            state.damping = max(4 * state.damping, 0.1)
        return None

    def _step_scale(self) -> Array:
        """1 under log. Otherwise the association's largest value or prior sd, so that units do not matter."""
        problem, state = self.problem, self.state
        relative, scale = problem.relative_scale(state.values), np.ones(len(state.values))
        for term in problem.prior.terms(state.structure):
            if not problem.transform.log[term.block.members[0]]:
                scale[term.block.columns] = state.allowance * max(
                    relative[term.block.columns].max(), term.variance**0.5
                )
        return scale

    def _attempt(self, trial: Point, ceiling: float, label: str) -> bool:
        """Run the model at the trial, and move there if its objective is under `ceiling`."""
        state = self.state
        try:
            values = self.problem.writable(trial.estimate, self.model)
            outcome = state.simulated
            if not np.array_equal(values, state.values):
                outcome = simulate(self.model, values, f"iteration 1_{len(state.iterations) + 1} ({label})")
            elif state.gain >= self._tolerance:
                return False
        except ModelFailure as failure:
            if not state.obstacle:  # once for each search
                self.listen(Notice(f"a trial step failed, and is shortened: {failure}", warning=True))
            state.obstacle = str(failure).splitlines()[0]
            return False
        if not self._objective(trial, outcome) < ceiling:
            self._check_response(values, outcome)
            return False
        self._accept(values, outcome)
        state.estimate, state.beta, state.energies, state.sides = (
            trial.estimate,
            trial.beta,
            trial.energies,
            trial.sides,
        )
        self._note_iteration()
        return True

    def _note_iteration(self) -> None:
        state = self.state
        misfit = self.problem.observed.misfit(state.simulated, state.structure[-1])
        self._record(
            Iteration(1, len(state.iterations) + 1, misfit, self._point.regularisation(self.problem, state.structure))
        )

    def _objective(self, point: Point, simulated: Array) -> float:
        structure = self.state.structure
        return self.problem.observed.misfit(simulated, structure[-1]) + point.regularisation(self.problem, structure)

    def _measure(self, blocks: Iterable[int]) -> None:
        """Find the prior term afresh, for start values that vary or after a new correlation length."""
        state, terms = self.state, list(self.searched.prior.terms(self.state.structure))
        deviation, state.energies = state.estimate - self.problem.drift.apply(state.beta), state.energies.copy()
        for index in blocks:
            own = deviation[terms[index].block.columns]
            state.energies[index] = own @ terms[index].block.solve(terms[index].kernel, own, 1e-7) if own.any() else 0

    @property
    def _point(self) -> Point:
        return Point(self.state.estimate, self.state.beta, self.state.energies, self.state.sides)

    @property
    def _data(self) -> Array:
        return self.problem.observed.whiten(self.problem.observed.values + self.state.anchor)

    @property
    def _reuse_step(self) -> float:
        """Beside a differenced Jacobian, one more trial step costs next to nothing."""
        if self.settings.reuse_step is not None:
            return self.settings.reuse_step
        return self.settings.step_limit if self.settings.rank or self.model.is_differenced else 0.0

    @property
    def _tolerance(self) -> float:
        """Models print few digits, so a smaller gain may be out of reach."""
        return max(self.settings.phi_conv, 1e-3)
