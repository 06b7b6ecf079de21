"""Lakes. A lake's stage is an unknown, and its equation is its water balance, whose terms MODFLOW works out."""

from typing import ClassVar

import numpy as np

from bgapest.core.arrays import Indices
from bgapest.modflow.adjoint.packages.package import FollowedPackage, level_step
from bgapest.modflow.adjoint.wiring import Target, Wiring
from bgapest.modflow.layout import Series

_BALANCE = ("PRECIP", "EVAP", "WITHR", "SURFOUT", "QSTO")  # besides the seepage, and what flows in
_OF_LAKES = {
    "storage": "QSTO",
    "rainfall": "PRECIP",
    "evaporation": "EVAP",
    "withdrawal": "WITHR",
    "from-mvr": "QFROMMVR",
}
_OF_OUTLETS = ("outlet", "ext-outflow", "to-mvr")
_EMPTY = 1e-9  # depth


class Lakes(FollowedPackage):
    """LAK."""

    kinds = ("lak",)
    changing = ("XNEWPAK", "XOLDPAK", "SEEP", "SEEP0", "STAGEITER", "S0")
    settings: ClassVar = {"MAXLAKIT": 1}  # which holds the stage still
    outputs = ("stage", "lak", *_OF_LAKES, *_OF_OUTLETS, "ext-inflow", "runoff")

    def declare(self, wiring: Wiring) -> None:
        memory = self.memory
        lakes = np.arange(memory.number("NLAKES"))
        cells = self.cells()
        self.features = wiring.add_features(len(lakes))
        connections = wiring.add_features(len(cells), cells)
        is_in_matrix = memory.number("NPAKEQ") > 0  # the option IMPLICIT
        if is_in_matrix:
            stages = self.model.unknowns(memory.indices("IDXLOCNODE"))
            wiring.moves.add(stages, self.features)
        else:
            is_fixed = (memory["IBOUND"] <= 0) | (memory["XNEWPAK"] <= memory["LAKEBOT"] + _EMPTY)
            levels = np.where(memory["IBOUND"] == 0, 0, memory["XNEWPAK"])
            stages = wiring.add_unknowns(memory["XNEWPAK"], lakes, level_step(levels), is_fixed)
            self._declare_balance(wiring, stages, connections)
        wiring.needs.add(self.features, stages)
        wiring.needs.add(connections, stages[memory.indices("IMAP")])
        wiring.olds.append(Target(memory["XOLDPAK"], lakes, stages))
        for number, series in self.observed:
            self._declare_series(wiring, number, series, stages, connections)

    def providers(self) -> Indices:
        return self.features[self._outlets("LAKEIN")]

    def _declare_balance(self, wiring: Wiring, stages: Indices, connections: Indices) -> None:
        memory = self.memory
        lakes = np.arange(len(stages))
        for name in *_BALANCE, *(["QFROMMVR"] * self.has_mover):
            wiring.equations.add(stages, wiring.add_parts(memory[name], lakes, self.features, is_late=True))
        seepage = wiring.add_parts(memory["QLEAK"], np.arange(len(connections)), connections, is_late=True)
        wiring.equations.add(stages[memory.indices("IMAP")], seepage)
        inner = np.flatnonzero(self._outlets("LAKEOUT") >= 0)  # from lake to lake
        if not len(inner):
            return
        for name in "SIMOUTRATE", *(["QTOMVR"] * self.has_mover):
            outflows = wiring.add_parts(memory[name], inner, self.providers()[inner], is_late=True)
            wiring.equations.add(stages[self._outlets("LAKEOUT")[inner]], outflows, -1.0)

    def _declare_series(
        self, wiring: Wiring, number: int, series: Series, stages: Indices, connections: Indices
    ) -> None:
        first = series.ids[0]
        if first.isdecimal():
            lakes = np.array([int(first) - 1])
        else:
            lakes = np.unique(self.memory.indices("IMAP")[self.named(first)])
        if series.kind == "stage":
            wiring.series_of_unknowns.add(number, stages[lakes])
        elif series.kind in _OF_LAKES:
            self.observe(wiring, number, _OF_LAKES[series.kind], lakes, self.features[lakes])
        elif series.kind == "lak":
            own = (
                self.named(first)
                if not first.isdecimal()
                else self.memory.indices("IDXLAKECONN")[lakes] + int(series.ids[1]) - 1
            )
            self.observe(wiring, number, "SIMVALS", own, connections[own])
        elif series.kind in _OF_OUTLETS:
            outlets = lakes if first.isdecimal() else np.flatnonzero(np.isin(self._outlets("LAKEIN"), lakes))
            self._declare_outflow(wiring, number, series.kind, outlets)

    def _declare_outflow(self, wiring: Wiring, number: int, kind: str, outlets: Indices) -> None:
        if kind == "ext-outflow":
            outlets = outlets[self._outlets("LAKEOUT")[outlets] < 0]
        features = self.providers()[outlets]
        if kind != "to-mvr":
            self.observe(wiring, number, "SIMOUTRATE", outlets, features)
        if kind != "outlet":
            self.observe(wiring, number, "QTOMVR", outlets, features, -1 if kind == "to-mvr" else 1)

    def _outlets(self, name: str) -> Indices:
        """Give the lake at one end of each outlet, or -1."""
        if not self.memory.number("NOUTLETS"):
            return np.zeros(0, np.int64)
        return self.memory.indices(name)
