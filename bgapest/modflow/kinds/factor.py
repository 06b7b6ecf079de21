"""One factor on all the rates of a package of wells, which `bgapest forecast --largest` searches for."""

from typing import TYPE_CHECKING

import numpy as np

from bgapest.core.errors import InputError
from bgapest.modflow.input_files import InputFile, words_of
from bgapest.modflow.kinds.kind import Effect, Extent, FieldKind, Kind
from bgapest.modflow.slots import Slots, number_in, period_lines, set_period_lines

if TYPE_CHECKING:
    from bgapest.modflow.parameters import ModelParameters
    from bgapest.modflow.simulation import Package

FACTOR = FieldKind("factor", "a factor on the rates of {package}", 0.0, Extent.PACKAGE, Effect.MULTIPLIER)

_ONE = np.zeros(1, np.int64)


class Factor(Kind):
    """The factor for one WEL or MAW package. It is a decision, and is never estimated."""

    flag = "largest"
    fields = (FACTOR,)

    def __init__(self, package: "Package") -> None:
        self._package = package

    def add_to(self, parameters: "ModelParameters") -> None:
        if self._package not in parameters.model.packages:
            return
        if self._package.kind == "maw":
            self._scale_long_wells(parameters)
            return
        parameters.left_out = []
        for boundary in parameters.scalable("wel"):
            if boundary.package == self._package:
                parameters.add_to_boundary(FACTOR, "factor", boundary, _ONE)
                return
        raise InputError(
            f"--largest {self._package.name}: its rates cannot be scaled: {'; '.join(parameters.left_out)}"
        )

    def _scale_long_wells(self, parameters: "ModelParameters") -> None:
        file = InputFile(self._package.path)
        blocks = period_lines(file, parameters.simulation)
        field = parameters.add_field(FACTOR, "factor", _ONE, np.ones(1), self._package)
        slots = Slots()
        for lines in blocks.values():
            for row, line in enumerate(lines):
                if words_of(line.lower())[1:2] != ["rate"]:
                    continue
                if np.isnan(number_in(line, 2)):
                    raise InputError(f"--largest {self._package.name}: a RATE is a time series; write it as numbers")
                lines[row] = slots.in_place_of(line, 2, [field.start])
        if not slots.factors:
            raise InputError(f"--largest {self._package.name}: the package has no RATE; name one that pumps")
        set_period_lines(file, blocks)
        parameters.render(file, slots)
