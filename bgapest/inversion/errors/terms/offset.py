"""An offset for each site, such as a wrong datum."""

import numpy as np

from bgapest.core.arrays import Indices
from bgapest.inversion.errors.group_term import TOO_FEW, term_column
from bgapest.inversion.errors.site_term import SiteTerm

_FEWEST_SITES = 3  # with repeated readings, without which an offset is white noise


class Offset(SiteTerm):
    """The term that is the same for all readings of a site."""

    title = "sites' offsets"
    key = "offset"
    columns = (term_column("OffsetSD", "the sd of an offset for each Site."),)

    def obstacle(self, rows: Indices) -> str:
        if obstacle := super().obstacle(rows):
            return obstacle
        _, counts = np.unique(self.observed.series.labels[rows], return_counts=True)
        if np.count_nonzero(counts > 1) < _FEWEST_SITES:
            return TOO_FEW
        return ""
