"""Waiting for a file that another program holds open.

Windows lets nobody replace or remove such a file. Spreadsheets, editors, virus scanners and sync clients all hold them.
"""

import errno
import os
import shutil
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

Result = TypeVar("Result")
_TELL_AFTER = 2.0  # seconds
_TELL_EVERY = 600.0
# Elsewhere only a Windows share holds files, and a refusal that lasts has another cause.
_PATIENCE = float("inf") if sys.platform == "win32" else 60.0


def is_held(error: OSError, *paths: Path) -> bool:
    """Whether the error comes from another program's hold on one of the paths, and not from a lack of rights."""
    if not isinstance(error, PermissionError) and error.errno not in (errno.EBUSY, errno.ETXTBSY):
        return False
    if error.filename2 is None and any(os.path.isdir(path) for path in paths):  # opened as if it were a file
        return False
    present = [path for path in paths if os.path.exists(path)]
    return bool(present) and all(os.access(path, os.W_OK) and os.access(path.parent, os.W_OK) for path in present)


def patiently(action: Callable[[], Result], path: Path, give_up: Callable[[], bool] = lambda: False) -> Result:
    """Do something to a file, and try again for as long as another program holds it."""
    began = time.monotonic()
    pause = 0.02
    tell_at = _TELL_AFTER
    while True:
        try:
            return action()
        except OSError as error:
            waited = time.monotonic() - began
            source = [Path(error.filename)] if error.filename2 else []
            if not is_held(error, path, *source) or waited > _PATIENCE or give_up():
                raise
        if waited >= tell_at:
            import logging

            logging.getLogger("bgapest").warning("waiting: another program holds %s open; close it to go on", path)
            tell_at += _TELL_EVERY
        time.sleep(pause)
        pause = min(2 * pause, 1.0)


def remove_file(path: Path) -> None:
    """Remove a file if it exists, and wait if it is held."""
    patiently(lambda: path.unlink(missing_ok=True), path)


def move(source: Path, target: Path) -> None:
    """Rename a file or a folder, over any file of that name."""

    def rename() -> None:
        try:
            os.replace(source, target)
        except OSError as error:
            if error.errno != errno.EXDEV:
                raise
            shutil.move(source, target)

    patiently(rename, target if target.is_file() else source)
