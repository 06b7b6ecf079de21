"""A case's own files: their names, the lock on them, and moving earlier ones out of the way."""

import errno
import hashlib
import itertools
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from bgapest.case.description import Case, case_name
from bgapest.core.errors import InputError
from bgapest.model.copies import remove_folder
from bgapest.model.local import Workplace
from bgapest.text.paths import locate

_ESTIMATE = r"bpr|bpp\.0|(?:bpp|bre)\.(?:fin|\d+_\d+)|post\.cov|runs\.csv"
_ORIGINAL_BYTES = 2**28
_OTHERS = r"state|(?:[\w-]+\.)?samples\..*|report\.html|figures|export"
_SAVED = ("journal.bin", "exit-statuses.json", "failed", "jacobian-*.npy", "basis-*.npy")


def state_folder(case_path: Path) -> Path:
    return case_path.with_name(f"{case_name(case_path)}.state")


def samples_folder(case_path: Path, tag: str) -> Path:
    return state_folder(case_path) / f"samples{'-' * bool(tag)}{tag}"


def workplace(case: Case, scratch: Path) -> Workplace:
    """The outputs of any case in the folder are left out of the workers' copies."""
    stems = {case.name, *(path.stem for path in case.path.parent.glob("*.[bB][gG][pP]"))}
    ours = rf"(?:{'|'.join(map(re.escape, sorted(stems)))})\.(?:{_ESTIMATE}|{_OTHERS})|\.git|\..*\.part"
    ours += "" if case.interface.deriv_command else r"|scratch\.jco"
    owner = hashlib.sha256(os.fsencode(scratch.resolve())).hexdigest()[:8]
    return Workplace(Path.cwd().resolve(), scratch.resolve(), re.compile(rf"{ours}|.*\.worker\d+-[0-9a-f]{{8}}"), owner)


@contextmanager
def locked(case: Case) -> Iterator[bool]:
    """The system drops the lock when its process dies. Yields False on a file system that has no locks."""
    state_folder(case.path).mkdir(exist_ok=True)
    with (state_folder(case.path) / "lock").open("ab") as file:
        held = True
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                raise InputError(
                    f"{case.path}: another bgapest is already running this case; wait, or stop it"
                ) from None
            held = False
        yield held


def estimate_outputs(case: Case) -> list[Path]:
    """The final ones first."""
    pattern = re.compile(rf"{re.escape(case.name)}\.(?:{_ESTIMATE})")
    found = [path for path in case.path.parent.iterdir() if pattern.fullmatch(path.name)]
    return sorted(found, key=lambda path: (path.suffix != ".fin", path.name))


def set_aside(case: Case) -> tuple[Path, bool] | None:
    """Move an earlier run's files into the state folder. Returns where, and whether that run had finished.

    Of our own finished runs only the latest is kept. Unfinished ones and bgaPEST 1.0's all stay.
    """
    folder, outputs = state_folder(case.path), estimate_outputs(case)
    # With state.npz gone first, a kill in the middle leaves nothing to resume from half a set of files.
    saved = [path for pattern in ("state.npz", *_SAVED) for path in folder.glob(pattern)]
    finished, log = case.output("bpp.fin") in outputs, case.output("runs.csv")
    worked = any(re.search(r"\.\d+_\d+$", path.name) for path in outputs)
    if not (finished or worked or (log.exists() and b",ok\n" in log.read_bytes())):
        for path in saved + outputs:
            remove_folder(path) if path.is_dir() else path.unlink()
        return None
    target = folder / "previous" if finished and saved else next_free(folder, "earlier" if finished else "unfinished")
    remove_folder(target)
    (target / folder.name).mkdir(parents=True)
    for path in saved:
        shutil.move(path, target / folder.name / path.name)
    for path in outputs:
        shutil.move(path, target / path.name)
    return target, finished


def keep_originals(case: Case) -> None:
    """Copy the files that runs overwrite or delete, once, in case a name in the control file is wrong."""
    folder, interface = state_folder(case.path) / "originals", case.interface
    for name in *interface.input_files, *interface.output_files:
        path, copy = locate(name, Path()), folder / _flat(name)
        if not copy.exists() and not copy.with_name(f"{copy.name}.absent").exists():
            folder.mkdir(exist_ok=True)
            if path.is_file() and path.stat().st_size <= _ORIGINAL_BYTES:
                shutil.copy2(path, copy)
            else:
                copy.with_name(f"{copy.name}.absent").touch()


def next_free(folder: Path, stem: str) -> Path:
    return next(path for number in itertools.count(1) if not (path := folder / f"{stem}-{number}").exists())


@contextmanager
def model_files_held(case: Case) -> Iterator[None]:
    """Puts the estimate's model input and output files back afterwards. The copies outlive a kill."""
    folder, interface = state_folder(case.path) / "held", case.interface
    names = {_flat(name): name for name in (*interface.input_files, *interface.output_files)}
    if not folder.exists():
        partial = folder.with_suffix(".part")
        partial.mkdir(exist_ok=True)
        for flat, name in names.items():
            if locate(name, Path()).is_file():
                shutil.copy2(locate(name, Path()), partial / flat)
        partial.rename(folder)
    try:
        yield
    finally:
        for flat, name in names.items():
            if (folder / flat).exists():
                shutil.copy2(folder / flat, locate(name, Path()))
        remove_folder(folder)


def _flat(name: str) -> str:
    return re.sub(r"[/\\:]", "_", name)
