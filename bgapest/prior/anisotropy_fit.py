"""An association's anisotropy as structural parameters, for fit_anisotropy=1."""

import math
from dataclasses import replace

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.structure import StructuralParameter, Structure, theta_name
from bgapest.prior.geometry import Anisotropy

ANGLE = "horiz_angle"
_RATIO_LIMITS = (1e-8, 1e8)  # they multiply squared distances, so the lengths may differ by a factor of 10,000
_ANGLE_LIMITS = (math.exp(-100), math.exp(100))  # many turns either way


class FittedAnisotropy:
    """The angle and the ratios that some points can show. The others stay as they are at the `start`."""

    def __init__(self, label: int, start: Anisotropy, coordinates: Array) -> None:
        self._start = start
        spreads = [bool(spread) for spread in np.ptp(coordinates, axis=0)] + [False, False]
        starts = {}
        if spreads[0] and spreads[1]:
            starts[ANGLE] = math.exp(math.radians(start.angle % 180))
            starts["horiz_ratio"] = start.horiz_ratio
        if spreads[2] and (spreads[0] or spreads[1]):
            starts["vertical_ratio"] = start.vertical_ratio
        self._names = {field: theta_name(field, label) for field in starts}
        self.parameters = tuple(self._parameter(field, value) for field, value in starts.items())

    def at(self, structure: Structure) -> Anisotropy:
        """Give the anisotropy at these values of the structural parameters."""
        values = {field: structure[name] for field, name in self._names.items()}
        if ANGLE in values:
            values["angle"] = math.degrees(math.log(values.pop(ANGLE)))
        return replace(self._start, **values)

    def _parameter(self, field: str, start: float) -> StructuralParameter:
        parameter = StructuralParameter(self._names[field], start, True, is_shape=True)
        if field == ANGLE:
            return replace(parameter, limits=_ANGLE_LIMITS, is_angle=True)
        return replace(parameter, start=min(max(start, _RATIO_LIMITS[0]), _RATIO_LIMITS[1]), limits=_RATIO_LIMITS)
