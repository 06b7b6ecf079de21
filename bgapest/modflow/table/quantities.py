"""What a row measures. Its name, its place and its type may each say so, and they must agree."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bgapest.core.errors import InputError, listed, nearest, quoted
from bgapest.modflow.grid import Grid
from bgapest.modflow.input_files import readable
from bgapest.modflow.outputs import Outputs
from bgapest.modflow.probes import Probe, Screen, Sum
from bgapest.modflow.remarks import Remarks
from bgapest.modflow.simulation import Model, Output, Simulation
from bgapest.modflow.table.features import Feature, Features
from bgapest.modflow.table.headings import TYPES
from bgapest.modflow.table.places import BY_NUMBERS, VERTICAL, Place, Places, Point
from bgapest.modflow.table.rows import FEATURES, PLACE, Row
from bgapest.modflow.table.screens import screen_at

_CARRIED = ("concentration", "temperature")
_IN_A_CELL = ("head", "drawdown", *_CARRIED)
_DEFINING = ("name", "type", "model", "package", *PLACE, *FEATURES)
_OTHER_SPELLINGS = {"discharge": "flow", "conc": "concentration", "temp": "temperature", "water level": "head"}
# The outputs of a flow model's packages that are no flows of water.
_NO_FLOWS = ("depth", "volume", "area", "perimeter", "width", "conductance", "content")
_CSUB_FLOWS = ("csub", "csub-cell", "flowtop", "flowbot")
_AT_A_WELL = ("wel", "maw")  # whose names are those of wells, where heads are measured too


@dataclass(frozen=True)
class Quantity:
    """One quantity of the simulation, with a usual `group` for it, and in words `where` it is."""

    probe: Probe
    group: str
    where: str
    point: Point | None = None
    dry_level: float | None = None  # below which the water stands if the well is found dry

    @property
    def kind(self) -> str:
        """One of the table's types, or else MODFLOW's own name for it."""
        return self.probe.kind


class SiteFinder(Protocol):
    """The sites that a case has measured, which a later table may name without a place."""

    @property
    def names(self) -> Collection[str]:
        """The sites' names."""

    def find(self, name: str, kind: str) -> Quantity | None:
        """Give a site's quantity of this kind, or its first if that is empty."""


