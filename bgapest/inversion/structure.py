"""All the structural parameters of a problem: which are fitted, which are shared, and the user's prior on them."""

from collections.abc import Sequence

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.structure import StructuralParameter, Structure


class StructuralModel:
    """The structural parameters, in order: every association's thetas, then sig, then those of any further terms.

    The `free` ones are those that are fitted and take no other's value. `precision` is that of the user's prior on
    them, about their start values. It may cover only the first few.
    """

    def __init__(self, parameters: Sequence[StructuralParameter], precision: Array | None = None) -> None:
        self.parameters = tuple(parameters)
        self.free = tuple(one for one in parameters if one.fitted and not one.shared_with)
        self.free_thetas = tuple(one for one in self.free if not one.group)  # all but those of --errors fitted
        self.start = {one.name: one.start for one in parameters}
        self.precision = np.zeros((len(self.free), len(self.free)))
        if precision is not None:
            self.precision[: len(precision), : len(precision)] = precision
        self._owners = {one.name: one.shared_with or one.name for one in parameters}
        self._places = {one.name: place for place, one in enumerate(self.free)}

    def free_values(self, structure: Structure) -> Array:
        """Give the values of the free parameters."""
        return np.array([structure[one.name] for one in self.free])

    def with_free(self, values: Array) -> dict[str, float]:
        """Give the whole structure in which the free parameters have these values."""
        known = self.start | dict(zip(self._places, values.tolist()))
        return {name: known[owner] for name, owner in self._owners.items()}

    def without_groups(self, structure: Structure) -> dict[str, float]:
        """Give a structure as it is shown: without the parameters of --errors fitted, which are reported by group."""
        return {one.name: one.shown(structure[one.name]) for one in self.parameters if not one.group}

    def place(self, name: str) -> int | None:
        """Give the place among the free parameters of the one that sets this one's value, or None if it is held."""
        return self._places.get(self._owners[name])

    def penalty(self, values: Array) -> float:
        """Give minus the log of the user's prior on the free parameters, up to a constant."""
        change = values - self.free_values(self.start)
        return float(change @ self.precision @ change / 2)
