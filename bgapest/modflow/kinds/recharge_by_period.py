"""The course of the recharge over time."""

from typing import TYPE_CHECKING

import numpy as np

from bgapest.modflow.input_files import InputFile, words_of
from bgapest.modflow.kinds.kind import Effect, Extent, FieldKind, Kind
from bgapest.modflow.slots import Slots, number_in, period_lines, set_period_lines

if TYPE_CHECKING:
    from bgapest.modflow.parameters import ModelParameters
    from bgapest.modflow.simulation import Package

_VARIANCE = 0.25**2
BY_PERIOD = FieldKind(
    "recharge-by-period",
    "a multiplier of the recharge of {package}",
    _VARIANCE,
    Extent.PACKAGE,
    Effect.MULTIPLIER,
    True,
)
INFILTRATION = FieldKind(
    "infiltration-by-period",
    "a multiplier of the infiltration of {package}",
    _VARIANCE,
    Extent.PACKAGE,
    Effect.DELAYED,
    True,
)


class RechargeByPeriod(Kind):
    """A multiplier for each period of each RCH package, and of each UZF package's infiltration."""

    flag = "recharge-by-period"
    fields = (BY_PERIOD, INFILTRATION)

    def add_to(self, parameters: "ModelParameters") -> None:
        for boundary in parameters.scalable("rch"):
            periods = np.array([period for period in parameters.periods if len(boundary.nodes(period))])
            parameters.add_to_boundary(BY_PERIOD, "rchp", boundary, np.zeros_like(periods), periods)
        for package in parameters.packages("uzf"):
            self._add_infiltration(parameters, package)

    def _add_infiltration(self, parameters: "ModelParameters", package: "Package") -> None:
        """Give every period a block of its own, in which each cell has the row that is then in force."""
        file = InputFile(package.path)
        given = period_lines(file, parameters.simulation)
        if any(np.isnan(number_in(line, 1)) for lines in given.values() for line in lines):
            parameters.leave_out(package, "its infiltration is a time series")
            return
        in_force: dict[int, str] = {}
        blocks = {}
        for period in parameters.periods:
            in_force |= {int(words_of(line)[0]): line for line in given.get(period, ())}
            if in_force:
                blocks[period] = list(in_force.values())
        if not blocks:
            return
        periods = np.array(list(blocks))
        field = parameters.add_field(
            INFILTRATION, "uzfp", np.zeros_like(periods), np.ones(len(periods)), package, periods
        )
        slots = Slots()
        for source, (period, lines) in enumerate(blocks.items(), field.start):
            blocks[period] = [slots.in_place_of(line, 1, [source]) for line in lines]
        set_period_lines(file, blocks)
        parameters.render(file, slots)
