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

VALIDATION_FILE = "validation.csv"
WORTH_FILES = {"table": "worth.csv", "next": "worth.next.csv", "residuals": "worth.residuals.csv"}
_ESTIMATE = r"bpr|bpp\.0|(?:bpp|bre)\.(?:fin|\d+_\d+)|post\.cov|runs\.csv|worth(?:\.next|\.residuals)?\.csv"
_ESTIMATE += r"|fitted-(?:values|errors)\.csv|validation\.csv|totals\.csv"
SCRATCH_JACOBIAN = Path("scratch.jco")
_SCRATCH_MARK = "scratch-jco.txt"  # the size and time of the one that this case wrote last
_ORIGINAL_BYTES = 2**28
_OTHERS = r"state|(?:[\w-]+\.)?samples\..*|report\.html|figures|export|(?:[\w-]+\.)?forecast(?:\.values|\.runs)?\.csv"
_SAVED = ("journal.bin", "exit-statuses.json", "failed", "jacobian-*.npy", "basis-*.npy")


def state_folder(case_path: Path) -> Path:
    """Give the folder CASE.state."""
    return case_path.with_name(f"{case_name(case_path)}.state")


def samples_folder(case_path: Path, tag: str) -> Path:
    """Give the folder for the state of the samples with this tag."""
    name = f"samples-{tag}" if tag else "samples"
    return state_folder(case_path) / name


def forecast_folder(case_path: Path) -> Path:
    """Give the folder for the forecasts' scenarios, their runs and their results."""
    return state_folder(case_path) / "forecast"


def owner_of(scratch: Path) -> str:
    """Give the mark of the processes and copies of the jobs that work with this folder of ours."""
    return hashlib.sha256(os.fsencode(scratch.resolve())).hexdigest()[:8]


def workplace(case: Case, scratch: Path) -> Workplace:
    """Describe the working folder. The outputs of any case in it are left out of the workers' copies."""
    stems = {case.name, *(path.stem for path in case.path.parent.glob("*.[bB][gG][pP]"))}
    ours = rf"(?:{'|'.join(map(re.escape, sorted(stems)))})\.(?:{_ESTIMATE}|{_OTHERS})"
    ours += r"|\.git|\..*\.part|\.bgapest-\w+\.lock"
    if not case.interface.deriv_command:
        ours += r"|scratch\.jco"
    owner = owner_of(scratch)
    return Workplace(Path.cwd().resolve(), scratch.resolve(), re.compile(rf"{ours}|.*\.worker\d+-[0-9a-f]{{8}}"), owner)


def estimate_outputs(case: Case) -> list[Path]:
    """Find the files that an estimate of this case has written, the final ones first."""
    pattern = re.compile(rf"{re.escape(case.name)}\.(?:{_ESTIMATE})")
    found = [path for path in case.path.parent.iterdir() if pattern.fullmatch(path.name)]
    return sorted(found, key=lambda path: (path.suffix != ".fin", path.name))


def set_aside(case: Case) -> tuple[Path, bool] | None:
    """Move an earlier run's files into the state folder. Say where they went, and whether that run had finished.

    Of our own finished runs only the latest is kept. Unfinished ones and bgaPEST 1.0's all stay.
    """
    folder = state_folder(case.path)
    outputs = estimate_outputs(case)
    # With state.npz gone first, a kill in the middle leaves nothing to resume from half a set of files.
    saved = [path for pattern in ("state.npz", *_SAVED) for path in folder.glob(pattern)]
    finished = case.output("bpp.fin") in outputs
    log = case.output("runs.csv")
    worked = any(re.search(r"\.\d+_\d+$", path.name) for path in outputs)
    if not outputs or (saved and not (finished or worked or (log.exists() and b",ok\n" in log.read_bytes()))):
        for path in saved + outputs:  # of a job of ours that got nowhere
            if path.is_dir():
                remove_folder(path)
            else:
                remove_file(path)
        return None
    finished |= not (saved or worked)
    if finished and saved:
        target = folder / "previous"
    else:
        target = next_free(folder, "earlier" if finished else "unfinished")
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
    folder = state_folder(case.path) / "originals"
    interface = case.interface
    for name in *interface.input_files, *interface.output_files:
        path = locate(name, Path())
        copy = folder / _flat(name)
        if not copy.exists() and not copy.with_name(f"{copy.name}.absent").exists():
            folder.mkdir(exist_ok=True)
            if path.is_file() and path.stat().st_size <= _ORIGINAL_BYTES:
                shutil.copy2(path, copy)
            else:
                copy.with_name(f"{copy.name}.absent").touch()


def keep_scratch_jacobian(case: Case) -> Path | None:
    """Move a scratch.jco that no bgapest wrote into the state folder, before it is overwritten, and say where."""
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
    """Give a name of this case's own to write scratch.jco under, since other cases in the folder write one too."""
    own = Path(f".{case.name}.scratch.jco.part")
    yield own
    move(own, SCRATCH_JACOBIAN)
    (state_folder(case.path) / _SCRATCH_MARK).write_text(_scratch_mark())


def _scratch_mark() -> str:
    status = SCRATCH_JACOBIAN.stat()
    return f"{status.st_size} {status.st_mtime_ns}"


def next_free(folder: Path, stem: str) -> Path:
    """Give the first path STEM-1, STEM-2 and so on that does not exist."""
    paths = (folder / f"{stem}-{number}" for number in itertools.count(1))
    return next(path for path in paths if not path.exists())


@contextmanager
def model_files_held(case: Case) -> Iterator[None]:
    """Put the estimate's model input and output files back afterwards. The copies outlive a kill."""
    folder = state_folder(case.path) / "held"
    interface = case.interface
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
