"""`bgapest-modflow run|jacobian|scenario NAME`: the commands of an imported simulation, and of a forecast's scenario.

It starts for every model run, so it imports little.
"""

import sys
from pathlib import Path

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import BgapestError, InputError
from bgapest.modflow.field_lookup import are_allowed
from bgapest.modflow.layout import PROGRAM, SIMULATION, SUFFIX, Layout, load_layout
from bgapest.text.numbers import parse_number_text

_NAME = 12  # characters that PEST's dense binary form keeps


def main() -> None:
    """Run the command."""
    try:
        if len(sys.argv) != 3 or sys.argv[1] not in ("run", "jacobian", "scenario"):
            raise InputError(f"usage: {PROGRAM} run|jacobian NAME. bgapest calls it for a case from `bgapest import`")
        layout = load_layout(Path(f"{sys.argv[2]}.{SUFFIX}"), with_maps=False)
        values = parse_number_text(Path(f"{layout.name}.values.txt").read_bytes())
        if sys.argv[1] == "scenario":
            _run_scenario(layout, values)
            return
        if len(values) != len(layout["nodes"]) or not are_allowed(layout, values):
            raise InputError(f"{layout.name}.values.txt: needs {len(layout['nodes'])} numbers above 0")
        if sys.argv[1] == "run":
            _run(layout, values)
        else:
            _differentiate(layout, values)
    except (BgapestError, OSError) as error:
        sys.exit(f"error: {error}")


def _run(layout: Layout, values: Array) -> None:
    from bgapest.modflow.forward import simulate

    simulated = simulate(layout, values, Path(SIMULATION))
    Path(f"{layout.name}.simulated.txt").write_text("".join(f"{value!r}\n" for value in simulated.tolist()))


def _run_scenario(layout: Layout, values: Array) -> None:
    from bgapest.modflow.scenario.recording import record_run

    record_run(layout, values, Path(SIMULATION))


def _differentiate(layout: Layout, values: Array) -> None:
    from bgapest.core.extras import require

    path = Path(f"{layout.name}.jco")
    path.unlink(missing_ok=True)  # if the library ends this process, no old Jacobian must pass for the new
    require("modflow", "the adjoint", "xmipy")
    from bgapest.modflow.adjoint.jacobian import jacobian
    from bgapest.pest.matrices import write_binary_matrix
    from bgapest.text.names import Names
    from bgapest.text.paths import replacing

    transposed = jacobian(layout, values, Path(SIMULATION))
    names = (layout["names"], layout["observations"])
    if any(one.itemsize > _NAME and len(np.unique(one.astype(f"S{_NAME}"))) < len(one) for one in names):
        write_binary_matrix(path, transposed.T, Names(names[1]), Names(names[0]))
        return
    with replacing(path) as file:
        file.write(np.array(transposed.shape, "<i4").tobytes())
        file.write(transposed.data)
        file.writelines(Names(one).left_aligned(_NAME).tobytes() for one in names)