class Quantities:
    """The reader of what rows measure. If they `interpolate`, a value at x and y is not just that of its cell."""

    def __init__(
        self,
        simulation: Simulation,
        grids: list[Grid],
        places: Places,
        outputs: Outputs,
        remarks: Remarks,
        interpolate: bool,
        sites: SiteFinder | None = None,
    ) -> None:
        self._simulation = simulation
        self._grids = grids
        self._places = places
        self._outputs = outputs
        self._remarks = remarks
        self._interpolate = interpolate
        self._sites = sites
        self._features = Features(simulation, grids)
        self._known: dict[tuple[object, ...], Quantity] = {}

    def of(self, row: Row) -> Quantity:
        """Give what a row measures."""
        key = tuple((name, row[name].text, row[name].column) for name in _DEFINING if name in row)
        if key not in self._known:
            self._known[key] = self._read(row)
        return self._known[key]

    def knows(self, name: str) -> bool:
        """Whether a name needs no place."""
        return name.lower() in self._simulation.named_outputs or bool(self._sites and self._sites.find(name, ""))

    def drawdown_of(self, row: Row) -> Quantity:
        """Give the drawdown where a row has a head."""
        quantity = self.of(row)
        probe = quantity.probe
        assert isinstance(probe, Screen)
        place = Place(probe.model, tuple(cell.node for cell in probe.cells), probe.cells[-1].low, probe.cells[0].high)
        return self._in_cells(place, "drawdown", self._simulation.models[probe.model], self._places.point_of(row))

    def _read(self, row: Row) -> Quantity:
        kind = _type_of(row)
        model = self._model_of(row)
        named = self._named(row, model)
        if row.has(*FEATURES):
            return self._of_feature(row, kind, model, named)
        if row.has("package") and not named:
            self._remarks.unused("the package of a row that has no reach, lake or well")
        if named and kind and kind != kind_of(named):
            raise _disagreement(row, named, f"its type is {kind}")
        if named and (named.package or kind_of(named) not in _IN_A_CELL):
            return self._of_output(row, kind, named)
        if named:
            return self._of_named_cell(row, named)
        if not row.has(*PLACE):
            if self._sites and (known := self._sites.find(row.text("name"), kind)):
                return known
            if self._sites and (known := self._sites.find(row.text("name"), "")):
                remedy = "give its x, y and layer"
                if kind == "drawdown":
                    remedy = f"ask for its head with --minus, whose fall is a negative change, or {remedy}"
                raise InputError(
                    f"the case has {quoted(row.text('name'))} as a {known.probe.kind}, not a {kind}; {remedy}"
                )
            names = [*self._simulation.named_outputs, *(self._sites.names if self._sites else ())]
            hint = nearest(row.text("name"), names) or "; give its x and y, or its cell"
            raise InputError(f"{quoted(row.text('name'))} has no place, and is not named in the OBS files{hint}")
        if kind in ("stage", "flow"):
            raise InputError(f"a {kind} needs a reach, a lake or a well, or a name from the OBS files; give one")
        kind = kind or "head"
        place = self._places.place_of(row, model.flow if model else None)
        if len(place.nodes) > 1 and not row.has(*VERTICAL) and kind != "transmissivity":
            raise InputError("give the layer, or the screen's elevation, or its top and bottom")
        return self._in_cells(place, kind, self._solver_of(kind, place.model, model), self._places.point_of(row))

    def _in_cells(self, place: Place, kind: str, model: Model, point: Point | None) -> Quantity:
        grid = self._grids[place.model]
        flow = self._simulation.models[place.model]
        probe = screen_at(place, kind, model, flow, grid, self._outputs, point if self._interpolate else None)
        cells = " and ".join(map(grid.cell_id, place.nodes))
        where = f"{'cells' if len(place.nodes) > 1 else 'cell'} {cells} of {readable(model.name)}"
        if np.isfinite(place.low):
            where += f", screened from {probe.cells[-1].low:g} to {probe.cells[0].high:g}"
        if any(len(cell.parts) > 1 for cell in probe.cells):
            where += ", interpolated"
        x, y = grid.centres[grid.place(np.array(place.nodes[0]))].tolist()
        dry_level = probe.cells[-1].low if place.elevation is None else place.elevation
        return Quantity(probe, "heads" if kind == "head" else kind, where, point or (x, y), dry_level)

    def _of_named_cell(self, row: Row, named: Output) -> Quantity:
        """Give a quantity that the OBS files name in a cell. Any place in the row must hold that cell."""
        flow = named.model.flow
        node = self._grids[flow].node_of(named.words[1:])
        place = Place(flow, (node,))
        if row.has("x", "y", *BY_NUMBERS):
            own = self._places.place_of(row, flow)
            if node not in own.nodes:
                cell = self._grids[flow].cell_id(own.nodes[0])
                raise _disagreement(row, named, f"its place is the cell {cell}")
            if row.has(*VERTICAL):
                place = own
        elif row.has(*VERTICAL):
            self._remarks.unused(f"the depth of {quoted(row.text('name'))}, whose cell is that of its OBS file")
        return self._in_cells(place, kind_of(named), named.model, self._places.point_of(row))

    def _of_output(self, row: Row, kind: str, named: Output) -> Quantity:
        """Give a quantity that the OBS files name, and that is not a cell's. A place in the row serves only maps."""
        if row.has(*PLACE) and not kind and kind_of(named) != "head":
            if row.has(*VERTICAL, *BY_NUMBERS) or (named.package and named.package.kind in _AT_A_WELL):
                raise _disagreement(row, named, "its place makes it a head")
            self._remarks.warn(
                f"{quoted(row.text('name'))} is fitted as the {_described(named)}, and its x and y serve only maps; "
                "if it is a head, give it another name"
            )
        elif row.has(*VERTICAL, *BY_NUMBERS):
            self._remarks.unused(f"the cell or depth of {quoted(row.text('name'))}, which is the {_described(named)}")
        probe = Sum(kind_of(named), named.model.flow, (self._outputs.series(named),))
        group = "heads" if probe.kind == "head" else named.words[0]
        return Quantity(probe, group, _described(named), self._places.point_of(row))

    def _of_feature(self, row: Row, kind: str, model: Model | None, named: Output | None) -> Quantity:
        key, *others = (key for key in FEATURES if key in row)
        if others:
            raise InputError(f"the row names both a {key} and a {others[0]}; keep one")
        feature = self._features.find(key, row[key], model.flow if model else None, row.text("package"))
        kind = kind or (kind_of(named) if named else feature.usual_type)
        if not kind:
            raise InputError(f"give the type, since a {key} has both a stage and a flow")
        if kind in _CARRIED:
            outputs, factor = [feature.carried_output(self._solver_of(kind, feature.model.flow, model))], 1.0
        else:
            outputs, factor = feature.outputs(kind)
        where = f"{key} {feature.number} of {readable(feature.package.name)}"
        if named and not _is_of(named, outputs[0], feature):
            raise _disagreement(row, named, f"it names the {kind} of {where}")
        if row.has(*VERTICAL, *BY_NUMBERS):
            self._remarks.unused(f"the cell or depth of a row that names a {key}")
        probe = Sum(kind, feature.model.flow, tuple(map(self._outputs.series, outputs)), factor)
        return Quantity(probe, "heads" if kind == "head" else kind, where, self._places.point_of(row))

    def _named(self, row: Row, model: Model | None) -> Output | None:
        """Find the line of the OBS files that has a row's name. Its model, package and type choose among several."""
        found = self._simulation.named_outputs.get(row.text("name").lower(), [])
        package = row.text("package").lower()
        choices = (
            [one for one in found if model and model in (one.model, self._simulation.models[one.model.flow])],
            [one for one in found if one.package and readable(one.package.name).lower() == package],
            [one for one in found if kind_of(one) == _type_of(row)],
        )
        if model and found and not choices[0]:
            if row.has(*PLACE, *FEATURES):  # the name is another model's
                return None
            raise _disagreement(row, found[0], f"its model is {model.name}")
        for chosen in choices:
            found = [one for one in found if one in chosen] or found
        if len(found) > 1:
            problem = f"the OBS files have {quoted(row.text('name'))} as the {listed(list(map(_described, found)))}"
            raise InputError(f"{problem}; choose by the column type, model or package, or rename one")
        return next(iter(found), None)

    def _model_of(self, row: Row) -> Model | None:
        models = {
            readable(one.name).lower(): one for one in (*self._simulation.models, *self._simulation.transport_models)
        }
        name = row.text("model")
        if name and name.lower() not in models:
            hint = nearest(name, models) or f"; it may be {listed(list(models))}"
            raise InputError(f"there is no model {quoted(name)}{hint}")
        return models.get(name.lower())

    def _solver_of(self, kind: str, flow: int, given: Model | None) -> Model:
        """Give the model that solves for this kind of quantity, in the water of a flow model."""
        if kind not in _CARRIED:
            if given and given.quantity != "head":
                raise InputError(f"the model {given.name} has no {kind}; give the type {given.quantity}")
            return self._simulation.models[flow]
        models = [one for one in self._simulation.transport_models if (one.quantity, one.flow) == (kind, flow)]
        if given in models:
            return given
        if len(models) > 1:
            names = listed([one.name for one in models])
            raise InputError(f"the models {names} each have a {kind} there; name one in the column model")
        if not models:
            needed = "GWT" if kind == "concentration" else "GWE"
            raise InputError(
                f"a {kind} needs a {needed} model with an exchange to the flow model; add one to mfsim.nam"
            )
        return models[0]


