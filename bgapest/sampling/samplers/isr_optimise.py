"""The sampler `isr-optimise`: iterative spatial resampling as an optimiser (Mariethoz, Renard and Caers 2010).

Each field starts as the best of several draws of the prior, and then takes only proposals that fit at least as well.
It costs up to draws + iterations model runs.
"""

import math

from bgapest.core.arrays import Array
from bgapest.core.deferred import Generator
from bgapest.core.options import COUNT, SHARE, Option
from bgapest.sampling.chains import PHI
from bgapest.sampling.random_walks import WALK_OPTIONS, Trial, Walk, WalkSampler


class IsrOptimise(WalkSampler):
    """The search by spatial resampling for fields that fit well."""

    name = "isr-optimise"
    summary = "Fields that are optimised to fit the data, by spatial resampling. Not samples of the posterior."
    caution = "these are optimised fields, not samples of the posterior"
    options = (
        *WALK_OPTIONS,
        PHI,
        Option("draws", COUNT, 10, "Start from the best of this many draws of the prior."),
        Option("iterations", COUNT, 200, "Stop after this many proposals."),
        Option("moves", COUNT, "no limit", "Stop after this many accepted proposals."),
        Option("anneal", SHARE, "none", "Begin with long steps: keep the share phi x (1 - anneal^iteration)."),
    )

    def propose(self, walk: Walk, random: Generator) -> Array | None:
        if walk.turn < self.settings.draws or not walk.started:
            return None
        if self.settings.anneal is None:
            cooling = 1.0
        else:
            cooling = 1 - self.settings.anneal ** (walk.step + 1)
        return self.prior.resample(walk.field, walk.size * cooling, random)

    def update(self, walk: Walk, trial: Trial, random: Generator) -> int | None:
        climbing = walk.started and walk.turn >= self.settings.draws
        self.move(walk, trial, -math.inf < trial.score >= walk.score, counted=climbing)
        walk.step += climbing
        walk.over = walk.step >= self.settings.iterations or walk.moves >= (self.settings.moves or math.inf)
        return walk.number if walk.over else None
