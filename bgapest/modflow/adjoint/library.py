"""MODFLOW's library, with its memory as arrays.

The names of its variables are no public interface, so each version is tested before it is supported. The library ends
the whole process on an error, and only one simulation can be open at a time. So use it in a process of its own.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from ctypes import POINTER, byref, c_char, c_char_p
from functools import cached_property
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure
from bgapest.modflow.programs import find_library
from bgapest.text.encoding import decode


class Library:
    """An open simulation. `xmi` drives it."""

    def __init__(self, folder: Path) -> None:
        from xmipy import XmiWrapper

        self.xmi = XmiWrapper(str(find_library()), working_directory=str(folder.absolute()))
        self.xmi.initialize()
        self._arrays: dict[str, Array] = {}

    @cached_property
    def addresses(self) -> set[str]:
        """The addresses of all its variables."""
        return set(self.xmi.get_input_var_names())

    def __getitem__(self, address: str) -> Array:
        """Give a variable as an array that is MODFLOW's own memory."""
        if address not in self._arrays:
            self._arrays[address] = self._pointer(address)
        return self._arrays[address]

    def names(self, address: str) -> np.ndarray:
        """Give an array of names in lower case. The library's wrapper takes only ASCII, so they are read as bytes."""
        (count,) = self.xmi.get_var_shape(address)
        names = np.zeros(count, f"S{self.xmi.get_var_nbytes(address) // max(count, 1) + 1}")
        self.xmi.lib.get_value(c_char_p(address.encode()), byref(names.ctypes.data_as(POINTER(c_char))))
        return np.array([decode(name.partition(b"\0")[0]).strip().lower() for name in names.tolist()], str)

    def has_reached(self, time: float) -> bool:
        """Whether the steps so far hold this time, or there are no more."""
        has_begun = self["TDIS/KPER"].item() > 0
        return has_begun and self.xmi.get_current_time() >= min(time, self.xmi.get_end_time()) * (1 - 1e-12)

    def _pointer(self, address: str) -> Array:
        from xmipy.errors import XMIError

        try:
            if not self.xmi.get_var_nbytes(address):
                return np.zeros(0)
            return self.xmi.get_value_ptr(address)
        except XMIError:
            raise ModelFailure(f"this version of libmf6 has no variable {address}") from None


class Part:
    """The variables of one model, package or solution."""

    def __init__(self, library: Library, *path: str) -> None:
        self.library = library
        self.path = "/".join(path).upper()

    def __getitem__(self, name: str) -> Array:
        return self.library[f"{self.path}/{name}"]

    def __contains__(self, name: str) -> bool:
        return f"{self.path}/{name}" in self.library.addresses

    def number(self, name: str) -> int:
        """Give a variable that is one whole number."""
        return int(self[name].item())

    def indices(self, name: str) -> np.ndarray:
        """Give an array of numbers that count from 1, as a new one that counts from 0."""
        return self[name].astype(np.int64) - 1

    def present(self, *names: str) -> list[Array]:
        """Give those of some variables that there are."""
        return [self[name] for name in names if name in self]


def user_nodes(library: Library, model: str) -> np.ndarray:
    """Give the user's node for each of MODFLOW's own, which leave the inactive cells out."""
    grid = Part(library, model, "DIS")
    if grid.number("NODES") < grid.number("NODESUSER"):
        return grid.indices("NODEUSER")
    return np.arange(grid.number("NODES"))


@contextmanager
def opened(folder: Path) -> Iterator[Library]:
    """Open a simulation, and close it afterwards, which completes its output files."""
    library = Library(folder)
    yield library
    library.xmi.finalize()
