"""White noise beyond the stated error: each reading has its own."""

from bgapest.core.arrays import Array
from bgapest.core.structure import Structure
from bgapest.inversion.errors.group_term import GroupTerm, term_column
from bgapest.inversion.errors.term import AddedErrors, independent


class White(GroupTerm):
    """The term that is the same for all readings of a group, and independent."""

    title = "white noise"
    key = "white"
    is_white = True
    columns = (term_column("WhiteSD", "the sd of white noise, besides the stated error."),)

    def with_variances(self, variances: Array, structure: Structure) -> AddedErrors:
        return independent(self.by_row(variances))
