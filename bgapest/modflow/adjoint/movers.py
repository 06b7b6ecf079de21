"""Movers. What a provider offers is an unknown, on which it and its receivers depend."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Indices
from bgapest.modflow.adjoint.packages.package import FollowedPackage, flow_steps
from bgapest.modflow.adjoint.wiring import Wiring
from bgapest.modflow.input_files import InputFile, words_of
from bgapest.modflow.simulation import Simulation
from bgapest.modflow.slots import period_lines

_Owner = tuple[str, str]  # a model and a package, in lower case


class Movers:
    """All of a simulation's movers, over all periods."""

    def __init__(self, simulation: Simulation, packages: list[FollowedPackage]) -> None:
        self._packages = {(one.model.model.name.lower(), one.package.name.lower()): one for one in packages}
        routes: dict[_Owner, dict[_Owner, set[tuple[int, int]]]] = defaultdict(lambda: defaultdict(set))
        for model, path in _mover_files(simulation):
            file = InputFile(path)
            has_names = "modelnames" in file.options()
            for lines in period_lines(file, simulation).values():
                for words in (words_of(line.lower()) for line in lines):
                    if not has_names:
                        words = [model, *words[:2], model, *words[2:]]
                    routes[words[0], words[1]][words[3], words[4]].add((int(words[2]) - 1, int(words[5]) - 1))
        self._routes = {
            provider: {receiver: np.array(sorted(pairs)) for receiver, pairs in own.items()}
            for provider, own in routes.items()
        }

    def declare(self, wiring: Wiring) -> None:
        """Declare what the providers offer, once the packages have declared their features."""
        for owner, routes in self._routes.items():
            provider = self._packages[owner]
            ids = np.unique(np.concatenate([pairs[:, 0] for pairs in routes.values()]))
            features = _at(provider.providers(), ids)
            offered = provider.memory["QFORMVR"]
            states = wiring.add_states(offered, ids, flow_steps(offered[ids]), features)
            wiring.needs.add(features, states)
            for receiver, pairs in routes.items():
                receiving = _at(self._packages[receiver].features, pairs[:, 1])
                wiring.needs.add(receiving, states[np.searchsorted(ids, pairs[:, 0])])


def _at(features: Indices, ids: Indices) -> Indices:
    """Give some features, and -1 for an entry that this period's list lacks."""
    return np.append(features, -1)[np.minimum(ids, len(features))]


def _mover_files(simulation: Simulation) -> Iterator[tuple[str, Path]]:
    for model in simulation.models:
        if package := model.package("mvr"):
            yield model.name.lower(), package.path
    for path in simulation.flow_exchanges:
        if words := InputFile(path).options().get("mvr6"):
            yield "", simulation.folder / words[1]
