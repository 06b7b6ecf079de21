"""The classic method: bgaPEST 1.0's quasi-linear geostatistical iteration (Kitanidis 1995; Fienen and others 2013).

Each inner iteration linearises the model at the estimate s, and takes the cokriging solution as the next estimate:

    s_new = X beta + Q H' xi,  with  (H Q H' + R) xi + H X beta = y - h(s) + H s.

Between two inner loops, a Nelder-Mead simplex refits the structural parameters by their likelihood.
Each inner iteration costs one Jacobian, one model run, n products with Q and an n x n factorisation.
"""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from bgapest.core.arrays import Array, nothing
from bgapest.core.errors import ModelFailure, RunError
from bgapest.core.events import Iteration, Notice, Refit
from bgapest.core.forward_model import simulate
from bgapest.core.settings import Settings
from bgapest.inversion.cokriging import Data, Singular, check_means_are_seen, cokriging
from bgapest.inversion.method import Cost, Method, State, Stop
from bgapest.inversion.nelder_mead import minimise
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.problem import Problem


@dataclass
class Proposal:
    """The step that is under way."""

    estimate: Array = field(default_factory=nothing)  # (m,) in estimation space
    regularisation: float = 0.0
    simulated_before: Array = field(default_factory=nothing)  # (n,) at the estimate that was linearised


@dataclass
class StructuralFit:
    """How the last fit of the structural parameters ended."""

    converged: bool = False
    objective: float | None = None


@dataclass
class ClassicState(State):
    outer: int = 1
    inner: int = 0
    proposal: Proposal = field(default_factory=Proposal)
    fit: StructuralFit = field(default_factory=StructuralFit)


