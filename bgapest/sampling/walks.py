"""What each sampler that goes through the model proposes, and what it makes of the result.

All are walks: rejection is a walk of one step, an interrupted chain ends in one sample, and Metropolis gives many.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

from numpy.random import Generator

from bgapest.core.arrays import Array
from bgapest.core.settings import SamplingSettings
from bgapest.sampling.catalogue import Schedule
from bgapest.sampling.priors import FieldPrior, GaussianPrior
from bgapest.sampling.tally import Tally

_TARGET_ACCEPTANCE = 0.25


@dataclass
class Walk:
    """`score` is the log likelihood of `field`, or -inf before the first good run. `turn` counts all proposals."""

    number: int
    field: Array
    simulated: Array
    score: float = -math.inf
    turn: int = 0
    step: int = 0
    moves: int = 0
    size: float = 0.0
    over: bool = False

    @property
    def started(self) -> bool:
        return self.score > -math.inf


@dataclass(frozen=True)
class Trial:
    """A proposal after its run. `score` is -inf if it failed or lay outside the bounds."""

    field: Array
    simulated: Array
    score: float


class Rule(ABC):
    def __init__(self, prior: FieldPrior, settings: SamplingSettings, tally: Tally) -> None:
        self.prior, self.settings, self.tally = prior, settings, tally
        self.size = prior.usual_share if settings.phi is None else settings.phi

    @property
    def walks(self) -> float:
        """How many there are in all."""
        return self.settings.count

    def propose(self, walk: Walk, random: Generator) -> Array | None:
        """None asks for a fresh draw of the prior."""
        return self.prior.resample(walk.field, walk.size, random) if walk.started else None

    @abstractmethod
    def update(self, walk: Walk, trial: Trial, random: Generator) -> int | None:
        """Moves the walk on. Returns the slot that its field is now kept in, if any."""

    def _move(self, walk: Walk, trial: Trial, moved: bool, counted: bool = True) -> None:
        if counted:
            walk.moves += moved
            self.tally.proposals, self.tally.moves = self.tally.proposals + 1, self.tally.moves + moved
        if moved:
            walk.field, walk.simulated, walk.score = trial.field, trial.simulated, trial.score

    def _passes(self, trial: Trial, random: Generator) -> bool:
        """With probability Lk / Lmax."""
        excess = trial.score - math.log(self.settings.max_likelihood)
        self.tally.above_maximum += excess > 0
        return -random.standard_exponential() < excess


class Rejection(Rule):
    walks = math.inf

    def update(self, walk: Walk, trial: Trial, random: Generator) -> int | None:
        self._move(walk, trial, self._passes(trial, random))
        walk.over = True
        return self.tally.moves - 1 if walk.started else None


class Interrupted(Rule):
    """Climbs, but any field that it runs may end it, the first included."""

    def update(self, walk: Walk, trial: Trial, random: Generator) -> int | None:
        walk.over = self._passes(trial, random)
        self._move(walk, trial, walk.over or -math.inf < trial.score >= walk.score, counted=walk.started)
        return walk.number if walk.over else None


class Optimiser(Rule):
    """Climbs from the best of several draws."""

    def propose(self, walk: Walk, random: Generator) -> Array | None:
        if walk.turn < self.settings.draws or not walk.started:
            return None
        warmth = 1.0 if self.settings.anneal is None else 1 - self.settings.anneal ** (walk.step + 1)
        return self.prior.resample(walk.field, walk.size * warmth, random)

    def update(self, walk: Walk, trial: Trial, random: Generator) -> int | None:
        climbing = walk.started and walk.turn >= self.settings.draws
        self._move(walk, trial, -math.inf < trial.score >= walk.score, counted=climbing)
        walk.step += climbing
        walk.over = walk.step >= self.settings.iterations or walk.moves >= (self.settings.moves or math.inf)
        return walk.number if walk.over else None


class Metropolis(Rule):
    """Both proposals are reversible under the prior, so only the likelihood decides. Every step counts."""

    def __init__(self, prior: FieldPrior, settings: SamplingSettings, tally: Tally) -> None:
        super().__init__(prior, settings, tally)
        self.schedule, self._pcn = Schedule.of(settings), settings.method == "pcn"
        self.size = settings.pcn_step if self._pcn else self.size

    @property
    def walks(self) -> float:
        return self.schedule.chains

    def propose(self, walk: Walk, random: Generator) -> Array | None:
        if self._pcn and walk.started and isinstance(self.prior, GaussianPrior):
            return self.prior.crank_nicolson(walk.field, walk.size, random)
        return super().propose(walk, random)

    def update(self, walk: Walk, trial: Trial, random: Generator) -> int | None:
        if not walk.started:
            self._move(walk, trial, trial.score > -math.inf, counted=False)
            return None
        walk.step += 1
        chance, burning = math.exp(min(trial.score - walk.score, 0)), walk.step <= self.schedule.burn_in
        self._move(walk, trial, random.random() < chance, counted=not burning)
        if burning and self.settings.tune:
            # A larger share kept is a smaller step; a larger pCN step is a larger one.
            change = (chance - _TARGET_ACCEPTANCE) * (1 if self._pcn else -1) * 2 / (walk.step + 3) ** 0.6
            size = min(max(walk.size, 1e-4), 1 - 1e-4)
            walk.size = 1 / (1 + (1 - size) / size * math.exp(-change))
        walk.over = walk.step >= self.schedule.steps(walk.number)
        if walk.over:
            self.tally.step_sizes.append(walk.size)
        return self.schedule.slot(walk.number, walk.step)


RULES: dict[str, type[Rule]] = {
    "rejection": Rejection,
    "interrupted": Interrupted,
    "isr-optimise": Optimiser,
    "isr": Metropolis,
    "pcn": Metropolis,
}
