"""The table of the error terms that a case can ask for, besides its stated errors.

What a Jacobian leaves out is a term too (`errors/left_out.py`), but it is the method that adds it.
"""

from pkgutil import resolve_name

from bgapest.core.settings import Settings
from bgapest.inversion.errors.term import ErrorTerm
from bgapest.inversion.observed import Observed

# One row for each term, as file:class.
_TABLE = (
    "white:White",
    "relative:Relative",
    "offset:Offset",
    "wander:Wander",
    "shared:Shared",
    "shared:SharedWander",
    "stress:MissingStress",
)  # fmt: skip
ERROR_TERMS: tuple[type[ErrorTerm], ...] = tuple(resolve_name(f"{__name__}.{row}") for row in _TABLE)
ERROR_OPTIONS = tuple(dict.fromkeys(option for term in ERROR_TERMS for option in term.options))
ERROR_COLUMNS = tuple(column for term in ERROR_TERMS for column in term.columns)


def error_terms(observed: Observed, settings: Settings) -> tuple[ErrorTerm, ...]:
    """Make the terms that the case asks for."""
    terms = (kind.of(observed, settings) for kind in ERROR_TERMS)
    return tuple(term for term in terms if term is not None)
