"""The base of the error terms that the readings of one site share."""

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.structure import Structure
from bgapest.inversion.errors.group_term import NO_SITE, GroupTerm
from bgapest.inversion.errors.series import SiteProcess
from bgapest.inversion.errors.term import Derivative, ProcessChange

STEP = 1e-6  # of a parameter's scale, for a derivative: the filter has no simple formula for one
HAS_MATRIX = "a covariance matrix is stated"


class SiteTerm(GroupTerm):
    """A term that is a process along each site's series."""

    def obstacle(self, rows: Indices) -> str:
        observed = self.observed
        if observed.correlated and np.isin(rows, observed.correlated[0]).any():
            return HAS_MATRIX
        if not observed.has_site[rows].any():
            return NO_SITE
        return ""

    def with_variances(self, variances: Array, structure: Structure) -> SiteProcess:
        return SiteProcess(self.observed.series, np.sqrt(self.by_row(variances)))

    def derivatives(self, structure: Structure, scales: Structure) -> list[Derivative]:
        return [self.differenced(tuple(self.names.values()), structure, scales)]

    def differenced(self, names: tuple[str, ...], structure: Structure, scales: Structure) -> Derivative:
        """Give the derivative by one parameter of each group, as a difference."""
        steps = np.array([STEP * scales[name] for name in names])
        moved = {**structure, **{name: structure[name] + step for name, step in zip(names, steps)}}
        before = self.with_variances(self.variances(structure), structure)
        after = self.with_variances(self.variances(moved), moved)
        return Derivative(names, ProcessChange(before, after), 1 / steps, self.owners)
