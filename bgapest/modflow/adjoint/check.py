"""Checks the adjoint against central differences, for each kind of row apart."""

import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array, Mask
from bgapest.core.errors import ModelFailure, RunError
from bgapest.core.no_data import change
from bgapest.modflow.adjoint.packages import PACKAGES
from bgapest.modflow.field_lookup import is_logged, moved
from bgapest.modflow.forward import simulate
from bgapest.modflow.layout import FLAGS_FROM, SIMULATION, Layout
from bgapest.pest.matrices import read_matrix
from bgapest.text.encoding import decode

AGREEMENT = 0.03  # with central differences: a Jacobian this near still leads the search to its minimum
# In ln p. The first is well above the solver's noise. A shorter one may stay clear of a kink, as where a cell dries.
_STEPS = (0.02, 0.002, 0.0002)
_NEGLIGIBLE = 0.03  # errors per unit of ln p: a response below this is not judged by its own size
_REMEDY = "free some, or import with --budget 300"
_IN_A_CELL = ("head", "drawdown", "concentration", "temperature")
_MACHINE_FAULT = re.compile(r"MemoryError|Unable to allocate|Cannot allocate|Error allocating|No space|\[Errno ", re.I)


class LibraryCrash(ModelFailure):
    """The error for an adjoint whose process has died with no word."""


@dataclass(frozen=True, eq=False)
class Agreement:
    """How far the adjoint is off differences, relative to the response, by kind of row.

    `is_deaf` marks the observations that respond to nothing.
    """

    errors: dict[str, float]
    is_deaf: Mask

    @property
    def worst(self) -> tuple[str, float]:
        """The kind of row that is off most, and by how much."""
        return max(self.errors.items(), key=lambda pair: pair[1])


def unknown_outputs(layout: Layout) -> list[str]:
    """Name the observed types of output whose derivatives the adjoint cannot give."""
    found = []
    for series in layout.series:
        packages = layout.models[series.model]["packages"]
        kinds = [kind for kind, name in packages if name == series.package and kind in PACKAGES]
        known = (
            _IN_A_CELL
            if series.carrier or not series.package
            else [name for kind in kinds for name in PACKAGES[kind].outputs]
        )
        if series.kind not in known:
            found.append(f"{series.kind} of {series.package}" if series.package else series.kind)
    return list(dict.fromkeys(found))


def adjoint_at(layout: Layout, values: Array, folder: Path) -> Array:
    """Give the (n, m) Jacobian by the physical values, from a process of its own. `folder` is the case's."""
    (folder / f"{layout.name}.values.txt").write_text("".join(f"{value!r}\n" for value in values.tolist()))
    command = [sys.executable, "-c", "from bgapest.modflow.command import main; main()", "jacobian", layout.name]
    done = subprocess.run(command, cwd=folder, capture_output=True)
    path = folder / f"{layout.name}.jco"
    if done.returncode or not path.exists():
        raise _failure(done.returncode, decode(done.stderr), decode(done.stdout))
    jacobian = read_matrix(path, True, len(values) * len(layout["times"])).values
    path.unlink()
    return jacobian


def _failure(status: int, errors: str, screen: str) -> RunError:
    last = (errors.strip() or screen.strip() or "no message").splitlines()[-1].strip()
    if status == -9:
        return RunError(f"the adjoint was killed, most likely for lack of memory; {_REMEDY}")
    if fault := next((line.strip() for line in (errors + screen).splitlines() if _MACHINE_FAULT.search(line)), ""):
        return RunError(f"the adjoint ran out of memory, or could not write a file ({fault}); {_REMEDY}")
    _, marker, message = f"\n{errors}".partition("\nerror: ")
    if marker:
        return ModelFailure(message.strip())
    if "Traceback" in errors:
        return LibraryCrash(f"it has a fault of bgapest's, {last}")
    return LibraryCrash(f"libmf6 crashed, with the status {status}: {last}")


def agreement(
    layout: Layout, values: Array, points: Array, weights: Array, kinds: np.ndarray, folder: Path
) -> Agreement:
    """Compare along a smooth direction and a rough one. Forecasts count like the measurements of their `kinds`."""
    jacobian = adjoint_at(layout, values, folder)
    jacobian *= np.where(is_logged(layout), values, 1)
    sizes = np.array([np.abs(row).sum() for row in jacobian])
    scales = weights.copy()
    for kind in np.unique(kinds):
        own = weights[(kinds == kind) & (weights > 0)]
        usual = np.median(own) if len(own) else 10 / max(sizes[kinds == kind].max(), 1e-3)
        scales[(kinds == kind) & (weights == 0)] = usual
    across = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)
    signs = np.concatenate([np.full(one.stop - one.start, (-1.0) ** n) for n, one in enumerate(layout.fields)])
    smooth = signs * np.cos(across @ [2.5, 1.5, 0.5])
    rough = np.where(jacobian.T @ (scales * np.random.default_rng(0).standard_normal(len(scales))) < 0, -1.0, 1.0)
    errors = dict.fromkeys(kinds.tolist(), 0.0)
    for way in smooth, rough:
        found = _errors_along(layout, values, way, jacobian @ way, scales, kinds, folder / SIMULATION)
        errors = {kind: max(error, found[kind]) for kind, error in errors.items()}
    return Agreement(errors, (weights > 0) & (sizes * weights < 1e-8))


def _errors_along(
    layout: Layout, values: Array, way: Array, predicted: Array, scales: Array, kinds: np.ndarray, folder: Path
) -> dict[str, float]:
    """Give each kind's least error over the steps. It raises `ModelFailure` only if no step can be run."""
    best = dict.fromkeys(kinds.tolist(), np.inf)
    for step in _STEPS:
        try:
            ahead, behind = (simulate(layout, moved(layout, values, sign * step * way), folder) for sign in (1, -1))
        except ModelFailure:
            if step == _STEPS[-1] and np.isinf(max(best.values())):
                raise
            continue
        actual = change(behind, ahead) / (2 * step)
        counts = scales * (np.abs(ahead) + np.abs(behind) < FLAGS_FROM)
        for kind, error in best.items():
            own = counts * (kinds == kind)
            size = np.max([np.linalg.norm(own * actual), np.linalg.norm(own * predicted), _NEGLIGIBLE])
            best[kind] = min(error, float(np.linalg.norm(own * (actual - predicted)) / size))
        if max(best.values()) <= AGREEMENT:
            break
    return best
