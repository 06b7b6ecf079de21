"""Has our copy of a simulation write the series that the measurements need."""

from pathlib import Path

from bgapest.modflow.grid import Grid
from bgapest.modflow.input_files import InputFile, readable
from bgapest.modflow.layout import BOUNDARIES, Series
from bgapest.modflow.simulation import Model, Output, Simulation

_STEM = "bgapest.observed."


class Outputs:
    """The outputs that have been asked for. Each is one series, and is known by its number."""

    def __init__(self, simulation: Simulation, grids: list[Grid]) -> None:
        self._simulation = simulation
        self._grids = grids
        self._numbers: dict[Output, int] = {}

    def series(self, output: Output) -> int:
        """Ask for an output, and give its number."""
        return self._numbers.setdefault(output, len(self._numbers))

    @property
    def asked(self) -> list[Output]:
        """The outputs, in the order of their numbers."""
        return list(self._numbers)

    def in_cell(self, model: Model, kind: str, node: int) -> int:
        """Ask for a model's head, drawdown, concentration or temperature in one cell."""
        return self.series(Output(model, None, f"{kind} {self._grids[model.flow].cell_id(node)}"))

    def write(self) -> list[Series]:
        """Add the outputs to the simulation's OBS files, and say where each will be found."""
        for path in self._simulation.observation_files():
            _remove_earlier_outputs(path)
        if not self._numbers:  # the times of the steps come with any series
            self.in_cell(self._simulation.models[0], "head", int(self._grids[0].active.argmax()))
        owners = dict.fromkeys((output.model, output.package) for output in self._numbers)
        paths = {owner: self._simulation.observation_file(*owner) for owner in owners}
        names = {path: f"{_STEM}{number}.bin" for number, path in enumerate(paths.values(), 1)}
        lines: dict[Path, list[str]] = {path: [] for path in names}
        found = []
        for output, number in self._numbers.items():
            path = paths[output.model, output.package]
            found.append(self._described(output, names[path], len(lines[path])))
            lines[path].append(f"  b{number + 1} {output.text}")
        for path, own in lines.items():
            file = InputFile(path)
            file.add_block(f"CONTINUOUS FILEOUT {names[path]} BINARY", own)
            file.write()
        return found

    def _described(self, output: Output, file: str, column: int) -> Series:
        kind, *ids = output.words
        package = output.package
        node = -1
        boundname = ""
        if not package or package.kind in BOUNDARIES:
            node = self._grids[output.model.flow].node_of(ids)
        if package and package.kind in BOUNDARIES and node < 0:
            boundname = readable(ids[0]).lower()
        model = output.model
        carrier = "" if model.quantity == "head" else model.name
        words = [readable(word).lower() for word in ids[:2]]
        return Series(file, column, model.flow, kind, package.name if package else "", node, boundname, words, carrier)


def _remove_earlier_outputs(path: Path) -> None:
    """Take out the blocks that an earlier import has added, as in a case's own simulation or in its export."""
    file = InputFile(path)
    for block in reversed(file.blocks("continuous")):
        if block.suffix[1].startswith(_STEM):
            del file.lines[block.start : block.end + 1]
    file.write()