class Classic(Method[ClassicState]):
    """The phases: start, then linearise, solve, search (with linesearch=1) and step, then end_loop and round again."""

    name = "classic"
    summary = "bgaPEST 1.0's iteration, with its numbers."
    state_type = ClassicState
    limit = "it_max_bga"
    extended = exact_prior = False
    stops: ClassVar = {
        "converged": Stop("phi converged, with no structural parameter left to estimate", converged=True),
        "inner limit": Stop("it_max_phi was reached before phi converged", converged=False),
        "outer limit": Stop("it_max_bga was reached", converged=False),
        "settled": Stop("phi moved by less than bga_conv between outer iterations", converged=True),
    }

    @classmethod
    def cost(cls, problem: Problem, settings: Settings, differences: int) -> Cost:
        most = settings.it_max_phi * (settings.it_max_bga if len(problem.structure.free) else 1)
        return Cost(differences, 1 + (settings.it_max_linesearch + 2) * settings.linesearch, min(most, 30), most)

    def posterior(self) -> Posterior:
        """As in 1.0, unknown means add nothing to the covariance."""
        structure = self.state.structure
        self.linear.cross(structure)
        return Posterior(self.linear, structure, cokriging(self.linear, structure, self._has_mean_prior))

    def reopen(self) -> None:
        if self.state.stop == "outer limit" and self.state.outer < self.settings.it_max_bga:
            self.state.stop = ""

    def start(self) -> str:
        self.state.values = self.problem.rounded(self.state.values, self.model)
        self.state.simulated = simulate(self.model, self.state.values, "start values")
        return "linearise"

    def linearise(self) -> str:
        self._take_jacobian()
        check_means_are_seen(self.linear)
        self.state.inner += 1
        self.state.proposal.simulated_before = self.state.simulated
        return "solve"

    def solve(self) -> str:
        state, drift, observed = self.state, self.problem.drift, self.problem.observed
        self.linear.cross(state.structure)
        system = cokriging(self.linear, state.structure)
        data = self.linear.reduce(observed.whiten(observed.values + state.anchor))
        xi, departure = system.solve(data - system.drift @ drift.centre)
        state.proposal.estimate = drift.apply(drift.centre + departure) + self.linear.field(state.structure, xi)
        twice = xi @ self.linear.gram(state.structure) @ xi + departure @ drift.precision @ departure
        state.proposal.regularisation = float(twice / 2)
        return "search" if self.settings.linesearch else "step"

    def search(self) -> str:
        """The line search between the old estimate and the proposal."""
        state, old = self.state, self.estimate
        failures = []

        def blend(share: Array) -> Array:
            return share[0] * state.proposal.estimate + (1 - share[0]) * old

        def objective(share: Array) -> float:
            try:
                values = self.problem.writable(blend(share), self.model)
                simulated = simulate(self.model, values, f"line search {state.outer}_{state.inner}")
            except ModelFailure as failure:
                failures.append(failure)
                return math.inf
            return state.proposal.regularisation + self._misfit(simulated)

        share, best = minimise(objective, np.array([0.5]), np.array([0.5]), self.settings.it_max_linesearch)
        if math.isinf(best) and failures:
            raise RunError(f"every trial of the line search failed. The last: {failures[-1]}")
        if failures:
            self.listen(Notice(f"{len(failures)} line search trial(s) failed, and were passed over", warning=True))
        state.proposal.estimate = blend(share)
        return "step"

    def step(self) -> str:
        state = self.state
        try:
            values = self.problem.writable(state.proposal.estimate, self.model)
        except ModelFailure as failure:
            hint = "try linesearch=1, a smaller theta_0_1 or a larger sig_0"
            raise RunError(f"{failure}. The iteration may be diverging: {hint}") from None
        simulated = simulate(self.model, values, f"iteration {state.outer}_{state.inner}")
        self._accept(values, simulated)
        state.proposal.estimate = nothing()
        misfit = self._misfit(simulated if self.settings.linesearch else state.proposal.simulated_before)
        self._record(Iteration(state.outer, state.inner, misfit, state.proposal.regularisation))
        return "end_loop" if self._inner_converged or state.inner >= self.settings.it_max_phi else "linearise"

    def end_loop(self) -> str:
        state = self.state
        if state.fit.converged or not len(self.problem.structure.free):
            state.stop = "converged" if self._inner_converged else "inner limit"
        elif state.outer >= self.settings.it_max_bga:
            state.stop = "outer limit"
        else:
            self._refit()
            last = {iteration.outer: iteration.total for iteration in state.iterations}
            if abs(last[state.outer] - last.get(state.outer - 1, math.inf)) <= self.settings.bga_conv:
                state.stop = "settled"
            else:
                state.outer, state.inner = state.outer + 1, 0
                return "linearise"
        return "end_loop"

    def _refit(self) -> None:
        """1.0's structural fit. It is REML only if the means have a prior; unknown means count as 0."""
        state, structure, observed = self.state, self.problem.structure, self.problem.observed
        # As in 1.0: the last H and the estimate it was taken at, but the newest simulated observations.
        anchor = observed.values + state.anchor + state.proposal.simulated_before - state.simulated
        data = Data(self.linear, observed.whiten(anchor))
        centre = self.problem.drift.centre[: None if self._has_mean_prior else 0]

        def objective(values: Array) -> float:
            if not (np.isfinite(values) & (values > 0)).all():
                return math.inf
            try:
                system = cokriging(self.linear, structure.with_free(values), self._has_mean_prior)
            except Singular:
                return math.inf
            return data.deviance(system, centre, structure.with_free(values)[-1]) + structure.penalty(values)

        previous, search = state.structure[structure.free], structure.search
        before = objective(previous) if state.fit.objective is None else state.fit.objective
        start = search.forward(previous)
        steps = search.forward(2 * previous) - start
        best, after = minimise(lambda x: objective(search.back(x)), start, steps, self.settings.it_max_structural)
        found = search.back(best)
        tolerance = self.settings.structural_conv
        change = abs(after - before) if tolerance >= 0 else float(np.linalg.norm(found / previous - 1))
        state.structure, state.fit.objective = structure.with_free(found), after
        state.fit.converged = change <= abs(tolerance)
        self._record(Refit(tuple(state.structure.tolist()), state.fit.converged))

    @property
    def _has_mean_prior(self) -> bool:
        return not self.problem.drift.unknown.any()

    @property
    def _inner_converged(self) -> bool:
        last = self.state.iterations[-2:]
        return self.state.inner > 1 and abs(last[1].total - last[0].total) <= self.settings.phi_conv

    def _misfit(self, simulated: Array) -> float:
        return self.problem.observed.misfit(simulated, self.state.structure[-1])
