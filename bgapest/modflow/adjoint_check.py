"""Checks the adjoint against central differences, which needs the solver's closure to be tight."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array, Mask
from bgapest.core.errors import ModelFailure
from bgapest.core.no_data import change
from bgapest.modflow.forward import simulate
from bgapest.modflow.input_files import InputFile, changed_for_a_while
from bgapest.modflow.layout import SIMULATION, Layout
from bgapest.pest.matrices import read_matrix
from bgapest.text.encoding import decode
from bgapest.text.numbers import parse_number

TIGHT = {"nonlinear": {"outer_dvclose": 1e-6}, "linear": {"inner_dvclose": 1e-7}}
_OLD_NAMES = {"outer_dvclose": "outer_hclose", "inner_dvclose": "inner_hclose"}
_MORE_ITERATIONS = {"nonlinear": "outer_maximum", "linear": "inner_maximum"}
_STEP = 0.02  # in ln p: well above the solver's noise, and central differences are good to its square


def is_loose(solvers: list[Path]) -> bool:
    """Whether any solver's closure is loose.

    A criterion that is not given counts as loose, since MODFLOW's defaults are.
    """
    return any(
        not _criterion(InputFile(path), block, name) <= 10 * tight
        for path in solvers
        for block, criteria in TIGHT.items()
        for name, tight in criteria.items()
    )


def _criterion(file: InputFile, block: str, name: str) -> float:
    options = file.options(block)
    return parse_number("".join(options.get(name, options.get(_OLD_NAMES.get(name, ""), ()))[:1]).encode())


@contextmanager
def tightened(solvers: list[Path]) -> Iterator[None]:
    """Give the solvers a tight closure for as long as this lasts."""
    with ExitStack() as stack:
        for path in solvers:
            file = stack.enter_context(changed_for_a_while(path))
            for block, criteria in TIGHT.items():
                for name, tight in criteria.items():
                    value = np.fmin(_criterion(file, block, name), tight)
                    file.set_option(_OLD_NAMES[name], None, block)
                    file.set_option(name, f"{value:g}", block)
                most = np.fmax(_criterion(file, block, _MORE_ITERATIONS[block]), 500)
                file.set_option(_MORE_ITERATIONS[block], f"{most:.0f}", block)
            file.write()
        yield


def adjoint_at(layout: Layout, values: Array, folder: Path) -> Array:
    """Give the (n, m) Jacobian, from a process of its own. `folder` is the case's."""
    (folder / f"{layout.name}.values.txt").write_text("".join(f"{value!r}\n" for value in values.tolist()))
    command = [sys.executable, "-c", "from bgapest.modflow.command import main; main()", "jacobian", layout.name]
    done = subprocess.run(command, cwd=folder, capture_output=True)
    path = folder / f"{layout.name}.jco"
    if done.returncode or not path.exists():
        words = decode(done.stderr or done.stdout).strip().splitlines() or [f"exit status {done.returncode}"]
        raise ModelFailure(words[-1])
    jacobian = read_matrix(path, True, len(values) * len(layout["times"])).values
    path.unlink()
    return jacobian


def disagreement(layout: Layout, values: Array, points: Array, weights: Array, folder: Path) -> tuple[float, Mask]:
    """Give how far the adjoint is off central differences, relative to the response, along the worse of two directions.

    One direction is smooth and the other rough. Observations count by their weights. `folder` is the case's.
    Also returns the observations that count, but respond to nothing.
    """
    jacobian = adjoint_at(layout, values, folder)
    worst = 0.0
    across = (points - points.min(axis=0)) / np.maximum(np.ptp(points, axis=0), 1e-300)
    random = np.random.default_rng(0)
    signs = np.concatenate([np.full(one.stop - one.start, (-1.0) ** n) for n, one in enumerate(layout.fields)])
    for way in (
        signs * np.cos(across @ [2.5, 1.5, 0.5]),
        np.sign(jacobian.T @ (weights * random.standard_normal(len(weights)))),
    ):
        ahead, behind = (simulate(layout, values * np.exp(sign * _STEP * way), folder / SIMULATION) for sign in (1, -1))
        actual = change(behind, ahead) * weights
        predicted = 2 * _STEP * (jacobian @ (values * way)) * weights
        size = max(float(np.linalg.norm(actual)), float(np.linalg.norm(predicted)), 1e-3)
        worst = max(worst, float(np.linalg.norm(actual - predicted)) / size)
    response = np.array([np.abs(row * values).sum() for row in jacobian])
    return worst, (weights > 0) & (response * weights < 1e-8)
