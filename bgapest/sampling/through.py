"""Drives walks through the model in rounds: each live walk proposes, the runs go side by side, each walk updates.

A proposal's random stream depends only on the seed, the walk and its turn, so workers and resuming change nothing.
"""

import math
from collections.abc import Callable
from dataclasses import fields

import numpy as np
from numpy.random import Generator

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure, RunError
from bgapest.core.events import Listener, RunsDone
from bgapest.core.forward_model import Model, Outcome, Run
from bgapest.core.settings import SamplingSettings
from bgapest.inversion.problem import Problem
from bgapest.sampling.catalogue import SAMPLERS
from bgapest.sampling.priors import FieldPrior
from bgapest.sampling.streams import stream
from bgapest.sampling.tally import Rows, Tally
from bgapest.sampling.walks import RULES, Trial, Walk

_REDRAWS = 10_000  # of the prior, to find one inside the bounds
_HOPELESS = 20  # runs that all fail
_RUNS_PER_SAMPLE = 10_000  # the cap for samplers that might never end


def draw_inside(problem: Problem, prior: FieldPrior, random: Generator) -> Array:
    for _ in range(_REDRAWS):
        field = prior.draw(random)
        if _is_inside(problem, prior.physical(field)):
            return field
    raise RunError(
        f"none of {_REDRAWS} draws of the prior lies inside the bounds and the transform's domain. "
        "Use hmc or constrained around an estimate, a log transform in place of the bounds, or --ignore-bounds"
    )


def _is_inside(problem: Problem, values: Array) -> bool:
    return not (problem.transform.outside(values).any() or (problem.bounds and problem.bounds.outside(values).any()))


def sample_prior(
    problem: Problem, prior: FieldPrior, settings: SamplingSettings, tally: Tally, rows: Rows, listen: Listener
) -> None:
    listen(RunsDone("prior", 0, settings.count, "sample"))
    for slot in range(settings.count):
        rows.put(slot, prior.physical(draw_inside(problem, prior, stream(settings.seed, slot, 0))))
        tally.chain_of[slot] = 0
        listen(RunsDone("prior", slot + 1, settings.count, "sample"))


class Walker:
    """Samples go to `values`, as the model got them, and their observations to `simulated`."""

    def __init__(
        self,
        problem: Problem,
        prior: FieldPrior,
        settings: SamplingSettings,
        tally: Tally,
        values: Rows,
        simulated: Rows,
    ) -> None:
        self.problem, self.prior, self.settings, self.tally = problem, prior, settings, tally
        self._values, self._simulated, self._rule = values, simulated, RULES[settings.method](prior, settings, tally)
        self._kind, self._kept = SAMPLERS[settings.method].kind, len(tally.filled)
        self._walks = [
            Walk(field=f, simulated=s, **walk) for walk, f, s in zip(tally.walks, tally.fields, tally.simulated)
        ]
        endless = settings.method in ("rejection", "interrupted")
        self._cap = settings.max_runs or (_RUNS_PER_SAMPLE * settings.count if endless else math.inf)

    def run(self, model: Model, workers: Callable[[], int], listen: Listener, round_ended: Callable[[], None]) -> None:
        settings, tally = self.settings, self.tally
        listen(RunsDone(settings.method, 0, settings.count, "sample"))
        while self._kept < settings.count:
            self._fill_up(workers())
            if tally.runs >= self._cap:
                tally.capped = True
                break
            before = self._kept
            self._round(model)
            round_ended()
            if self._kept > before:
                listen(RunsDone(settings.method, self._kept, settings.count, "sample"))

    def note_walks(self) -> None:
        """Put the live walks into the tally, for saving."""
        plain = [entry.name for entry in fields(Walk) if entry.name not in ("field", "simulated")]
        self.tally.walks = [{name: getattr(walk, name) for name in plain} for walk in self._walks]
        self.tally.fields = np.array([walk.field for walk in self._walks])
        self.tally.simulated = np.array([walk.simulated for walk in self._walks])

    def _fill_up(self, workers: int) -> None:
        # Under a cap, which searches finish would depend on how many run at once, so only --chains may set that.
        fixed = self._kind == "chain" or (self._kind == "search" and self.settings.max_runs)
        width = self.settings.chains if fixed else max(self.settings.chains, workers)
        while len(self._walks) < width and self.tally.started < self._rule.walks:
            blanks = np.zeros(self.prior.size), np.zeros(len(self.problem.observed.values))
            self._walks.append(Walk(self.tally.started, *blanks, size=self._rule.size))
            self.tally.started += 1

    def _round(self, model: Model) -> None:
        tally, proposals = self.tally, []
        runs: list[Run] = []
        for walk in self._walks:
            if tally.runs + len(runs) >= self._cap:
                break
            random = stream(self.settings.seed, walk.number, walk.turn)
            field = self._rule.propose(walk, random)
            field = draw_inside(self.problem, self.prior, random) if field is None else field
            outcome: Outcome | int | None = None
            if _is_inside(self.problem, values := self.prior.physical(field)):
                try:
                    runs.append(
                        Run(self.problem.rounded(values, model), f"chain {walk.number + 1}, proposal {walk.turn + 1}")
                    )
                    outcome = len(runs) - 1
                except ModelFailure as failure:
                    outcome = failure
            proposals.append((walk, field, random, outcome))
        outcomes = dict(model.evaluate(runs, len(runs), ""))
        for walk, field, random, outcome in proposals:
            if self._kept < self.settings.count:  # or spare workers would change the record
                self._update(walk, field, outcomes[outcome] if isinstance(outcome, int) else outcome, random, model)
        self._walks = [walk for walk in self._walks if not walk.over]

    def _update(self, walk: Walk, field: Array, outcome: Outcome | None, random: Generator, model: Model) -> None:
        """No outcome means that the proposal lay outside the bounds."""
        tally, trial = self.tally, Trial(field, walk.simulated, -math.inf)
        tally.outside += outcome is None
        tally.runs += outcome is not None
        if isinstance(outcome, ModelFailure):
            tally.failures += 1
            if tally.failures == tally.runs >= _HOPELESS:
                raise RunError(f"the first {tally.runs} model runs have all failed. The last: {outcome}")
        elif outcome is not None:
            trial = Trial(field, outcome, self._log_likelihood(outcome))
        slot = self._rule.update(walk, trial, random)
        walk.turn += 1
        if slot is not None:
            self._values.put(slot, self.problem.rounded(self.prior.physical(walk.field), model))
            self._simulated.put(slot, walk.simulated)
            tally.chain_of[slot], self._kept = 0 if self._kind == "draw" else walk.number, self._kept + 1

    def _log_likelihood(self, simulated: Array) -> float:
        observed, sig = self.problem.observed, float(self.problem.structure.start[-1])
        if self.settings.likelihood == "rmse":
            return max(-(observed.rmse(simulated) ** 2) / (self.settings.rmse_sigma or sig**0.5) ** 2 / 2, -1e300)
        return max(-observed.misfit(simulated, sig), -1e300)