def kind_of(output: Output) -> str:
    """Give the type of an output as a table would have it, or else MODFLOW's own name for it."""
    name = output.words[0]
    if name in TYPES or output.model.quantity != "head" or name.endswith(_NO_FLOWS):
        return name
    if output.package and output.package.kind == "csub" and not name.endswith(_CSUB_FLOWS):
        return name
    return "flow"


def _type_of(row: Row) -> str:
    text = row.text("type").lower()
    kind = _OTHER_SPELLINGS.get(text, text)
    if kind not in ("", *TYPES):
        hint = nearest(kind, TYPES, 0.7) or f"; it may be {', '.join(TYPES)}. If it means something else, rename it"
        raise InputError(f"the type {quoted(row.text('type'))} is not known{hint}")
    return kind


def _is_of(named: Output, wanted: Output, feature: Feature) -> bool:
    """Whether a line of the OBS files is this output of this feature."""
    is_same_kind = (named.package, named.words[0]) == (wanted.package, wanted.words[0])
    return is_same_kind and readable(named.words[1]).lower() in (str(feature.number), feature.boundname)


def _described(output: Output) -> str:
    owner = output.package.name if output.package else output.model.name
    return readable(f"output {quoted(' '.join(output.words))} of {owner}")


def _disagreement(row: Row, named: Output, other: str) -> InputError:
    problem = f"in the OBS files, {quoted(row.text('name'))} is the {_described(named)}, but {other}"
    return InputError(f"{problem}; mend whichever is wrong, or give the row another name")
