"""The copy of a simulation that the adjoint runs, without what it does not need."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bgapest.modflow.copying import copy_simulation
from bgapest.modflow.input_files import InputFile
from bgapest.modflow.layout import Layout
from bgapest.modflow.simulation import Simulation

_IDLE = "bgapest_idle"
_IDLE_FILES = {
    "nam": f"BEGIN packages\nDIS6 {_IDLE}.dis\nIC6 {_IDLE}.ic\nNPF6 {_IDLE}.npf\nEND packages\n",
    "dis": (
        "BEGIN options\nNOGRB\nEND options\nBEGIN dimensions\nNLAY 1\nNROW 1\nNCOL 2\nEND dimensions\nBEGIN griddata\n"
        "delr\nCONSTANT 1\ndelc\nCONSTANT 1\ntop\nCONSTANT 1\nbotm\nCONSTANT 0\nEND griddata\n"
    ),
    "ic": "BEGIN griddata\nstrt\nCONSTANT 1\nEND griddata\n",
    "npf": "BEGIN griddata\nicelltype\nCONSTANT 0\nk\nCONSTANT 1\nEND griddata\n",
    "ims": "BEGIN options\nEND options\n",
}


class Scratch:
    """The copy, in `folder`. It saves no heads, and has only the models that the observations depend on."""

    idle_model = _IDLE

    def __init__(self, layout: Layout, source: Path, folder: Path) -> None:
        self.folder = folder
        copy_simulation(source / "mfsim.nam", folder)
        whole = Simulation(folder)
        needed = {one.carrier for one in layout.series}
        if any(model.package("buy", "vsc") for model in whole.models):
            needed = {model.name for model in whole.transport_models}
        kept = [*whole.models, *(model for model in whole.transport_models if model.name in needed)]
        self._keep_only({model.name.lower() for model in kept})
        for model in kept:
            file = InputFile(model.path)
            file.set_option("oc6", None, "packages")
            file.write()
        self.simulation = Simulation(folder)

    def add_idle_model(self) -> None:
        """Add a model of two cells with a solution of its own, which is never solved."""
        for suffix, text in _IDLE_FILES.items():
            (self.folder / f"{_IDLE}.{suffix}").write_text(text)
        names = InputFile(self.folder / "mfsim.nam")
        names.lines.insert(names.blocks("solutiongroup")[-1].end, f"  IMS6 {_IDLE}.ims {_IDLE}")
        names.lines.insert(names.blocks("models")[0].end, f"  GWF6 {_IDLE}.nam {_IDLE}")
        names.write()

    def _keep_only(self, models: set[str]) -> None:
        names = InputFile(self.folder / "mfsim.nam")
        every = {words[2].lower() for _, words in names.rows(*names.blocks("models"))}
        blocks = [block for block in names.blocks() if block.name in ("models", "exchanges", "solutiongroup")]
        for number, words in names.rows(*blocks):
            if every.intersection(word.lower() for word in words[2:]) - models:
                names.lines[number] = ""
        names.write()


@contextmanager
def scratch_copy(layout: Layout, source: Path) -> Iterator[Scratch]:
    """Make the copy beside the case's simulation, and remove it afterwards."""
    folder = source.with_name(f".{source.name}.adjoint.part")
    shutil.rmtree(folder, ignore_errors=True)
    try:
        yield Scratch(layout, source, folder)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
