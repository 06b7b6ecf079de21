"""The closure of a simulation's solvers, which differences need to be tight."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from bgapest.modflow.input_files import InputFile, changed_for_a_while
from bgapest.text.numbers import parse_number

TIGHT = {"nonlinear": {"outer_dvclose": 1e-6}, "linear": {"inner_dvclose": 1e-7}}
_OLD_NAMES = {"outer_dvclose": "outer_hclose", "inner_dvclose": "inner_hclose"}
_MORE_ITERATIONS = {"nonlinear": "outer_maximum", "linear": "inner_maximum"}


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
