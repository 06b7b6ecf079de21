"""Saved state: plain values as JSON and arrays as `.npy`, in one zip file that is replaced as a whole. No pickle.

A Jacobian or a basis changes less often and may be huge, so it has a file of its own that the header names.
"""

import json
import os
import uuid
import weakref
import zipfile
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from bgapest.core.errors import InputError
from bgapest.core.events import Iteration, Refit
from bgapest.text.paths import replacing

FORMAT = 1
LARGE = ("jacobian", "basis")
State = TypeVar("State")


@dataclass(frozen=True)
class Saved:
    """`about` is the job's own header, and `values` the fields of its state."""

    about: dict[str, Any]
    values: dict[str, Any]

    def state(self, kind: type[State]) -> State:
        return kind(**self.values)


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / "state.npz"
        self._large: dict[str, tuple[weakref.ref[np.ndarray], str]] = {}

    def save(self, about: dict[str, Any], state: Any) -> None:
        values = {field.name: getattr(state, field.name) for field in fields(state)}
        large = {name: self._save_large(name, values.pop(name)) for name in LARGE if name in values}
        arrays = {name: values.pop(name) for name in list(values) if isinstance(values[name], np.ndarray)}
        if "history" in values:
            values["history"] = [asdict(entry) for entry in values["history"]]
        header = json.dumps({"format": FORMAT, "about": about, "values": values, **large})
        with replacing(self.path, durable=True) as file:
            np.savez(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)
        for path in (path for name in LARGE for path in self.folder.glob(f"*{name}-*.npy*")):
            if path.name not in large.values():
                path.unlink()

    def load(self, large: tuple[str, ...] = LARGE, mapped: bool = False) -> Saved | None:
        """`mapped` leaves the large arrays on disk until they are used."""
        if not self.path.exists():
            return None
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                if header["format"] > FORMAT:
                    raise InputError(f"{self.path}: has format {header['format']}, from a later bgapest; upgrade")
                values = header["values"] | {name: archive[name] for name in archive.files if name != "header"}
            if "history" in values:
                values["history"] = [_entry(entry) for entry in values["history"]]
            # On Windows, a mapped file would keep a running job from removing it.
            mode: Any = "r" if mapped and os.name == "posix" else None
            for name in filter(header.get, large):
                values[name] = np.load(self.folder / Path(header[name]).name, mode, allow_pickle=False)
                self._large[name] = weakref.ref(values[name]), header[name]
            return Saved(header["about"], values)
        except (OSError, ValueError, KeyError, TypeError, EOFError, NotImplementedError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self.folder}: the saved state is damaged ({error}). Restore it, or start afresh without --resume"
            ) from None

    def _save_large(self, name: str, array: np.ndarray) -> str:
        if not array.size:
            return ""
        if name not in self._large or self._large[name][0]() is not array:
            path = self.folder / f"{name}-{uuid.uuid4().hex[:12]}.npy"
            with replacing(path, durable=True) as file:
                np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
                file.write(array.data)  # np.save would hide the cause of a failed write
            self._large[name] = weakref.ref(array), path.name
        return self._large[name][1]


def _entry(saved: dict[str, Any]) -> Iteration | Refit:
    return Refit(tuple(saved["structure"]), saved["converged"]) if "structure" in saved else Iteration(**saved)
