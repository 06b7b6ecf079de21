"""Digests of files, by which a result knows what it was made from."""

import hashlib
from functools import lru_cache
from pathlib import Path

from bgapest.text.paths import Stamp, stamp

_PIECE = 2**22


def file_digest(path: Path) -> str:
    """Give a digest of a file, which is the same for any line ends."""
    if not path.is_file():
        return "missing"
    return _digest(path.absolute(), stamp(path))


@lru_cache(maxsize=100_000)
def _digest(path: Path, _: Stamp | None) -> str:
    total = hashlib.sha256()
    with path.open("rb") as file:
        while piece := file.read(_PIECE):
            total.update(piece.replace(b"\r", b""))
    return total.hexdigest()[:24]
