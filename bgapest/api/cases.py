"""Cases for the Python interface, and the reading of one from a file."""

import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, chdir
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bgapest.case import description, reader
from bgapest.case.given_arrays import GivenArrays
from bgapest.core.table import Table

if TYPE_CHECKING:
    import pandas


class Case:
    """A checked case. Get one from `read_case`, `build_case` or `from_pyemu`, which leaves its remarks in `notes`."""

    def __init__(
        self,
        path: Path,
        folder: Path,
        text: bytes | None = None,
        arrays: GivenArrays | None = None,
        has_model: bool = False,
    ) -> None:
        self._path = path
        self._folder = folder
        self._read = partial(reader.read_case, text=text, arrays=arrays, has_model=has_model)
        self._is_built = text is not None and not has_model  # so it has no model of its own, and no files
        self.notes: list[str] = []
        self._plain: description.Case | None = None
        self._plain = self._load({})

    @property
    def parameters(self) -> "pandas.DataFrame":
        """Start values, groups, associations and coordinates, by name."""
        parameters = self._load({}).parameters
        columns = {"start": parameters.start, "group": np.array(parameters.group_names.tolist())[parameters.group]}
        axes = {f"x{axis + 1}": values for axis, values in enumerate(parameters.coordinates.T)}
        if any(one.in_time for one in self._load({}).associations):
            axes["time"] = self._times()
        return frame(parameters.names.tolist(), columns | {"association": parameters.association} | axes)

    @property
    def observations(self) -> "pandas.DataFrame":
        """The measured values, weights and groups, by name."""
        observations = self._load({}).observations
        groups = np.array(observations.group_names.tolist())[observations.group]
        return frame(
            observations.names.tolist(),
            {"measured": observations.values, "weight": observations.weights, "group": groups},
        )

    def __repr__(self) -> str:
        case = self._load({})
        return f"<Case of {len(case.parameters.names)} parameters and {len(case.observations.names)} observations>"

    def _times(self) -> np.ndarray:
        case = self._load({})
        times = np.full(len(case.parameters.names), np.nan)
        for one in case.associations:
            if one.in_time:
                times[one.members] = one.in_time.layout.times[one.in_time.layout.time_of]
        return times

    def _inside(self) -> AbstractContextManager[None]:
        return chdir(self._folder)

    def _load(self, flags: Mapping[str, Any], as_saved: bool = False) -> description.Case:
        with self._inside():
            if as_saved and not self._is_built:
                from bgapest.jobs.estimate_files import read_as_saved

                return read_as_saved(self._path, flags, self._read)
            if self._plain and not flags:
                return self._plain
            return self._read(self._path, flags)


def frame(index: Sequence[Any], columns: Mapping[str, Any]) -> "pandas.DataFrame":
    """Make a data frame. pandas is imported only now, since that takes a while."""
    import pandas

    return pandas.DataFrame(dict(columns), index=index)


def table_frame(table: Table) -> "pandas.DataFrame":
    """Make a data frame of a table, with its rows numbered."""
    return frame(range(len(table)), {**table.labels, **table.numbers})


def read_case(path: str | os.PathLike[str], folder: str | os.PathLike[str] | None = None) -> Case:
    """Read a control file. Its model runs in `folder`, by default the one that holds the file."""
    found = reader.find_case(os.fspath(path)).absolute()
    working = Path(folder or found.parent).absolute()
    return Case(found.relative_to(working) if found.is_relative_to(working) else found, working)
