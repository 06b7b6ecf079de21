"""The sampler `paper-multiple-try`: multiple-try Metropolis just as Miller, Michalak and Levi (2014) print it.

The chain's state is a draw u of the prior, and the sample is its constrained realisation. The weights divide a density
in the parameters by one in u, so the chain does not sample the posterior. Each try costs a constrained realisation.
"""

from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.deferred import Generator
from bgapest.core.options import SWITCH, Option
from bgapest.inversion.multipliers import Multipliers
from bgapest.prior.fields import square_root
from bgapest.sampling.linearised import Steps
from bgapest.sampling.samplers.multiple_try import MultipleTry
from bgapest.sampling.truncated_posterior import TruncatedPosterior


class PaperMultipleTry(MultipleTry):
    """The multiple-try chain with the weights that the paper prints."""

    name = "paper-multiple-try"
    summary = "Multiple-try Metropolis as it was published. Biased, and for comparison only."
    caution = "the paper's multiple-try does not sample the posterior; it is here for comparison only. Use hmc"
    options = (*MultipleTry.options, Option("splice", SWITCH, 0, "Build the candidate cell by cell from the tries."))

    def steps(self, posterior: TruncatedPosterior, random: Generator) -> Steps:
        conditional = posterior.conditional
        count = self.settings.tries
        phi = self.phi
        multipliers = Multipliers(posterior.whole, posterior.bounds)
        cells = np.arange(len(posterior.mean))
        self._prior = conditional.posterior.linear.prior

        def log_weights(fields: Array, innovations: Array) -> Array:
            x = (fields - posterior.mean)[:, posterior.free]
            return (np.square(innovations).sum(axis=1) - (x @ posterior.precision * x).sum(axis=1)) / 2

        def tries(u: Array, count: int, phi: float) -> tuple[Array, Array, Array]:
            innovations = random.standard_normal((count, len(u)))
            draws = phi * u + (1 - phi**2) ** 0.5 * innovations @ self._prior_root.T
            conditioned = conditional.condition(draws.copy(), [random] * count)
            fields = np.array([multipliers.project(one) for one in conditioned])
            return draws, fields, log_weights(fields, innovations)

        (u,), (field,), _ = tries(np.zeros(len(cells)), 1, 0.0)
        while True:
            draws, fields, forward = tries(u, count, phi)
            chances = np.exp(forward - np.logaddexp.reduce(forward))
            chosen = random.choice(count, len(cells) if self.settings.splice else 1, p=chances / chances.sum())
            candidate = draws[chosen, cells]
            innovation = self._prior_whitener @ (u - phi * candidate) / (1 - phi**2) ** 0.5
            backward = log_weights(field[None], innovation[None])
            backward = np.append(backward, tries(candidate, count - 1, phi)[2] if count > 1 else [])
            moved = bool(-random.standard_exponential() < np.logaddexp.reduce(forward) - np.logaddexp.reduce(backward))
            if moved:
                u = candidate
                field = fields[chosen, cells]
            yield field, moved

    @cached_property
    def _prior_root(self) -> Array:
        problem = self.problem
        cells = np.arange(self.problem.prior.size)
        means = problem.drift.rows(cells) @ problem.drift.root
        return square_root(self._prior.between(cells, cells) + means @ means.T)

    @cached_property
    def _prior_whitener(self) -> Array:
        return np.linalg.pinv(self._prior_root)
