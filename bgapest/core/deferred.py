"""scipy's submodules, imported on first use.

The flags come from the methods' and samplers' own files, so `--help` imports those, and should not wait for scipy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from numpy.random import Generator as Generator
else:
    Generator = Any  # it stands only in annotations, which should not load numpy.random


class _Deferred:
    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> Any:
        found = getattr(import_module(self._module), name)
        setattr(self, name, found)
        return found


fft: Any = _Deferred("scipy.fft")
linalg: Any = _Deferred("scipy.linalg")
