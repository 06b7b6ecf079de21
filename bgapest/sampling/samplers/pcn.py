"""The sampler `pcn`: Metropolis with the preconditioned Crank-Nicolson proposal, for a Gaussian prior.

With the step b and a fresh draw u of the prior, the proposal is mean + sqrt(1 - b^2) (s - mean) + b (u - mean).
Its acceptance rate does not fall as the grid is refined. A step costs one prior draw and one model run.
"""

from bgapest.core.arrays import Array
from bgapest.core.deferred import Generator
from bgapest.core.options import FRACTION, Option
from bgapest.sampling.field_priors import GaussianPrior
from bgapest.sampling.metropolis import METROPOLIS_OPTIONS, Metropolis
from bgapest.sampling.random_walks import Walk
from bgapest.sampling.sampler import CaseTraits


class Pcn(Metropolis):
    """The Metropolis chain with preconditioned Crank-Nicolson proposals."""

    name = "pcn"
    summary = "A Metropolis chain through the model, by preconditioned Crank-Nicolson steps. Exact."
    options = (*METROPOLIS_OPTIONS, Option("pcn_step", FRACTION, 0.5, "The weight of the new draw in a proposal."))
    step_option = "pcn_step"
    longer_steps = 1

    @classmethod
    def refusal(cls, traits: CaseTraits) -> str:
        if traits.has_image:
            return "needs a Gaussian prior, but the case has a training image; use --method isr"
        return ""

    @property
    def first_size(self) -> float:
        return self.settings.pcn_step

    def propose(self, walk: Walk, random: Generator) -> Array | None:
        assert isinstance(self.prior, GaussianPrior)
        if walk.started:
            return self.prior.crank_nicolson(walk.field, walk.size, random)
        return None
