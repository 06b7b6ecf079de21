"""The reaches of SFR, the lakes of LAK and the wells of MAW, which a row names by number or by boundname."""

from dataclasses import dataclass
from functools import cache

from bgapest.core.errors import InputError, listed, nearest, quoted
from bgapest.modflow.grid import Grid
from bgapest.modflow.input_files import InputFile, readable, words_of
from bgapest.modflow.simulation import Model, Output, Package, Simulation
from bgapest.modflow.table.rows import Cell


@dataclass(frozen=True)
class _Kind:
    """One kind of feature. `outputs` has, for each type of row, MODFLOW's type and the factor on it."""

    package: str
    words: int  # in a row of PACKAGEDATA, besides any cell, auxiliary values and boundname
    outputs: dict[str, tuple[str, float]]
    usual_type: str
    carriers: tuple[str, str]  # its packages of solute and of heat


_KINDS = {
    "reach": _Kind("sfr", 11, {"stage": ("stage", 1), "flow": ("downstream-flow", -1)}, "", ("sft", "sfe")),
    "lake": _Kind("lak", 3, {"stage": ("stage", 1), "flow": ("lak", 1)}, "stage", ("lkt", "lke")),
    "well": _Kind("maw", 6, {"head": ("head", 1), "flow": ("rate", 1)}, "head", ("mwt", "mwe")),
}


@dataclass(frozen=True)
class Feature:
    """One reach, lake or well. `words` are its row of PACKAGEDATA."""

    key: str
    model: Model
    package: Package
    number: int
    boundname: str
    words: tuple[str, ...]

    @property
    def usual_type(self) -> str:
        """The type of a row that gives none, if one is usual."""
        return _KINDS[self.key].usual_type

    def outputs(self, kind: str) -> tuple[list[Output], float]:
        """Give the outputs that add up to this type of quantity, and the factor on them."""
        own = _KINDS[self.key].outputs
        if kind not in own:
            types = f"{', '.join(own)}, concentration or temperature"
            raise InputError(f"a {self.key} has no {kind}; make the type {types}, or give a place instead")
        name, factor = own[kind]
        ids = [f"{self.number}"]
        if name == "lak":  # MODFLOW gives it by connection
            ids = [f"{self.number} {connection + 1}" for connection in range(int(self.words[2]))]
        return [Output(self.model, self.package, f"{name} {one}") for one in ids], factor

    def carried_output(self, model: Model) -> Output:
        """Give the output of its concentration or temperature, in a transport model."""
        for package in (package for package in model.packages if package.kind in _KINDS[self.key].carriers):
            flow_name = InputFile(package.path).options().get("flow_package_name", [package.name])[0]
            if flow_name.lower() == self.package.name.lower():
                return Output(model, package, f"{model.quantity} {self.number}")
        problem = f"the model {model.name} has no transport package for {self.package.name}"
        raise InputError(f"{problem}, so that {self.key} has no {model.quantity}; give a place in the aquifer")


class Features:
    """The finder of a simulation's features."""

    def __init__(self, simulation: Simulation, grids: list[Grid]) -> None:
        self._simulation = simulation
        self._grids = grids
        self._all = cache(self._read)

    def find(self, key: str, cell: Cell, model: int | None, package: str) -> Feature:
        """Find the one feature that a cell names. A `model` and a `package`, if given, narrow the choice."""
        name = _KINDS[key].package.upper()
        own = [one for one in self._all(key) if model in (None, one.model.flow)]
        own = [one for one in own if package.lower() in ("", readable(one.package.name).lower())]
        if not own:
            which = f"{name} package {quoted(package)}" if package else f"{name} package"
            raise InputError(f"the row names a {key}, but there is no {which}; give a place instead")
        text = cell.text.lower()
        number = text.partition(".")[0] if text.rstrip("0").endswith(".") else text
        found = [one for one in own if str(one.number) == number] or [one for one in own if one.boundname == text]
        if not found:
            hint = nearest(text, (one.boundname for one in own if one.boundname))
            hint = hint or f"; give its boundname, or its number from 1 to {max(one.number for one in own)}"
            raise InputError(f"{name} has no {key} {quoted(cell.text)}{hint}")
        if len({one.package for one in found}) > 1:
            packages = listed(list(dict.fromkeys(f"{one.package.name} of {one.model.name}" for one in found)))
            raise InputError(f"the {key} {quoted(cell.text)} is in {packages}; add the column package, or model")
        if len(found) > 1:
            numbers = listed([one.number for one in found])
            raise InputError(f"the boundname {quoted(cell.text)} stands for the numbers {numbers}; give one of them")
        return found[0]

    def _read(self, key: str) -> list[Feature]:
        kind = _KINDS[key]
        found = []
        for model, grid in zip(self._simulation.models, self._grids):
            for package in (package for package in model.packages if package.kind == kind.package):
                file = InputFile(package.path)
                options = file.options()
                before_name = kind.words + len(options.get("auxiliary", options.get("aux", ())))
                for line in file.contents(file.blocks("packagedata")[0], self._simulation.folder):
                    words = words_of(line)
                    at = before_name
                    if key == "reach":
                        at += 1 if words[1].lower() == "none" else len(grid.shape)
                    boundname = readable(words[at]).lower() if "boundnames" in options and at < len(words) else ""
                    found.append(Feature(key, model, package, int(words[0]), boundname, tuple(words)))
        return found
