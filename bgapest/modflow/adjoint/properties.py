"""How the properties that MODFLOW reads once, such as K, enter its memory.

At its start, MODFLOW turns K into conductances, between cells, to wells and to lakes. None of that is repeated here.
The simulation is opened once for each colour of parameters, with those nudged, and the arrays are compared.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.modflow.adjoint.colouring import Colourer
from bgapest.modflow.adjoint.differencing import Change
from bgapest.modflow.adjoint.library import Library, opened
from bgapest.modflow.adjoint.open_simulation import OpenSimulation
from bgapest.modflow.adjoint.packages.package import OpenModel
from bgapest.modflow.adjoint.scratch import Scratch
from bgapest.modflow.adjoint.wiring import Entries
from bgapest.modflow.field_lookup import FieldLookup
from bgapest.modflow.kinds.kind import Effect
from bgapest.modflow.layout import Layout
from bgapest.modflow.rendering import write_values

STEP = 3e-5  # in ln p: the files' ten digits and the curvature then spoil a derivative alike, by 2e-5
_DERIVED = (
    *("K11", "K22", "K33", "CONDSAT", "AMATPC", "AMATPCX", "SATCOND", "HK", "SS", "SY"),
    *("POROSITY", "THETAM", "ALH", "ALV", "ATH1", "ATH2", "ATV"),
)


@dataclass(frozen=True, eq=False)
class PropertyField:
    """One field, with each parameter's colour. `differences` has, for each colour, what changes at which address."""

    lookup: FieldLookup
    colours: Indices
    differences: list[dict[str, tuple[Indices, Array]]]

    def changes(self, library: Library) -> list[Change]:
        """Give each colour's change to an open simulation."""
        return [[(library[name].reshape(-1), *change) for name, change in own.items()] for own in self.differences]


def field_pattern(lookup: FieldLookup, models: list[OpenModel], whole: Any, local: Any) -> Any:
    """Give the parts that each parameter of a field can move, from those that each unknown can."""
    field = lookup.field
    model = models[field.model]
    cells = Entries()
    cells.add(model.unknowns(np.arange(len(model.nodes))), lookup.parameters(model.nodes) - field.start)
    reached = whole if lookup.kind.effect is Effect.CONDUCTION else local
    return reached @ cells.matrix(whole.shape[1], field.stop - field.start)


def property_fields(layout: Layout, values: Array, scratch: Scratch) -> list[PropertyField]:
    """Find how each colour of each field changes MODFLOW's memory. The files are left at the (m,) values."""
    lookups = [FieldLookup(layout, field) for field in layout.fields]
    lookups = [one for one in lookups if one.kind.effect in (Effect.CONDUCTION, Effect.LOCAL)]
    with opened(scratch.folder) as library:
        library.xmi.prepare_time_step(0.0)  # which takes the barriers into the conductances
        simulation = OpenSimulation(library, scratch, layout)
        wiring = simulation.wiring()
        whole, local, _ = wiring.patterns()
        patterns = [wiring.widened(field_pattern(one, simulation.models, whole, local)) for one in lookups]
        names = [name for name in library.addresses if name.rpartition("/")[2] in _DERIVED and name[0] != "_"]
        distinct = {library[name].ctypes.data: name for name in sorted(names)}  # one array may have several names
        base = {name: library[name].ravel().copy() for name in distinct.values()}

    found = []
    colourer = Colourer()
    for lookup, pattern in zip(lookups, patterns):
        field = lookup.field
        colours = colourer.colours(pattern)
        differences = []
        for colour in range(colours.max() + 1):
            nudged = values.copy()
            nudged[field.start : field.stop][colours == colour] *= np.exp(STEP)
            write_values(layout, nudged, scratch.folder, field)
            differences.append(_differences(scratch, base))
        write_values(layout, values, scratch.folder, field)
        found.append(PropertyField(lookup, colours, differences))
    return found


def _differences(scratch: Scratch, base: dict[str, Array]) -> dict[str, tuple[Indices, Array]]:
    found = {}
    with opened(scratch.folder) as library:
        library.xmi.prepare_time_step(0.0)
        for name, before in base.items():
            with np.errstate(invalid="ignore", over="ignore"):
                change = library[name].ravel() - before
            places = np.flatnonzero(
                (change != 0) & np.isfinite(change)
            )  # an array that is not in use may hold anything
            if len(places):
                found[name] = places, change[places]
    return found
