"""An inverse problem as arrays: all that the methods and samplers know of a case.

The data are y = h(s) + e, with errors e from N(0, R). The m parameters s have the prior N(X beta, Q).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, first_true
from bgapest.core.bounds import Bounds, written_inside
from bgapest.core.errors import ModelFailure
from bgapest.core.forward_model import Inputs
from bgapest.core.matrices import Matrix
from bgapest.core.transform import Transform
from bgapest.inversion.drift import Drift
from bgapest.inversion.errors.adjustments import Adjustments
from bgapest.inversion.errors.model import ErrorModel
from bgapest.inversion.errors.term import AddedErrors, ErrorTerm, FixedLeftOut
from bgapest.inversion.observed import Observed
from bgapest.inversion.structure import StructuralModel
from bgapest.prior.covariance import AssociationPrior, Prior
from bgapest.text.names import Names


@dataclass(frozen=True, eq=False)
class Problem:
    """A case's arrays. `start` and `bounds` are (m,) in physical space, and `derinc` is (m,) too."""

    names: Names
    start: Array
    transform: Transform
    prior: Prior
    drift: Drift
    errors: ErrorModel
    structure: StructuralModel
    derinc: Array
    bounds: Bounds | None = None
    matrix: Matrix | None = None  # (n, m) the model itself, if its output is this times the physical values
    solver: str = "auto"  # or "direct" or "iterative"

    @property
    def is_linear(self) -> bool:
        """Whether the model is known to be linear in estimation space."""
        return self.matrix is not None and not self.transform.positive.any()

    @property
    def observed(self) -> Observed:
        """The observations."""
        return self.errors.observed

    @property
    def is_refitted(self) -> bool:
        """Whether anything of the prior or of the errors is fitted during the search."""
        return bool(self.structure.free) or self.errors.adapts

    @cached_property
    def estimation_bounds(self) -> Bounds | None:
        """The bounds in estimation space."""
        if self.bounds is None:
            return None
        return self.bounds.transformed(self.transform)

    def limits(self, values: Array, deviations: Array) -> tuple[Array, Array]:
        """Give the 95% limits in physical space, from standard deviations in estimation space."""
        estimate = self.transform.forward(values)
        lower = self.transform.back_clipped(estimate - 2 * deviations)
        upper = self.transform.back_clipped(estimate + 2 * deviations)
        if self.bounds:
            return self.bounds.clip(lower), self.bounds.clip(upper)
        return lower, upper

    def widened(self, left_out: AddedErrors) -> "Problem":
        """Give this problem with what a Jacobian leaves out counted as error."""
        if not left_out:
            return self
        return self.with_errors(FixedLeftOut(left_out))

    def with_errors(self, term: ErrorTerm) -> "Problem":
        """Give this problem with one more error term."""
        return replace(self, errors=self.errors.with_term(term))

    def with_stated_errors(self) -> "Problem":
        """Give this problem without any further errors."""
        return replace(self, errors=self.errors.stated())

    def following(self, adjustments: Adjustments) -> "Problem":
        """Give this problem with errors that read whatever these adjustments hold at the time."""
        if self.errors.adjustments is adjustments:
            return self
        return replace(self, errors=self.errors.following(adjustments))

    def is_log(self, association: AssociationPrior) -> bool:
        """Whether an association has the log transform."""
        return bool(self.transform.log[association.points.members[0]])

    def allows(self, values: Array) -> bool:
        """Whether (m,) physical values lie inside the bounds and the transforms' domains."""
        if self.bounds and self.bounds.outside(values).any():
            return False
        return not self.transform.outside(values).any()

    def writable(self, estimate: Array, inputs: Inputs) -> Array:
        """Go from (m,) in estimation space to the physical values that the model would get, or raise `ModelFailure`."""
        values = self.transform.back(estimate)
        wrong = first_true(self.transform.outside(values))
        if wrong is not None:
            raise ModelFailure(
                f"the step takes {self.names[wrong]} to {estimate[wrong]:.6g} in estimation space, "
                "which no physical value matches"
            )
        return self.rounded(values, inputs)

    def rounded(self, values: Array, inputs: Inputs) -> Array:
        """Give (m,) physical values as the model would get them."""
        written = written_inside(values, self.bounds, inputs)
        wrong = first_true(self.transform.outside(written))
        if wrong is not None:
            remedy = inputs.more_digits(wrong)
            raise ModelFailure(f"{values[wrong]:.6g} is rounded to 0 for {inputs.field_of(wrong)}; {remedy}")
        return written

    def relative_scale(self, values: Array) -> Array:
        """Give the change in estimation space that a relative change of 1 makes: 1 under log, |p| untransformed."""
        return np.abs(values) / self.transform.slope(values)
