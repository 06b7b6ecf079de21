"""A composite likelihood for the fit of the structure: the sum of the restricted likelihoods of compact blocks of data.

Each block's is exact, so the fit has no bias. It loses only what the correlations between the blocks would have told,
and costs O(n) where the whole likelihood costs O(n^3).
"""

from dataclasses import replace

import numpy as np

from bgapest.core.arrays import Array, Mask
from bgapest.core.cores import in_threads
from bgapest.core.structure import Structure
from bgapest.inversion.errors.model import ErrorModel
from bgapest.inversion.iterative.neighbourhoods import centres_of, compact_blocks
from bgapest.inversion.jacobian import ImplicitJacobian
from bgapest.inversion.likelihood import Likelihood, Slopes
from bgapest.inversion.linearisation import Linearisation
from bgapest.prior.correlations import Covariance

BLOCK = 400  # observations
_VAGUE = 1e-10  # of the precision that one parameter would give a mean: it keeps a block that sees none solvable


def split(linear: Linearisation) -> list[Linearisation]:
    """Give a linearisation for each block, in which the other observations have a weight of 0."""
    problem = linear.problem
    jacobian = linear.jacobian
    assert isinstance(jacobian, ImplicitJacobian)
    prior = problem.prior.at(problem.structure.start)  # the blocks must not change with the fit
    drift = problem.drift
    drift = replace(drift, precision=drift.precision + _VAGUE * drift.step_metric(prior.diagonal()))
    used = problem.observed.used
    parts = []
    for block in compact_blocks(centres_of(jacobian.matrix.picked(used), prior), BLOCK):
        errors = ErrorModel(problem.observed.without(np.delete(used, block)), problem.errors.terms)
        own = replace(problem, errors=errors, drift=drift)
        parts.append(Linearisation(own, ImplicitJacobian(jacobian.matrix), linear.structure))
    return parts


class BlockLikelihood:
    """The composite likelihood at the structure of `linear`, with what the fit needs of a `Likelihood`."""

    def __init__(self, linear: Linearisation, offset: Array) -> None:
        self.linear = linear
        assert isinstance(linear.jacobian, ImplicitJacobian)
        first, *others = linear.jacobian.kept("blocks", lambda: split(linear))

        def likelihood(part: Linearisation) -> Likelihood:
            return Likelihood(part.at(linear.structure), offset)

        self._parts = [likelihood(first), *in_threads(likelihood, others)]
        self.deviance = sum(part.deviance for part in self._parts)
        self.mean_square = float(np.mean([part.mean_square for part in self._parts]))

    def slopes(self, wanted: Mask, scales: Structure | None = None) -> Slopes:
        """Give the deviance's slopes, as `Likelihood.slopes` does."""
        each = in_threads(lambda part: part.slopes(wanted, scales), self._parts)
        return Slopes(np.sum([one.gradient for one in each], axis=0), np.sum([one.curvature for one in each], axis=0))

    def signal_freedom(self, covariance: Covariance) -> float:
        """Give the degrees of freedom for signal of one part of the prior."""
        return sum(part.signal_freedom(covariance) for part in self._parts)

    def signal_variance(self, covariance: Covariance) -> float:
        """Give the variance that one part of the prior gives the whitened data, in sum."""
        return sum(part.signal_variance(covariance) for part in self._parts)
