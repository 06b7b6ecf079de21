"""The package of wells that `--largest` or `--capture` names."""

from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Indices
from bgapest.core.errors import InputError, listed, nearest, quoted
from bgapest.modflow.boundary_files import ListFile, boundary_file
from bgapest.modflow.input_files import InputFile, readable, words_of
from bgapest.modflow.scenario.survey import Survey
from bgapest.modflow.simulation import Model, Package
from bgapest.modflow.slots import number_in, period_lines


@dataclass(frozen=True, eq=False)
class Wells:
    """A WEL or MAW package of the copy that is run, with its cells.

    `totals` has the sum of its rates from each period (from 0) that sets any. A time series makes that NaN.
    """

    model: Model
    package: Package
    nodes: Indices
    totals: dict[int, float]

    @property
    def first_period(self) -> int:
        """The first period in which it pumps."""
        return min((period for period, total in self.totals.items() if total != 0), default=0)

    @property
    def peak(self) -> float:
        """The total rate in the period in which that is largest."""
        totals = np.array([0.0, *self.totals.values()])
        return float(totals[np.abs(totals).argmax()])


def find_wells(survey: Survey, name: str, flag: str) -> Wells:
    """Find a package by its name, or as MODEL/NAME. Call this before its file is rewritten."""
    packages = {
        f"{readable(model.name)}/{readable(package.name)}".lower(): (model, package)
        for model in survey.simulation.models
        for package in model.packages
        if package.kind in ("wel", "maw")
    }
    found = [key for key in packages if name.lower() in (key, key.partition("/")[2])]
    if len(found) > 1:
        raise InputError(f"{flag} {name}: may be {listed(found)}; write one of those")
    if not found:
        names = [key.partition("/")[2] for key in packages]
        hint = nearest(name, names) or (f"; it has {listed(names)}" if names else "; add the wells to it")
        raise InputError(f"{flag}: {survey.name_file} has no WEL or MAW package {quoted(name)}{hint}")
    model, package = packages[found[0]]
    if package.kind == "maw":
        return _long_wells(survey, model, package)
    file = boundary_file(package, survey.simulation, survey.own_grids[model.flow])
    if not isinstance(file, ListFile):
        raise InputError(f"{flag} {name}: cannot be used, since {file}")
    totals = {period: float(rates.sum()) for period, (_, rates) in file.numbers(0).items()}
    return Wells(model, package, file.nodes(idle_too=False), totals)


def _long_wells(survey: Survey, model: Model, package: Package) -> Wells:
    simulation = survey.simulation
    file = InputFile(package.path)
    screens = file.contents(file.blocks("connectiondata")[0], simulation.folder)
    nodes = np.unique([survey.own_grids[model.flow].node_of(words_of(line)[2:]) for line in screens])
    rates: dict[str, float] = {}
    totals = {}
    for period, lines in period_lines(file, simulation).items():
        rates |= {words_of(line)[0]: number_in(line, 2) for line in lines if words_of(line.lower())[1:2] == ["rate"]}
        totals[period] = sum(rates.values())
    return Wells(model, package, nodes, totals)
