"""The sampler `gibbs`: the Gibbs sampler for a Gaussian between bounds (Michalak 2008).

Each step draws every parameter in turn from its normal distribution given all the others, truncated at its bounds.
It is exact, but slow to mix where neighbours are strongly correlated. A step costs O(m^2).
"""

from typing import ClassVar

from bgapest.core.deferred import Generator
from bgapest.sampling.linearised import BoundedChain, Steps
from bgapest.sampling.truncated_posterior import TruncatedPosterior


class Gibbs(BoundedChain):
    """The sampler that draws one parameter at a time, given all the others."""

    name = "gibbs"
    summary = "The Gibbs sampler on the linearised posterior between the bounds. Exact, but slow on smooth fields."
    compiled = True
    clips: ClassVar[bool] = False

    def steps(self, posterior: TruncatedPosterior, random: Generator) -> Steps:
        from bgapest.sampling.truncated import gibbs_sweep

        x = posterior.start(random)
        room = posterior.room
        while True:
            gibbs_sweep(x, posterior.precision, room.lower, room.upper, self.clips, random)
            yield posterior.field(x), True
