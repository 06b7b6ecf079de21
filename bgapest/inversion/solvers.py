"""Chooses between the direct solve of the cokriging system and the iterative one. Only a sparse Jacobian, or an
operator, takes the second.
"""

from bgapest.core.arrays import Array
from bgapest.inversion.cokriging import Cokriging
from bgapest.inversion.iterative.block_likelihood import BlockLikelihood
from bgapest.inversion.iterative.posterior import IterativePosterior
from bgapest.inversion.iterative.system import IterativeCokriging
from bgapest.inversion.jacobian import ImplicitJacobian
from bgapest.inversion.likelihood import Likelihood
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.problem import Problem

DIRECT_LIMIT = 3000  # observations; their system then takes 70 MiB, and a second to factorise
_FOR_ONE_SOLVE = 400  # observations, beyond which forming the system costs more than solving it once
_EXACT_SDS = 2e9  # observations times parameters, up to which each cell's exact sd takes a few minutes at most

AnyLikelihood = Likelihood | BlockLikelihood


def iterates(problem: Problem) -> bool:
    """Whether the problem's solves are iterative, if its Jacobian is sparse or an operator."""
    if problem.errors.adapts:  # which needs each reading's prediction from all the others
        return False
    if problem.solver == "auto":
        return len(problem.observed.used) > DIRECT_LIMIT
    return problem.solver == "iterative"


def is_iterative(linear: Linearisation) -> bool:
    """Whether a linearisation's solves are iterative."""
    return isinstance(linear.jacobian, ImplicitJacobian) and iterates(linear.problem)


def posterior_of(linear: Linearisation) -> Posterior:
    """Give the posterior covariance."""
    precision = linear.problem.drift.precision
    if is_iterative(linear) or _has_too_many_cells(linear):
        return IterativePosterior(linear, IterativeCokriging(linear, precision))
    return Posterior(linear)


def step_posterior(linear: Linearisation, precision: Array, inflation: float = 1.0) -> Posterior:
    """Give the posterior that a step is solved with: its errors are inflated, and its drift has this precision."""
    if is_iterative(linear) or _is_solved_once(linear):
        return IterativePosterior(linear, IterativeCokriging(linear, precision, inflation))
    linear.multiply_out()
    covariance = linear.gram()
    covariance.flat[:: len(covariance) + 1] += inflation * linear.errors.sig
    return Posterior(linear, Cokriging(covariance, linear.seen_drift, precision))


def likelihood_of(linear: Linearisation, offset: Array) -> AnyLikelihood:
    """Give the likelihood that the structure is fitted by."""
    if is_iterative(linear):
        return BlockLikelihood(linear, offset)
    return Likelihood(linear, offset)


def _may_choose(linear: Linearisation) -> bool:
    return isinstance(linear.jacobian, ImplicitJacobian) and linear.problem.solver == "auto"


def _is_solved_once(linear: Linearisation) -> bool:
    """Whether the search needs so few solves that forming the system would not pay."""
    problem = linear.problem
    if not _may_choose(linear) or problem.is_refitted or problem.bounds or not problem.is_linear:
        return False
    return len(problem.observed.used) > _FOR_ONE_SOLVE and not linear.rows.products.has_cheap_columns


def _has_too_many_cells(linear: Linearisation) -> bool:
    return _may_choose(linear) and len(linear.problem.observed.used) * linear.prior.size > _EXACT_SDS
