"""The parameters of one beta association, as points in space or time."""

from functools import cached_property
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.prior.geometry import Anisotropy, diameter
from bgapest.prior.lattice import Lattice, find_lattice
from bgapest.prior.products import Product
from bgapest.prior.tiles import Tiles
from bgapest.prior.toeplitz import Toeplitz

_VIEWS = 8  # kept under other anisotropies: one, and a step either way in each of its three parts


class PointSet:
    """Where an association's parameters lie, and where they stand among all m parameters.

    `members` are their positions, in rising order. `stretched` are their coordinates with the anisotropy taken out, so
    that a correlation depends on the distance alone. A `lattice` declares them to be a grid. Points
    `is_on_sphere` have the coordinates of `geometry.on_sphere`.
    """

    def __init__(
        self,
        members: Indices,
        coordinates: Array,
        anisotropy: Anisotropy,
        lattice: Lattice | None = None,
        is_on_sphere: bool = False,
    ) -> None:
        self.members = members
        self.size = len(members)
        self.stretched = anisotropy.stretch(coordinates - coordinates[0])
        self.columns: slice | Indices = members
        if members[-1] - members[0] + 1 == len(members):
            self.columns = slice(int(members[0]), int(members[-1]) + 1)  # a slice gives views, not copies
        self._coordinates = coordinates
        self._anisotropy = anisotropy
        self._declared = lattice
        self.is_on_sphere = is_on_sphere
        self._views: dict[Anisotropy, PointSet] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_views": {}}

    def under(self, anisotropy: Anisotropy | None) -> "PointSet":
        """Give the same points with another anisotropy, or with their own."""
        if anisotropy is None or anisotropy == self._anisotropy:
            return self
        kept = self._views
        view = kept.get(anisotropy)
        if view is None:
            view = PointSet(self.members, self._coordinates, anisotropy)
            view._lattice = self._lattice
            self._views = dict([*kept.items(), (anisotropy, view)][-_VIEWS:])
        return view

    @cached_property
    def _lattice(self) -> Lattice | None:
        if self.is_on_sphere:
            return None
        return self._declared or find_lattice(self._coordinates)

    @cached_property
    def product(self) -> Product:
        """The fastest way to multiply by the points' correlations: an FFT on a grid, and otherwise tiles."""
        if self._lattice:
            return Toeplitz(self._lattice, self._anisotropy)
        return Tiles(self.stretched)

    @cached_property
    def diameter(self) -> float:
        """The widest distance between two of the stretched points."""
        return diameter(self.stretched)

    @cached_property
    def dimensions(self) -> int:
        """The number of axes along which the points spread, and at least 1."""
        if self.is_on_sphere:
            return 2
        spreads = np.ptp(self.stretched, axis=0)
        return max(int(np.count_nonzero(spreads)), 1)

    def locate(self, chosen: Indices) -> tuple[Indices, Indices]:
        """Find which of the `chosen` parameters are among these points, and their places in this set."""
        places = np.minimum(np.searchsorted(self.members, chosen), self.size - 1)
        own = np.flatnonzero(self.members[places] == chosen)
        return own, places[own]
