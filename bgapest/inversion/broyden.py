"""Broyden's update: each model run corrects the Jacobian along the step that was just tried.

The correction is the smallest, in the prior's metric, that makes the Jacobian predict the change that the run gave. It
changes only the loadings, so the products of the rows with the prior stay as they are. It costs O(n k).
"""

import numpy as np

from bgapest.core.arrays import Array
from bgapest.inversion.linearisation import Linearisation


class Broyden:
    """For any linearisation that has the rows of `linear`."""

    def __init__(self, linear: Linearisation, structure: Array) -> None:
        problem, drift = linear.problem, linear.problem.drift
        sizes, means = np.bincount(drift.association)[drift.association], drift.project(linear.jacobian)
        # A mean counts as about as uncertain as one parameter of its field.
        metric = drift.gram(1 / (sizes * problem.prior.diagonal(structure)))
        gram = linear.row_gram(structure) + means @ np.linalg.solve(metric, means.T)
        scale = 1 / np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        self._inverse = np.linalg.pinv(gram * scale * scale[:, None], 1e-10, hermitian=True) * scale * scale[:, None]

    def updated(self, linear: Linearisation, step: Array, change: Array) -> Linearisation:
        """`step` is (m,) in estimation space, and `change` is the (n,) change of the simulated values."""
        assert linear.loadings is not None
        seen = linear.jacobian @ step
        way = self._inverse @ seen
        if not way @ seen > 0:
            return linear
        return linear.reloaded(
            linear.problem, linear.loadings + np.outer(change - linear.loadings @ seen, way / (way @ seen))
        )
