"""The runs of one scenario, each in a file of its own, so that no later forecast repeats one."""

import hashlib
import io
import zipfile
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure
from bgapest.model.copies import remove_folder
from bgapest.text.paths import replacing

FORMAT = 1

Archive = dict[str, Array]


def run_key(values: Array, remark: str = "") -> str:
    """Give the name of the run at these values."""
    return hashlib.sha256(np.ascontiguousarray(values, "<f8").tobytes() + remark.encode()).hexdigest()[:32]


def archive_bytes(**arrays: Array) -> bytes:
    """Give some arrays as the bytes of an archive."""
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


class RunStore:
    """The archives of finished runs, and the messages of failed ones. Without a folder, they are held in memory."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder and folder / f"runs-{FORMAT}"
        self._held: dict[str, bytes] = {}

    def claim(self, stamp: str, is_trusted: bool = False) -> bool:
        """Forget the runs of a model with another stamp, unless they are trusted. Say whether it had another."""
        mark = self._read("stamp")
        has_changed = mark is not None and mark != stamp.encode()
        if self._folder and has_changed and not is_trusted:
            remove_folder(self._folder)
        self._write("stamp", stamp.encode())
        return has_changed

    def get(self, key: str) -> Archive | ModelFailure | None:
        """Give a run's archive or its failure. One that was never made, or is damaged, gives None."""
        if (data := self._read(f"{key}.npz")) is not None:
            try:
                with np.load(io.BytesIO(data), allow_pickle=False) as archive:
                    return dict(archive)
            except (OSError, ValueError, EOFError, zipfile.BadZipFile):
                return None
        if (message := self._read(f"{key}.failed.txt")) is not None:
            return ModelFailure(message.decode(errors="replace"))
        return None

    def put(self, key: str, outcome: bytes | ModelFailure) -> None:
        """Keep a run's archive or its failure."""
        if isinstance(outcome, bytes):
            self._write(f"{key}.npz", outcome)
            return
        self._write(f"{key}.failed.txt", str(outcome).encode(errors="replace"))
        if self._folder:
            (self._folder / f"{key}.npz").unlink(missing_ok=True)

    def _read(self, name: str) -> bytes | None:
        if self._folder and (self._folder / name).is_file():
            return (self._folder / name).read_bytes()
        return self._held.get(name)

    def _write(self, name: str, data: bytes) -> None:
        if not self._folder:
            self._held[name] = data
            return
        self._folder.mkdir(parents=True, exist_ok=True)
        with replacing(self._folder / name, durable=True) as file:
            file.write(data)
