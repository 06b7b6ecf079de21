"""An error in proportion to the modelled value, as flows and concentrations have."""

import copy
from typing import Self

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.structure import Structure
from bgapest.inversion.errors.group_term import GroupTerm, term_column
from bgapest.inversion.errors.term import AddedErrors, independent
from bgapest.inversion.observed import Observed

_LEAST_RANGE = 1.5  # of the largest reading over the smallest: with less, the term is white noise by another name
ALL_ALIKE = "the values are all of one size"


class Relative(GroupTerm):
    """The term whose sd is a share of the signal. Before there is a fit, the signal is the measured value."""

    title = "relative error"
    key = "relative"
    is_white = True
    fewest_readings = 12  # enough for both small and large ones
    columns = (term_column("RelativeSD", "the sd of an error that grows with the signal, as a share of it."),)

    def __init__(self, observed: Observed) -> None:
        super().__init__(observed)
        self._signal = observed.values

    def obstacle(self, rows: Indices) -> str:
        sizes = np.abs(self.observed.values[rows])
        is_fixed = self.observed.choice(self.columns[0].name, self.observed.group_numbers[rows[0]])
        if sizes.max() <= _LEAST_RANGE * sizes.min() and not is_fixed:
            return ALL_ALIKE
        return ""

    def with_signal(self, signal: Array) -> Self:
        result = copy.copy(self)
        result._signal = signal
        return result

    def with_variances(self, variances: Array, structure: Structure) -> AddedErrors:
        shares = self.by_row(variances)
        signal = np.where(self.owners >= 0, self._signal, 0)  # that of a forecast may be a flag
        return independent(shares * signal**2)

    def phrase(self, figures: dict[str, float]) -> str:
        return f"{self.title} {100 * figures[self.key]:.3g}%"

    def equivalents(self, variances: dict[int, float]) -> dict[str, float]:
        result = {}
        for group, name in self.names.items():
            large = np.percentile(np.abs(self._signal[self.observed.members[group]]), 90)
            result[name] = variances[group] / max(large**2, variances[group])
        return result
