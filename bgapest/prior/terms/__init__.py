"""The table of the terms that an association's prior covariance can have."""

from pkgutil import resolve_name

from bgapest.core.options import SWITCH, Option
from bgapest.core.settings import Settings
from bgapest.prior.term import AssociationInput, PriorTerm

# One row for each term, as file:class. The variogram stays first.
_TABLE = (
    "variogram:VariogramTerm",
)  # fmt: skip
PRIOR_TERMS: tuple[type[PriorTerm], ...] = tuple(resolve_name(f"{__name__}.{row}") for row in _TABLE)
PRIOR_OPTIONS = (
    Option("fit_anisotropy", SWITCH, "none", "1: fit each association's horiz_angle, horiz_ratio and vertical_ratio."),
    *(option for term in PRIOR_TERMS for option in term.options),
)


def prior_terms(association: AssociationInput, settings: Settings) -> tuple[PriorTerm, ...]:
    """Make the terms that the case asks for in this association."""
    terms = (kind.of(association, settings) for kind in PRIOR_TERMS)
    return tuple(term for term in terms if term is not None)
