"""The sampler `multiple-try`: multiple-try Metropolis between bounds, after Miller, Michalak and Levi (2014).

Each step makes several tries phi x + sqrt(1 - phi^2) v, with v from N(0, V). They leave the unbounded posterior
invariant, so a try's only weight is whether it lies inside the bounds. A step costs 2 x tries draws, at O(m^2) each.
"""

from typing import ClassVar

from bgapest.core.arrays import Array
from bgapest.core.deferred import Generator
from bgapest.core.options import Option, between
from bgapest.sampling.chains import CHAIN_OPTIONS, PHI
from bgapest.sampling.linearised import BoundedChain, Steps
from bgapest.sampling.truncated_posterior import TruncatedPosterior


class MultipleTry(BoundedChain):
    """The Metropolis chain that chooses each proposal from several tries."""

    name = "multiple-try"
    summary = "Multiple-try Metropolis on the linearised posterior between the bounds. Exact."
    options: ClassVar[tuple[Option, ...]] = (
        *CHAIN_OPTIONS,
        PHI,
        Option("tries", between(1, 10_000), 8, "The number of tries in each step."),
    )

    @property
    def phi(self) -> float:
        if self.settings.phi is None:
            return 0.9
        return self.settings.phi

    def steps(self, posterior: TruncatedPosterior, random: Generator) -> Steps:
        def feasible(origin: Array, count: int) -> Array:
            tries = self.phi * origin + (1 - self.phi**2) ** 0.5 * posterior.draws(random, count)
            return tries[~posterior.room.outside(tries).any(axis=1)]

        x = posterior.start(random)
        while True:
            forward = feasible(x, self.settings.tries)
            moved = False
            if len(forward):
                candidate = forward[random.integers(len(forward))]
                moved = random.random() * (1 + len(feasible(candidate, self.settings.tries - 1))) < len(forward)
                x = candidate if moved else x
            yield posterior.field(x), moved
