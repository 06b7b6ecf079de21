"""The user's simulation as it was given, in a scratch copy."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bgapest.core.errors import InputError, ModelFailure
from bgapest.modflow.copying import copy_simulation
from bgapest.modflow.programs import run_simulation
from bgapest.modflow.simulation import Simulation


class Original:
    """The user's simulation, in a scratch copy that only MODFLOW's own reading and the proof use."""

    def __init__(self, name_file: Path, folder: Path) -> None:
        self.name_file = name_file
        self.folder = folder
        self._missing = copy_simulation(name_file, folder)

    def run(self) -> list[str]:
        """Run it, and name the steps that fail to converge under CONTINUE."""
        try:
            return run_simulation(self.folder, excused=None)
        except ModelFailure as failure:
            raise self._refusal(failure) from None

    @contextmanager
    def blamed_only_if_it_fails(self) -> Iterator[None]:
        """If we fail to read the simulation, ask MODFLOW. If it runs, the fault is ours."""
        try:
            yield
        except (ModelFailure, LookupError, ValueError, TypeError, AssertionError, FileNotFoundError) as error:
            self.run()
            problem = f"MODFLOW runs it, but bgapest failed to read it ({type(error).__name__}: {error})"
            raise InputError(f"{self.name_file}: {problem}. That is a fault of bgapest's; please report it") from error

    def simulation(self) -> Simulation:
        """Read what it is made of."""
        try:
            return Simulation(self.folder)
        except InputError:
            self.run()
            raise

    def _refusal(self, failure: ModelFailure) -> InputError:
        if self._missing:
            return InputError(f"{self._missing[0]}; mend the name, or put the file there. {failure}")
        return InputError(f"{self.name_file}: does not run as it is. {failure}")
