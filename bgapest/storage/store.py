"""Saved state: plain values as JSON and arrays as `.npy`, in one zip file that is replaced as a whole. No pickle.

A state is a dataclass, and so are its groups. Each value is saved under its path, such as `control.damping`.
A Jacobian or a basis changes less often and may be huge, so it has a file of its own, which the header names.
"""

import json
import os
import uuid
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from bgapest import __version__
from bgapest.core.errors import InputError, NewerFormat
from bgapest.core.events import Finding, Iteration, Refit
from bgapest.storage.migrations import migrated
from bgapest.text.paths import replacing

FORMAT = 4
LARGE = {"jacobian": "jacobian", "basis.vectors": "basis"}  # by path: the start of the file's name
_RECORDS = {kind.__name__: kind for kind in (Finding, Iteration, Refit)}
_DAMAGE = (OSError, ValueError, KeyError, TypeError, EOFError, NotImplementedError, zipfile.BadZipFile, zlib.error)
State = TypeVar("State")


@dataclass(frozen=True)
class Saved:
    """A state that has been read. `about` is the job's own header, and `values` has the fields of its state by path."""

    about: dict[str, Any]
    values: dict[str, Any]

    def state(self, kind: type[State], prefix: str = "") -> State:
        """Build the state's dataclass. A field that was not saved keeps its default."""
        given = {}
        for field in fields(kind):  # type: ignore[arg-type]
            if isinstance(group := field.default_factory, type) and is_dataclass(group):
                given[field.name] = self.state(group, f"{prefix}{field.name}.")
            elif prefix + field.name in self.values:
                given[field.name] = self.values[prefix + field.name]
        return kind(**given)


class Store:
    """The saved state in one folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder / "state.npz"
        self._large: dict[str, tuple[weakref.ref[np.ndarray], dict[str, Any]]] = {}

    def save(self, about: dict[str, Any], state: Any) -> None:
        """Replace the saved state. A large array that has not changed is not written again."""
        values = dict(_flattened(state))
        arrays = {name: values.pop(name) for name in list(values) if isinstance(values[name], np.ndarray)}
        large = {name: self._save_large(name, arrays.pop(name)) for name in LARGE if len(arrays.get(name, ()))}
        header = {"format": FORMAT, "release": __version__, "about": about, "values": values, "large": large}
        with replacing(self.path, durable=True) as file:
            _write_archive(file, header, arrays)
        kept = {entry["file"] for entry in large.values()}
        for path in (path for stem in LARGE.values() for path in self.folder.glob(f"*{stem}-*.npy*")):
            if path.name not in kept:
                with suppress(OSError):  # one that is held open goes at a later save
                    path.unlink()

    def load(self, large: tuple[str, ...] = tuple(LARGE), mapped: bool = False) -> Saved | None:
        """Read the state in today's format, with the `large` arrays named.

        `mapped` leaves those on disk until they are used.
        """
        if not self.path.exists():
            return None
        try:
            with self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
                header = json.loads(archive["header"].tobytes())
                self._check_format(header)
                header["values"] |= {name: archive[name] for name in archive.files if name != "header"}
            header = migrated(header)
            values = _from_json(header["values"])
            for name in header["large"].keys() & large:
                values[name] = self._load_large(name, header["large"][name], mapped)
            return Saved(_from_json(header["about"]), values)
        except _DAMAGE as error:
            raise InputError(
                f"{self.folder}: the saved state is damaged ({error}). Restore it, or start afresh without --resume"
            ) from None

    def refuse_if_newer(self) -> None:
        """Refuse a later release's state, which starting afresh would move. Any other state may go, damaged or not."""
        with suppress(*_DAMAGE), self.path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            self._check_format(json.loads(archive["header"].tobytes()))

    def _check_format(self, header: dict[str, Any]) -> None:
        if header["format"] > FORMAT:
            release = f" ({header['release']})" if "release" in header else ""
            raise NewerFormat(
                f"{self.path}: has format {header['format']}, from a later bgapest{release}; this one reads up to "
                f"format {FORMAT}. Nothing was changed. Please upgrade, or move {self.folder} away to start afresh"
            )

    def _save_large(self, name: str, array: np.ndarray) -> dict[str, Any]:
        if name not in self._large or self._large[name][0]() is not array:
            path = self.folder / f"{LARGE[name]}-{uuid.uuid4().hex[:12]}.npy"
            with replacing(path, durable=True) as file:
                np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
                file.write(array.data)  # np.save would hide the cause of a failed write
            self._large[name] = weakref.ref(array), {"file": path.name, "checksum": _checksum(array)}
        return self._large[name][1]

    def _load_large(self, name: str, entry: dict[str, Any], mapped: bool) -> np.ndarray:
        # On Windows, a mapped file would keep a running job from removing it.
        mode: Any = "r" if mapped and os.name == "posix" else None
        array = np.load(self.folder / Path(entry["file"]).name, mode, allow_pickle=False)
        checksum = _checksum(array)
        if entry.get("checksum", checksum) != checksum:
            raise ValueError(f"{entry['file']} has changed since it was written")
        self._large[name] = weakref.ref(array), entry | {"checksum": checksum}
        return array


def _write_archive(file: IO[bytes], header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Write an `.npz` file. Only the header is compressed: its history repeats itself, and numbers hardly shrink."""
    text = json.dumps(header, default=_to_json).encode()
    members = {"header": np.frombuffer(text, np.uint8)} | arrays
    with zipfile.ZipFile(file, "w") as archive:
        for name, array in members.items():
            entry = zipfile.ZipInfo(f"{name}.npy")
            if name == "header":
                entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _checksum(array: np.ndarray) -> int:
    """Give a CRC of the shape and of the sums of short stretches.

    That is several times as fast as one of every byte.
    """
    words = array.reshape(-1).view("<u8")
    sums = np.add.reduceat(words, np.arange(0, len(words), 512)).astype("<u8")
    return zlib.crc32(sums.data, zlib.crc32(f"{array.shape} {array.dtype.str}".encode()))


def _flattened(state: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for field in fields(state):
        if is_dataclass(field.default_factory):
            yield from _flattened(getattr(state, field.name), f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, getattr(state, field.name)


def _to_json(record: Any) -> dict[str, Any]:
    if type(record).__name__ not in _RECORDS:
        raise TypeError(f"a {type(record).__name__} cannot be saved")
    return {"record": type(record).__name__, **vars(record)}


def _from_json(value: Any) -> Any:
    if isinstance(value, list):
        return [_from_json(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "record" not in value:
        return {name: _from_json(item) for name, item in value.items()}
    fields_by_name = dict(value)
    kind = _RECORDS[fields_by_name.pop("record")]
    return kind(**fields_by_name)
