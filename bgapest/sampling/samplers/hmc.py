"""The sampler `hmc`: exact Hamiltonian Monte Carlo for a Gaussian between bounds (Pakman and Paninski 2014).

Each step draws a velocity v from N(0, V), and follows x cos t + v sin t for a quarter turn, bouncing off the bounds.
Successive samples are nearly independent. A step costs O(m^2) for the draw, and O(m) for each bounce.
"""

from bgapest.core.deferred import Generator
from bgapest.sampling.linearised import BoundedChain, Steps
from bgapest.sampling.truncated_posterior import TruncatedPosterior


class Hmc(BoundedChain):
    """The sampler that follows exact Hamiltonian paths, which bounce off the bounds."""

    name = "hmc"
    summary = "Hamiltonian Monte Carlo on the linearised posterior between the bounds. Exact, and mixes fast."
    compiled = True

    def steps(self, posterior: TruncatedPosterior, random: Generator) -> Steps:
        from bgapest.sampling.truncated import bounce

        x = posterior.start(random)
        room = posterior.room
        while True:
            trial = x.copy()
            moved = bounce(trial, posterior.draws(random, 1)[0], posterior.covariance, room.lower, room.upper)
            x = trial if moved else x
            yield posterior.field(x), moved
