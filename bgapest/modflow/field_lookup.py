"""Finds the parameter of a field that acts on a cell in a stress period. The files and the adjoint both go by this."""

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.modflow.kinds import FIELD_KINDS
from bgapest.modflow.kinds.kind import Extent
from bgapest.modflow.layout import Field, Layout


class FieldLookup:
    """The parameters of one field, which stand in the order of their periods, and then of their nodes."""

    def __init__(self, layout: Layout, field: Field) -> None:
        self.field = field
        self.kind = FIELD_KINDS[field.kind]
        shape = layout.models[field.model]["shape"]
        self._size = int(np.prod(shape))
        self._places = int(np.prod(shape[len(shape) > 1 :]))
        own = slice(field.start, field.stop)
        self._keys = layout["nodes"][own].astype(np.int64)
        if self.kind.is_by_period:
            self._keys = self._keys + self._size * layout["periods"][own]

    def parameters(self, nodes: Indices, period: int = 0) -> Indices:
        """Give the parameter at each of the user's nodes, or -1."""
        keys = np.asarray(nodes, np.int64)
        if self.kind.extent is Extent.PLACE:
            keys = keys % self._places
        if self.kind.extent is Extent.PACKAGE:
            keys = np.zeros_like(keys)
        if self.kind.is_by_period:
            keys = keys + self._size * period
        places = np.minimum(np.searchsorted(self._keys, keys), len(self._keys) - 1)
        return np.where(self._keys[places] == keys, self.field.start + places, -1)


def is_logged(layout: Layout) -> Mask:
    """Say which of the m parameters are estimated by their logs."""
    fields = layout.fields
    return np.repeat([FIELD_KINDS[one.kind].is_logged for one in fields], [one.stop - one.start for one in fields])


def moved(layout: Layout, values: Array, step: Array) -> Array:
    """Give the (m,) values after a step in estimation space."""
    return np.where(is_logged(layout), values * np.exp(step), values + step)


def are_allowed(layout: Layout, values: Array) -> bool:
    """Whether all the (m,) values are numbers, and those that are logged are above 0."""
    return bool((values > np.where(is_logged(layout), 0, -np.inf)).all())
