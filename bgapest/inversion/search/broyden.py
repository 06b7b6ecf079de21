"""Broyden's update: each model run corrects the Jacobian along the step that was just tried.

The correction is the smallest, in the prior's metric, that makes the Jacobian predict the change that the run gave. It
changes only the loadings, so the products of the directions with the prior stay as they are. It costs O(n K).
"""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bgapest.core.arrays import Array
from bgapest.inversion.jacobian import FactoredJacobian, Jacobian
from bgapest.inversion.linearisation import Linearisation

_DEPENDENT = 1e-10  # of the largest eigenvalue: directions that repeat each other this closely count as one


class Correction(NamedTuple):
    """A change of rank one to the loadings: the outer product of the (n,) `miss` and the (K,) `weights`."""

    miss: Array
    weights: Array


def corrected(jacobian: Jacobian, corrections: Iterable[Correction]) -> Jacobian:
    """Give the Jacobian with these corrections made."""
    for correction in corrections:
        assert isinstance(jacobian, FactoredJacobian)
        jacobian = jacobian.with_loadings(jacobian.loadings + np.outer(correction.miss, correction.weights))
    return jacobian


class Broyden:
    """The maker of corrections, for any factored Jacobian that has the directions and the prior of `linear`.

    A trial whose gain ratio is not above `least_ratio` is too wild to learn from.
    """

    def __init__(self, linear: Linearisation, least_ratio: float = -np.inf) -> None:
        assert isinstance(linear.jacobian, FactoredJacobian)
        self.least_ratio = least_ratio
        self._products = linear.jacobian.products
        self._prior = linear.prior
        self._drift = linear.problem.drift

    def correction(self, jacobian: Jacobian, step: Array, change: Array) -> Correction | None:
        """Give the correction for an (m,) step that changed the simulated values by `change`, if it shows anything."""
        assert isinstance(jacobian, FactoredJacobian)
        seen = jacobian.directions @ step
        weights = self._metric @ seen
        size = weights @ seen
        if not size > 0:
            return None
        return Correction(change - jacobian.loadings @ seen, weights / size)

    @cached_property
    def _metric(self) -> Array:
        """The inverse of the prior covariance of the directions times the field."""
        of_field = self._products.covariance(self._prior)
        means = self._drift.project(self._products.rows)
        covariance = of_field + means @ np.linalg.solve(self._drift.step_metric(self._prior.diagonal()), means.T)
        variances = np.diag(covariance)
        scale = 1 / np.sqrt(np.where(variances > 0, variances, 1))
        correlations = covariance * scale * scale[:, None]
        return np.linalg.pinv(correlations, _DEPENDENT, hermitian=True) * scale * scale[:, None]
