"""The sampler `interrupted`: interrupted Markov chains (Mariethoz, Renard and Caers 2010).

Each sample has a chain of its own, which climbs by spatial resampling and accepts only better fits. Any field that it
runs, the first included, ends it by passing the rejection test. Each proposal costs a model run.
"""

import math

from bgapest.core.deferred import Generator
from bgapest.sampling.chains import PHI
from bgapest.sampling.random_walks import WALK_OPTIONS, Trial, Walk
from bgapest.sampling.samplers.rejection import MAX_LIKELIHOOD, RejectionTest


class Interrupted(RejectionTest):
    """The sampler that improves a field until it passes the rejection test, and then starts afresh."""

    name = "interrupted"
    summary = "One short climbing chain for each sample. Approximate, and far cheaper than rejection."
    caution = "interrupted chains are approximate: they overfit, and understate the spread"
    options = (*WALK_OPTIONS, PHI, MAX_LIKELIHOOD)

    def update(self, walk: Walk, trial: Trial, random: Generator) -> int | None:
        walk.over = self.passes(trial, random)
        self.move(walk, trial, walk.over or -math.inf < trial.score >= walk.score, counted=walk.started)
        return walk.number if walk.over else None
