"""The proof that the case's copy, at its start values, is the user's own model: both give the same heads."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.modflow.grid import Grid
from bgapest.modflow.head_files import output_control, read_layers
from bgapest.modflow.input_files import changed_for_a_while
from bgapest.modflow.layout import FLAGS_FROM
from bgapest.modflow.simulation import Simulation

_MOST_HEADS = 50_000_000  # that are saved; beyond this, only some of the periods are compared


@dataclass(frozen=True)
class Gap:
    """The largest difference between two runs' heads, and where it is."""

    size: float
    where: str


class SavedHeads:
    """A simulation's heads, concentrations and temperatures at the ends of its periods, in the folder `store`."""

    def __init__(self, simulation: Simulation, grids: list[Grid], store: Path) -> None:
        self._simulation = simulation
        self._models = [*simulation.models, *simulation.transport_models]
        self._grids = [grids[model.flow] for model in self._models]
        self._paths = [store / f"{number}.hds" for number in range(len(self._models))]
        store.mkdir(exist_ok=True)

    @contextmanager
    def saving(self) -> Iterator[None]:
        """Have a run made in this context save the heads, in place of what its output control asks for."""
        written = []
        with ExitStack() as stack:
            for model in self._models:
                control = self._simulation.new_file("bgapest.proof", "oc")
                written.append(self._simulation.new_file("bgapest.proof", "hds"))
                stack.callback(control.unlink)
                control.write_text(self._output_control(written[-1].name, model.quantity))
                names = stack.enter_context(changed_for_a_while(model.path))
                names.set_option("oc6", control.name, "packages")
                names.write()
            try:
                yield
            finally:
                for path, kept in zip(written, self._paths):
                    path.replace(kept)

    def gap_to(self, theirs: "SavedHeads") -> Gap:
        """Compare these heads, which are the copy's, with the user's own."""
        gap = Gap(0.0, "")
        for number, (model, grid) in enumerate(zip(self._models, self._grids)):
            ours = self._read(number)
            given = theirs._read(number)
            if ours.shape != given.shape:
                return Gap(np.inf, f"the model {model.name} saved {len(ours)} layers of heads, and not {len(given)}")
            for own, other in zip(ours, given):
                differences = np.nan_to_num(np.abs(own["heads"] - other["heads"]), nan=np.inf)
                if model.quantity != "head":  # which may be in any unit
                    differences /= np.abs(other["heads"][np.abs(other["heads"]) < FLAGS_FROM]).max(initial=1.0)
                place = int(differences.argmax())
                if differences[place] > gap.size:
                    node = (own["record"]["sizes"][2] - 1) * len(differences) + place
                    where = (
                        f"in the cell {grid.cell_id(node)} of {model.name}, at the time {own['record']['times'][1]:g}"
                    )
                    heads = f"the copy has {_shown(own['heads'][place])}, and yours {_shown(other['heads'][place])}"
                    gap = Gap(float(differences[place]), f"{where}, {heads}")
        return gap

    def _read(self, number: int) -> Array:
        return read_layers(self._paths[number], len(self._grids[number].centres))

    def _output_control(self, name: str, quantity: str) -> str:
        periods = len(self._simulation.period_ends)
        stride = 1 + periods * sum(len(grid.active) for grid in self._grids) // _MOST_HEADS
        return output_control(quantity, name, periods, range(periods - 1, -1, -stride))


def _shown(head: float) -> str:
    if abs(head) > FLAGS_FROM:
        return "no water"
    return f"{head:.9g}"
