"""The base of the samplers that run the model on every proposal, and so need no linearisation.

Each moves a number of walks. Rejection is a walk of one step, an interrupted chain ends in one sample, and a Metropolis
chain gives many. In each round every live walk proposes a field, the runs go side by side, and every walk is updated.
A proposal's random numbers depend only on the seed, the walk and its turn, so workers and resuming change nothing.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bgapest.core.arrays import Array, nothing
from bgapest.core.deferred import Generator
from bgapest.core.errors import ModelFailure, RunError
from bgapest.core.events import RunsDone
from bgapest.core.forward_model import Model, Outcome, Run
from bgapest.core.options import POSITIVE, Option, choice
from bgapest.sampling.chains import CHAINS
from bgapest.sampling.field_priors import IMAGE_OPTIONS, FieldPrior, draw_inside
from bgapest.sampling.sampler import Sampler, Workspace
from bgapest.sampling.state import SamplerState
from bgapest.sampling.streams import stream

WALK_OPTIONS = (
    CHAINS,
    Option("likelihood", choice("gaussian", "rmse"), "gaussian", "The likelihood of a field: exp(-misfit), or "
           "exp(-RMSE^2 / (2 rmse_sigma^2))."),
    Option("rmse_sigma", POSITIVE, "the root of sig_0", "The scale of likelihood=rmse."),
    *IMAGE_OPTIONS,
)  # fmt: skip


@dataclass
class Walk:
    """One live walk. Its field names are a saved format."""

    number: int
    field: Array  # (m,) as the prior has it
    simulated: Array  # (n,)
    score: float = -math.inf  # the log likelihood of `field`; -inf before the first good run
    turn: int = 0  # counts all proposals
    step: int = 0  # counts those after the start
    moves: int = 0
    size: float = 0.0  # of a step: phi, or pcn_step
    over: bool = False

    @property
    def started(self) -> bool:
        """Whether the walk has a field yet."""
        return self.score > -math.inf


@dataclass(frozen=True)
class Trial:
    """A proposal after its run. `score` is its log likelihood, or -inf if it failed or lay outside the bounds."""

    field: Array
    simulated: Array
    score: float


@dataclass
class SavedWalks:
    """The live walks in a form for saving: their numbers in `live`, and a row for each in the two arrays."""

    live: list[dict[str, Any]] = field(default_factory=list)
    fields: Array = field(default_factory=nothing)
    simulated: Array = field(default_factory=nothing)
    started: int = 0  # walks so far, live or over
    final_sizes: list[float] = field(default_factory=list)  # of the chains that are over


@dataclass
class WalkState(SamplerState):
    """The saved state of a sampler that walks, with the walks that are under way."""

    walks: SavedWalks = field(default_factory=SavedWalks)


class WalkSampler(Sampler):
    """A subclass says what a walk proposes (`propose`) and what it makes of the result (`update`)."""

    state_type = WalkState
    state: WalkState
    runs_model = True
    runs_per_sample: ClassVar[float] = math.inf  # the default cap, for a sampler that might never end

    @cached_property
    def prior(self) -> FieldPrior:
        """The prior that the proposals come from."""
        return self.target.prior()

    @property
    def walk_count(self) -> float:
        """The number of walks in all."""
        return self.settings.count

    @property
    def first_size(self) -> float:
        """The size of a walk's steps, before any tuning."""
        if self.settings.phi is None:
            return self.prior.usual_share
        return self.settings.phi

    def width(self, workers: int) -> int:
        """Give the number of walks that are live at a time."""
        # Under a cap, which walks finish would depend on how many run at once, so only --chains may set that.
        if self.settings.max_runs:
            return self.settings.chains
        return max(self.settings.chains, workers)

    def chain_of(self, walk: Walk) -> int:
        """Give the chain that a walk's samples count for."""
        return walk.number

    def propose(self, walk: Walk, random: Generator) -> Array | None:
        """Give the next field to run. None asks for a fresh draw of the prior."""
        if walk.started:
            return self.prior.resample(walk.field, walk.size, random)
        return None

    @abstractmethod
    def update(self, walk: Walk, trial: Trial, random: Generator) -> int | None:
        """Move the walk on. Returns the slot in which its field is now to be kept, if any."""

    def move(self, walk: Walk, trial: Trial, accepted: bool, counted: bool = True) -> None:
        """Take the walk to the trial if that is `accepted`. Only a `counted` proposal enters the acceptance rate."""
        if counted:
            walk.moves += accepted
            self.state.proposals.add(accepted)
        if accepted:
            walk.field = trial.field
            walk.simulated = trial.simulated
            walk.score = trial.score

    def run(self, workspace: Workspace) -> None:
        assert workspace.model
        count = self.settings.count
        runs = self.state.runs
        self._kept = len(self.state.filled)
        workspace.listen(RunsDone(self.name, 0, count, "sample"))
        while self._kept < count:
            self._start_walks(self.width(workspace.workers()))
            if all(walk.over for walk in self._walks):
                raise RunError(
                    "a chain that had ended was not saved by an earlier release; start afresh without --resume"
                )
            if runs.total >= self._cap:
                runs.capped = True
                break
            before = self._kept
            self._round(workspace.model, workspace)
            workspace.checkpoint()
            if self._kept > before:
                workspace.listen(RunsDone(self.name, self._kept, count, "sample"))

    def state_to_save(self) -> WalkState:
        saved = self.state.walks
        walks = self._walks
        plain = [entry.name for entry in fields(Walk) if entry.name not in ("field", "simulated")]
        saved.live = [{name: getattr(walk, name) for name in plain} for walk in walks]
        saved.fields = np.array([walk.field for walk in walks])
        saved.simulated = np.array([walk.simulated for walk in walks])
        return self.state

    @cached_property
    def _walks(self) -> list[Walk]:
        saved = self.state.walks
        return [Walk(field=f, simulated=s, **walk) for walk, f, s in zip(saved.live, saved.fields, saved.simulated)]

    @property
    def _cap(self) -> float:
        return self.settings.max_runs or self.runs_per_sample * self.settings.count

    def _start_walks(self, width: int) -> None:
        saved = self.state.walks
        while len(self._walks) < width and saved.started < self.walk_count:
            blanks = np.zeros(self.prior.size), np.zeros(len(self.problem.observed.values))
            self._walks.append(Walk(saved.started, *blanks, size=self.first_size))
            saved.started += 1

    def _round(self, model: Model, workspace: Workspace) -> None:
        proposals = []
        runs: list[Run] = []
        for walk in (walk for walk in self._walks if not walk.over):
            if self.state.runs.total + len(runs) >= self._cap:
                break
            random = stream(self.settings.seed, walk.number, walk.turn)
            proposed = self.propose(walk, random)
            if proposed is None:
                proposed = draw_inside(self.problem, self.prior, random)
            outcome: Outcome | int | None = None  # an int is a position in `runs`
            if self.problem.allows(values := self.prior.physical(proposed)):
                try:
                    purpose = f"chain {walk.number + 1}, proposal {walk.turn + 1}"
                    runs.append(Run(self.problem.rounded(values, model), purpose))
                    outcome = len(runs) - 1
                except ModelFailure as failure:
                    outcome = failure
            proposals.append((walk, proposed, random, outcome))
        outcomes = dict(model.evaluate(runs, len(runs), ""))
        for walk, proposed, random, outcome in proposals:
            if self._kept == self.settings.count:  # or spare workers would change the record
                break
            trial = self._trial(walk, proposed, outcomes[outcome] if isinstance(outcome, int) else outcome)
            slot = self.update(walk, trial, random)
            walk.turn += 1
            if slot is not None:
                workspace.values.put(slot, self.problem.rounded(self.prior.physical(walk.field), model))
                workspace.simulated.put(slot, walk.simulated)
                self.state.chain_of[slot] = self.chain_of(walk)
                self._kept = self._kept + 1
        self._walks = [walk for walk in self._walks if self.is_chain or not walk.over]  # a chain may be taken further

    def _trial(self, walk: Walk, proposed: Array, outcome: Outcome | None) -> Trial:
        """Count the run and score it. No outcome means that the proposal lay outside the bounds."""
        if outcome is None:
            self.state.proposals.outside_bounds += 1
        else:
            self.state.runs.add(outcome)
        if outcome is None or isinstance(outcome, ModelFailure):
            return Trial(proposed, walk.simulated, -math.inf)
        return Trial(proposed, outcome, self._log_likelihood(outcome))

    def _log_likelihood(self, simulated: Array) -> float:
        likelihood = self.target.likelihood
        if self.settings.likelihood == "rmse":
            sigma = self.settings.rmse_sigma or likelihood.errors.sig**0.5
            misfit = self.problem.observed.rmse(simulated) ** 2 / sigma**2 / 2
        else:
            misfit = likelihood.misfit(simulated)
        return max(-misfit, -1e300)  # finite, so that two hopeless fields can be compared
