"""Distances between points, with geometric anisotropy as bgaPEST 1.0 has it (Fienen and others 2013).

With u = x cos t - y sin t and v = x sin t + y cos t, d^2 = du^2 + horiz_ratio dv^2 + vertical_ratio dz^2.
"""

import math
from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array

EARTH_RADIUS = 6371.0  # km
_FEW = 2000  # points whose pairs can all be tried


@dataclass(frozen=True)
class Anisotropy:
    """The ratios multiply squared distances."""

    angle: float = 0.0
    horiz_ratio: float = 1.0
    vertical_ratio: float = 1.0

    def stretch(self, points: Array) -> Array:
        """Give coordinates in which distance is Euclidean. A line has no anisotropy."""
        dimensions = points.shape[-1]
        if dimensions == 1 or self == Anisotropy():
            return points
        cos = math.cos(math.radians(self.angle))
        sin = math.sin(math.radians(self.angle))
        across = math.sqrt(self.horiz_ratio)
        up = math.sqrt(self.vertical_ratio)
        matrix = np.array([[cos, across * sin, 0], [-sin, across * cos, 0], [0, 0, up]])
        return points @ matrix[:dimensions, :dimensions]


def on_sphere(degrees: Array) -> Array:
    """Give the points in space, in km, that have these longitudes and latitudes."""
    longitudes, latitudes = np.radians(degrees.T)
    across = np.cos(latitudes)
    return EARTH_RADIUS * np.column_stack([across * np.cos(longitudes), across * np.sin(longitudes), np.sin(latitudes)])


def great_circles(chords: Array) -> Array:
    """Give the distances over the Earth's surface between points that are these distances apart in space."""
    return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chords / (2 * EARTH_RADIUS), 1))


def lengths(vectors: Array) -> Array:
    """Give the length of each vector along the last axis."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def diameter(points: Array) -> float:
    """Give the largest distance between any two points."""
    radii = lengths(points - (points.min(axis=0) + points.max(axis=0)) / 2)
    known = lengths(points - points[radii.argmax()]).max()
    if not known:
        return 0.0
    outer = points[radii + radii.max() >= known * (1 - 1e-12)]
    if len(outer) > _FEW:
        outer = _hull(outer)
    step = max(_FEW**2 // 4 // len(outer), 1)
    return max(float(lengths(outer[i : i + step, None] - outer[i:]).max()) for i in range(0, len(outer), step))


def _hull(points: Array) -> Array:
    from scipy.spatial import ConvexHull

    # Qhull refuses flat input, so leave out the directions in which the points do not spread.
    axes, spread, _ = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)
    axes = axes[:, spread > 1e-9 * spread[0]]
    if axes.shape[1] == 1:
        return points[[axes.argmin(), axes.argmax()]]
    return points[ConvexHull(axes).vertices]
