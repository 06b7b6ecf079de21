"""Saved state: plain values as JSON and arrays as `.npy`, in one zip file that is replaced as a whole. No pickle.

The Jacobian changes less often and may be huge, so it has a file of its own that the header names.
"""

import json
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
        self._jacobian: tuple[weakref.ref[np.ndarray], str] | None = None

    def save(self, about: dict[str, Any], state: Any) -> None:
        values = {field.name: getattr(state, field.name) for field in fields(state)}
        jacobian = self._save_jacobian(values.pop("jacobian", np.zeros(0)))
        arrays = {name: values.pop(name) for name in list(values) if isinstance(values[name], np.ndarray)}
        if "history" in values:
            values["history"] = [asdict(entry) for entry in values["history"]]
        header = json.dumps({"format": FORMAT, "about": about, "values": values, "jacobian": jacobian})
        with replacing(self.path, durable=True) as file:
            np.savez(file, header=np.frombuffer(header.encode(), np.uint8), **arrays)
        for path in [*self.folder.glob("jacobian-*.npy"), *self.folder.glob(".jacobian-*.part")]:
            if path.name != jacobian:
                path.unlink()

    def load(self, with_jacobian: bool = True) -> Saved | None:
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
            if header["jacobian"] and with_jacobian:
                name = Path(header["jacobian"]).name
                values["jacobian"] = np.load(self.folder / name, allow_pickle=False)
                self._jacobian = weakref.ref(values["jacobian"]), name
            return Saved(header["about"], values)
        except (OSError, ValueError, KeyError, TypeError, EOFError, NotImplementedError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self.folder}: the saved state is damaged ({error}). Restore it, or start afresh without --resume"
            ) from None

    def _save_jacobian(self, jacobian: np.ndarray) -> str:
        if not jacobian.size:
            return ""
        if self._jacobian is None or self._jacobian[0]() is not jacobian:
            name = f"jacobian-{uuid.uuid4().hex[:12]}.npy"
            with replacing(self.folder / name, durable=True) as file:
                np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(jacobian))
                file.write(jacobian.data)  # np.save would hide the cause of a failed write
            self._jacobian = weakref.ref(jacobian), name
        return self._jacobian[1]


def _entry(saved: dict[str, Any]) -> Iteration | Refit:
    return Refit(tuple(saved["structure"]), saved["converged"]) if "structure" in saved else Iteration(**saved)
