"""White noise beyond the stated error: each reading has its own."""

from bgapest.core.arrays import Array, Indices
from bgapest.core.structure import Structure
from bgapest.inversion.errors.group_term import TOO_FEW, GroupTerm, term_column
from bgapest.inversion.errors.term import AddedErrors, independent

_FEWEST = 6  # readings: they give an sd to within about a third


class White(GroupTerm):
    """The term that is the same for all readings of a group, and independent."""

    title = "white noise"
    key = "white"
    is_white = True
    columns = (term_column("WhiteSD", "the sd of white noise, besides the stated error."),)

    def obstacle(self, rows: Indices) -> str:
        if self.observed.is_reading[rows].sum() < _FEWEST:
            return TOO_FEW
        return ""

    def with_variances(self, variances: Array, structure: Structure) -> AddedErrors:
        return independent(self.by_row(variances))
