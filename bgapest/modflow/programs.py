"""Finds MODFLOW 6 and its library, and runs a simulation."""

import os
import re
import shutil
import subprocess
from collections.abc import Collection
from pathlib import Path

from bgapest.core.errors import InputError, ModelFailure
from bgapest.text.encoding import decode

LIBRARY_SETTING = "BGAPEST_LIBMF6"
_INSTALL = "`conda install -c conda-forge modflow6` installs both mf6 and libmf6"
_OTHER_ERROR = re.compile(r"ERROR(?! REPORT:\s+1\.\s+Simulation convergence failure)")
_UNCONVERGED = re.compile(r"did not converge for (stress period \d+ and time step \d+)")
_LIBRARIES = ("libmf6.so", "libmf6.dylib", "libmf6.dll")


def find_program() -> str:
    """Find mf6 on the PATH."""
    if not (found := shutil.which("mf6")):
        raise InputError(f"mf6 is not on the PATH. {_INSTALL}")
    return found


def find_library() -> Path:
    """Find libmf6: where the environment names it, or else beside mf6 or in the `lib` next to its folder."""
    if named := os.environ.get(LIBRARY_SETTING):
        if not os.path.isfile(named):
            raise InputError(f"{LIBRARY_SETTING} is {named}, but there is no such file")
        return Path(named).absolute()
    program = Path(find_program()).absolute()
    folders = [folder for one in (program, program.resolve()) for folder in (one.parent, one.parent.parent / "lib")]
    for path in (folder / name for folder in folders for name in _LIBRARIES):
        if path.is_file():
            return path
    raise InputError(f"libmf6 is not beside {program}. {_INSTALL}; or give its path in the variable {LIBRARY_SETTING}")


def run_simulation(folder: Path, *flags: str, excused: Collection[str] | None = ()) -> list[str]:
    """Run mf6, and name the steps that did not converge under CONTINUE.

    If it fails, or such a step is not `excused`, raise `ModelFailure` with its own words. None excuses all.
    """
    done = subprocess.run([find_program(), *flags], cwd=folder, stdin=subprocess.DEVNULL, capture_output=True)
    screen = decode(done.stdout + done.stderr)
    has_ended = not done.returncode and "Normal termination" in screen
    steps = []
    if re.search(r"convergence failure|premature termination", screen, re.IGNORECASE) and not _OTHER_ERROR.search(
        screen
    ):
        listing = decode((folder / "mfsim.lst").read_bytes())
        steps = list(dict.fromkeys(_UNCONVERGED.findall(listing)))
        failed = [step for step in steps if not has_ended or (excused is not None and step not in excused)]
        if failed:
            raise ModelFailure(f"MODFLOW did not converge in {failed[0]}")
        if not steps:
            raise ModelFailure("MODFLOW did not converge")
    if not has_ended:
        if "ERROR REPORT" in screen:
            report = screen[screen.find("ERROR REPORT") :]
        else:
            report = screen[-1000:]
        lines = [line.strip() for line in report.splitlines() if line.strip()][:20]
        raise ModelFailure("\n  ".join([f"MODFLOW ended with exit status {done.returncode}, and says:", *lines]))
    return steps
