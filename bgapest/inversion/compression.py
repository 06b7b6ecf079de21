"""A Jacobian of lower rank that tells the same as a dense one, for the many trials of a fit of the errors.

Every trial of the errors whitens the Jacobian afresh, at a cost of O(n k^2) for k rows. But long series repeat
themselves: a thousand readings of one well may tell five things of the field. So only the combinations of the rows
that the prior could move noticeably are kept.
"""

import numpy as np

from bgapest.core.structure import Structure
from bgapest.inversion.jacobian import DenseJacobian, FactoredJacobian, Jacobian
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.prior_products import PriorProducts
from bgapest.inversion.problem import Problem

_FAINT = 1e-6  # of the stated error's variance: such a signal stays unseen under any thetas that one fit can reach
_WORTH_IT = 0.7  # of the rows: keeping more would not pay for their new products with the prior
_FEW_ROWS = 100  # up to which a trial costs next to nothing


def compressed(problem: Problem, jacobian: Jacobian, structure: Structure) -> Jacobian:
    """Give a Jacobian that is as good as this one for the counted observations, and quicker to whiten."""
    used = problem.observed.used
    if not isinstance(jacobian, DenseJacobian) or len(used) <= _FEW_ROWS:
        return jacobian
    is_tall = len(used) > jacobian.shape[1]
    whole: Jacobian = jacobian
    if is_tall:  # its products with the prior then outlive a change of the errors
        whole = jacobian.factored(used)
    linear = Linearisation(problem.with_stated_errors(), whole, structure)
    linear.multiply_out()
    signals, combinations = np.linalg.eigh(linear.gram())
    kept = np.hstack([linear.seen_drift, combinations[:, signals > _FAINT * linear.errors.sig]])
    if kept.shape[1] > _WORTH_IT * len(signals) and not is_tall:
        return whole
    basis, _ = np.linalg.qr(kept)
    directions = linear.rows.unmix(basis).T @ linear.rows.products.rows
    loadings = linear.errors.stated.colour(linear.rows.expand(basis).copy())
    return FactoredJacobian(loadings, PriorProducts(directions), are_distinct=True)
