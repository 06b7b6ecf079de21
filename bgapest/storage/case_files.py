"""A case's own files: their names, and moving earlier ones out of the way."""

import hashlib
import itertools
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from bgapest.case.description import Case, case_name
from bgapest.model.copies import remove_folder
from bgapest.model.local import Workplace
from bgapest.text.held_files import move, patiently, remove_file
from bgapest.text.paths import locate, one_listing

_ESTIMATE = r"bpr|bpp\.0|(?:bpp|bre)\.(?:fin|\d+_\d+)|post\.cov|runs\.csv|worth(?:\.next|\.residuals)?\.csv"
SCRATCH_JACOBIAN = Path("scratch.jco")
_SCRATCH_MARK = "scratch-jco.txt"  # the size and time of the one that this case wrote last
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
    ours = rf"(?:{'|'.join(map(re.escape, sorted(stems)))})\.(?:{_ESTIMATE}|{_OTHERS})"
    ours += r"|\.git|\..*\.part|\.bgapest-\w+\.lock"
    ours += "" if case.interface.deriv_command else r"|scratch\.jco"
    owner = hashlib.sha256(os.fsencode(scratch.resolve())).hexdigest()[:8]
    return Workplace(Path.cwd().resolve(), scratch.resolve(), re.compile(rf"{ours}|.*\.worker\d+-[0-9a-f]{{8}}"), owner)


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
    if not outputs or (saved and not (finished or worked or (log.exists() and b",ok\n" in log.read_bytes()))):
        for path in saved + outputs:  # of a job of ours that got nowhere
            remove_folder(path) if path.is_dir() else remove_file(path)
        return None
    finished |= not (saved or worked)
    target = folder / "previous" if finished and saved else next_free(folder, "earlier" if finished else "unfinished")
    for path in outputs:  # wait for any that is held open before moving the first, or a stop would leave half a set
        patiently(partial(os.replace, path, path), path)
    remove_folder(target)
    (target / folder.name).mkdir(parents=True)
    for path in saved:
        move(path, target / folder.name / path.name)
    for path in outputs:
        move(path, target / path.name)
    return target, finished


@one_listing()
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


def keep_scratch_jacobian(case: Case) -> Path | None:
    """Move a scratch.jco that no bgapest wrote into the state folder, before it is overwritten. Returns where."""
    if not SCRATCH_JACOBIAN.is_file():
        return None
    marks = {path.read_text("utf-8", "replace") for path in case.path.parent.glob(f"*.state/{_SCRATCH_MARK}")}
    if _scratch_mark() in marks:
        return None
    target = next_free(state_folder(case.path), "earlier") / SCRATCH_JACOBIAN
    target.parent.mkdir()
    move(SCRATCH_JACOBIAN, target)
    return target


@contextmanager
def writing_scratch_jacobian(case: Case) -> Iterator[Path]:
    """A name of this case's own to write to, since other cases in the folder write a scratch.jco too."""
    own = Path(f".{case.name}.scratch.jco.part")
    yield own
    move(own, SCRATCH_JACOBIAN)
    (state_folder(case.path) / _SCRATCH_MARK).write_text(_scratch_mark())


def _scratch_mark() -> str:
    status = SCRATCH_JACOBIAN.stat()
    return f"{status.st_size} {status.st_mtime_ns}"


def next_free(folder: Path, stem: str) -> Path:
    return next(path for number in itertools.count(1) if not (path := folder / f"{stem}-{number}").exists())


@contextmanager
def model_files_held(case: Case) -> Iterator[None]:
    """Puts the estimate's model input and output files back afterwards. The copies outlive a kill."""
    folder, interface = state_folder(case.path) / "held", case.interface
    names = {_flat(name): name for name in (*interface.input_files, *interface.output_files)}
    if not folder.exists():
        staged = folder.with_suffix(".part")
        staged.mkdir(exist_ok=True)
        with one_listing():
            for flat, name in names.items():
                if (path := locate(name, Path())).is_file():
                    patiently(partial(shutil.copy2, path, staged / flat), path)
        move(staged, folder)
    try:
        yield
    finally:
        with one_listing():
            for flat, name in names.items():
                if (folder / flat).exists():
                    path = locate(name, Path())
                    patiently(partial(shutil.copy2, folder / flat, path), path)
        remove_folder(folder)


def _flat(name: str) -> str:
    return re.sub(r"[/\\:]", "_", name)
