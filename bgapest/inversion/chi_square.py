"""The chi-square test of a fit.

If the stated errors and the prior are right, twice the objective at the estimate follows a chi-square distribution.
Its degrees of freedom are the observations that count, less the unknown means (Kitanidis 1995).
"""

from collections.abc import Sequence
from dataclasses import dataclass

# A fit has failed by far if both of these hold. Its limits are then too narrow by a factor of 1.4 or more.
_FAR_TAIL = 1e-4
_FAR_RATIO = 2  # of the statistic to its degrees of freedom

LEFT_OUT = "The directions left out count as error."
FITTED_SIG = "The error variance was itself fitted, so this test says little."
FITTED_ERRORS = "The errors were fitted, so this test says little; `bgapest validate` tests the limits."
UNCONVERGED = "The search has not converged, so the errors and the prior may not be at fault."
REMARKS = (LEFT_OUT, FITTED_SIG, FITTED_ERRORS, UNCONVERGED)


@dataclass(frozen=True)
class ChiSquare:
    """The test of twice the objective against its degrees of freedom. Every output gives this one test.

    `remarks` are whole sentences on how to read it.
    """

    statistic: float
    freedom: int
    remarks: Sequence[str] = ()

    @property
    def tail(self) -> float:
        """The chance of a larger statistic, if the stated errors and the prior are right."""
        from scipy.special import chdtrc

        return float(chdtrc(max(self.freedom, 1), max(self.statistic, 0)))

    @property
    def has_failed_by_far(self) -> bool:
        """Whether the fit is so poor that the limits cannot be trusted."""
        return self.freedom >= 1 and self.statistic > _FAR_RATIO * self.freedom and self.tail < _FAR_TAIL

    @property
    def passed(self) -> bool:
        """Whether the fit passes a two-sided test at the 5% level."""
        return 0.025 <= self.tail <= 0.975 or self.freedom < 1

    @property
    def verdict(self) -> str:
        """The outcome, in words."""
        if self.freedom < 1:
            return "there are too few observations to test the fit"
        errors = "fitted errors" if FITTED_ERRORS in self.remarks else "stated errors"
        if self.passed:
            return f"the fit agrees with the {errors} and the prior"
        if self.tail < 0.5:
            return f"the fit is worse than the {errors} and the prior allow"
        return f"the fit is closer than the {errors} and the prior would suggest"


def chi_square(objective: float, observations: int, unknown_means: int, remarks: Sequence[str] = ()) -> ChiSquare:
    """Test a fit by its objective."""
    return ChiSquare(2 * objective, observations - unknown_means, remarks)
