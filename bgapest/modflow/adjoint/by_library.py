"""Linearises any simulation by differencing the library's own residuals, with no physics of ours."""

from collections import defaultdict
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from bgapest.core.arrays import Array
from bgapest.modflow.adjoint.colouring import Colourer
from bgapest.modflow.adjoint.differencing import Differencer
from bgapest.modflow.adjoint.library import opened
from bgapest.modflow.adjoint.linear_step import LinearStep
from bgapest.modflow.adjoint.open_simulation import OpenSimulation
from bgapest.modflow.adjoint.packages.boundary import Boundary
from bgapest.modflow.adjoint.packages.package import level_step
from bgapest.modflow.adjoint.properties import STEP, PropertyField, field_pattern, property_fields
from bgapest.modflow.adjoint.scratch import Scratch
from bgapest.modflow.adjoint.wiring import Entries, Target, Wiring
from bgapest.modflow.field_lookup import FieldLookup
from bgapest.modflow.kinds.kind import Effect
from bgapest.modflow.layout import Layout

_SCALING = 1e-6


def linear_steps(layout: Layout, values: Array, scratch: Scratch) -> list[LinearStep]:
    """Run the simulation at the (m,) values, which its files must have, and linearise each step that matters."""
    scratch.add_idle_model()
    fields = property_fields(layout, values, scratch)
    steps = []
    with opened(scratch.folder) as library:
        simulation = OpenSimulation(library, scratch, layout)
        lineariser = _Lineariser(simulation, layout, fields)
        while not library.has_reached(layout.latest_time):
            simulation.solve_step()
            wiring = simulation.wiring()
            with simulation.differencing():
                steps.append(lineariser.step(wiring))
                simulation.finish_step(wiring)
            library.xmi.finalize_time_step()
    return steps


class _Lineariser:
    """The maker of each step's derivatives."""

    def __init__(self, simulation: OpenSimulation, layout: Layout, fields: list[PropertyField]) -> None:
        self._simulation = simulation
        self._size = len(layout["nodes"])
        self._series = len(layout.series)
        self._properties = [(field, field.changes(simulation.library)) for field in fields]
        self._colourers: dict[object, Colourer] = defaultdict(Colourer)
        self._of_boundaries: dict[tuple[Boundary, Effect], list[FieldLookup]] = defaultdict(list)
        for package in (package for package in simulation.packages if isinstance(package, Boundary)):
            own = (package.model.model.flow, package.package.name)
            for lookup in (FieldLookup(layout, one) for one in layout.fields if (one.model, one.package) == own):
                self._of_boundaries[package, lookup.kind.effect].append(lookup)

    def step(self, wiring: Wiring) -> LinearStep:
        """Linearise the step that has just been solved."""
        formulate = partial(self._simulation.parts, wiring)
        differencer = Differencer(formulate, formulate(lambda: None), self._simulation.may_jump)
        whole, local, moves = wiring.patterns()
        by_unknowns = self._by(differencer, "unknowns", wiring.widened(whole), wiring.unknowns, wiring.steps)
        has_old = np.zeros(len(wiring.steps))
        for target in wiring.olds:
            has_old[target.items] = 1
        by_old = self._by(differencer, "olds", wiring.widened(local * has_old), wiring.olds, wiring.steps)

        by_parameters = Entries()
        for field, changes in self._properties:
            pattern = wiring.widened(field_pattern(field.lookup, self._simulation.models, whole, local))
            found = differencer.by_changes(pattern, field.colours, changes, np.full(len(field.colours), STEP)).tocoo()
            by_parameters.add(found.row, found.col + field.lookup.field.start, found.data)
        of_fixed = Entries()
        for (package, effect), lookups in self._of_boundaries.items():
            parameters = [self._parameters_of(package, lookup) for lookup in lookups]
            if package.package.kind == "chd":
                of_fixed.add(package.cells(), parameters[0], -1.0)
            elif len(package.features):
                found = self._by_entries(differencer, package, effect, wiring.widened(moves[:, package.features]))
                for own in parameters:
                    by_parameters.add(found.row, own[found.col], found.data)
        parts_by_parameters = by_parameters.matrix(wiring.part_count, self._size)
        return self._assembled(wiring, by_unknowns, by_old, parts_by_parameters, of_fixed)

    def _assembled(
        self, wiring: Wiring, by_unknowns: Any, by_old: Any, by_parameters: Any, of_fixed: Entries
    ) -> LinearStep:
        """Add the parts' derivatives up to those of the equations and of the series."""
        count = len(wiring.steps)
        free = sparse.diags_array(1.0 - wiring.is_fixed)
        equations = free @ wiring.equations.matrix(count, wiring.part_count)
        own_terms = free @ wiring.own_terms.matrix(count, count) + sparse.diags_array(1.0 * wiring.is_fixed)
        series = wiring.series_of_parts.matrix(self._series, wiring.part_count)
        return LinearStep(
            by_unknowns=equations @ by_unknowns + own_terms,
            by_old=equations @ by_old,
            by_parameters=equations @ by_parameters + of_fixed.matrix(count, self._size),
            series_by_unknowns=series @ by_unknowns + wiring.series_of_unknowns.matrix(self._series, count),
            series_by_parameters=series @ by_parameters,
            series_by_old=series @ by_old,
        )

    def _by(self, differencer: Differencer, key: object, pattern: Any, targets: list[Target], steps: Array) -> Any:
        return differencer.by_targets(pattern, self._colourers[key].colours(pattern), targets, steps)

    def _by_entries(self, differencer: Differencer, package: Boundary, effect: Effect, pattern: Any) -> Any:
        """Give the derivatives by the log of each entry's rate or conductance, or else by its head."""
        entries = np.arange(len(package.features))
        if effect is Effect.LEVEL:
            array = package.memory[package.levels[package.package.kind]]
            target = Target(array, entries, entries)
            step = level_step(array[entries])
        else:
            array = package.memory[package.scaled[package.package.kind]]
            target = Target(array, entries, entries, array[entries])
            step = _SCALING
        return self._by(differencer, (package, effect), pattern, [target], np.full(len(entries), step)).tocoo()

    def _parameters_of(self, package: Boundary, lookup: FieldLookup) -> np.ndarray:
        nodes = package.nodes()
        return np.where(nodes < 0, -1, lookup.parameters(nodes, self._simulation.period))
