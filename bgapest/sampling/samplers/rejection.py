"""The sampler `rejection`: draws of the prior, each kept with the probability L / max_likelihood.

The samples are exact and independent. Each draw costs a model run, and with more than a few observations almost none
is kept. Mariethoz, Renard and Caers (2010) use it as their reference.
"""

import math

from bgapest.core.deferred import Generator
from bgapest.core.options import FRACTION, Option
from bgapest.sampling.random_walks import WALK_OPTIONS, Trial, Walk, WalkSampler

MAX_LIKELIHOOD = Option("max_likelihood", FRACTION, 1, "A field passes with the probability likelihood / this value.")


class RejectionTest(WalkSampler):
    """A sampler that keeps a field once it passes the rejection test."""

    runs_per_sample = 10_000
    remedy_for_none = "lower --max-likelihood, or use --method isr"

    def passes(self, trial: Trial, random: Generator) -> bool:
        """Decide by chance, in proportion to its likelihood, whether a field is kept."""
        excess = trial.score - math.log(self.settings.max_likelihood)
        self.state.proposals.above_maximum += excess > 0
        return -random.standard_exponential() < excess


class Rejection(RejectionTest):
    """The sampler that keeps draws of the prior in proportion to their likelihood."""

    name = "rejection"
    summary = "Draws of the prior, kept according to their likelihood. Exact, but takes very many runs."
    options = (*WALK_OPTIONS, MAX_LIKELIHOOD)
    walk_count = math.inf

    def width(self, workers: int) -> int:
        return max(self.settings.chains, workers)

    def chain_of(self, walk: Walk) -> int:
        return 0

    def update(self, walk: Walk, trial: Trial, random: Generator) -> int | None:
        self.move(walk, trial, self.passes(trial, random))
        walk.over = True
        if walk.started:
            return self.state.proposals.accepted - 1
        return None
