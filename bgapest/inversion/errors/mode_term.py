"""The base of the error terms that are a sum of a few modes, each of which spans several sites."""

from abc import abstractmethod
from functools import cached_property
from typing import ClassVar

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.structure import Structure
from bgapest.inversion.errors.group_term import GroupTerm
from bgapest.inversion.errors.term import AddedErrors

_MODES_IN_ALL = 4  # times a term's modes for one group: many groups share these, which bounds the cost


class ModeTerm(GroupTerm):
    """A term of low rank."""

    most_modes: ClassVar[int]

    @abstractmethod
    def modes_of(self, rows: Indices, count: int) -> Array:
        """Give at most `count` modes at a group's rows, the largest first."""

    @cached_property
    def modes(self) -> dict[int, Array]:
        """Each group's modes, scaled to a mean variance of 1."""
        count = int(np.clip(_MODES_IN_ALL * self.most_modes // len(self.names), 1, self.most_modes))
        result = {}
        for group in self.names:
            modes = self.modes_of(self.observed.members[group], count)
            result[group] = modes / (np.sqrt(np.square(modes).sum(axis=1).mean()) or 1.0)
        return result

    def with_variances(self, variances: Array, structure: Structure) -> AddedErrors:
        count = len(self.observed.values)
        blocks = [np.zeros((count, 0))]
        for group, variance in zip(self.names, variances):
            if variance > 0:
                modes = self.modes[group]
                blocks.append(np.zeros((count, modes.shape[1])))
                blocks[-1][self.observed.members[group]] = variance**0.5 * modes
        return AddedErrors(np.zeros(count), np.hstack(blocks))
