"""Small MODFLOW 6 simulations with uneven cells and tight closure, and their import."""

import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np
from processes import needs

from bgapest.jobs.modflow_import import ImportChoices, import_simulation
from bgapest.modflow.adjoint.check import adjoint_at
from bgapest.modflow.field_lookup import is_logged, moved
from bgapest.modflow.forward import simulate
from bgapest.modflow.layout import load_layout

ROWS = 5
COLUMNS = 6
WIDTHS = np.array([40.0, 100, 60, 150, 80, 50])
HEIGHTS = np.array([70.0, 120, 45, 90, 60])
BOTTOMS = [20.0, 12.0, 0.0]
PLACE = {"xorigin": 512_000.0, "yorigin": 4_300_000.0, "angrot": 25.0}
needs_modflow = needs("mf6")


def build(folder, grid="dis", wet=False, newton=False, transient=False, npf=None, sto=None, extra=None, binary=False):
    """Write a simulation with three layers, one inactive cell, and every simple boundary.

    `extra` is called with the model and the function `cell`, and may add to the model. The result is the model and
    the names of its observations.
    """
    import flopy
    from flopy.utils.gridutil import get_disu_kwargs, get_disv_kwargs

    mf6 = flopy.mf6
    random = np.random.default_rng(0)
    simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    periods = [(1.0, 1, 1.0)]
    stress_changes = [0]
    if transient:
        periods += [(20.0, 2, 1.5), (30.0, 2, 1.0)]
        stress_changes.append(2)
    mf6.ModflowTdis(simulation, nper=len(periods), perioddata=periods, time_units="days", start_date_time="2020-01-01")
    closure = {"outer_dvclose": 1e-10, "inner_dvclose": 1e-11, "rcloserecord": 1e-9, "outer_maximum": 300}
    mf6.ModflowIms(simulation, linear_acceleration="bicgstab", inner_maximum=300, **closure)
    model = mf6.ModflowGwf(simulation, modelname="valley", newtonoptions="NEWTON" if newton else None)
    shape = {"dis": (3, ROWS, COLUMNS), "disv": (3, ROWS * COLUMNS), "disu": (3 * ROWS * COLUMNS,)}[grid]
    active = (np.arange(3 * ROWS * COLUMNS) != 3).astype(int).reshape(shape)
    if grid == "dis":
        mf6.ModflowGwfdis(
            model,
            nlay=3,
            nrow=ROWS,
            ncol=COLUMNS,
            delr=WIDTHS,
            delc=HEIGHTS,
            top=40,
            botm=BOTTOMS,
            idomain=active,
            **PLACE,
        )
    elif grid == "disv":
        geometry = get_disv_kwargs(3, ROWS, COLUMNS, WIDTHS, HEIGHTS, 40.0, BOTTOMS)
        mf6.ModflowGwfdisv(model, idomain=active, **geometry, **PLACE)
    else:
        geometry = get_disu_kwargs(3, ROWS, COLUMNS, WIDTHS, HEIGHTS, 40.0, BOTTOMS, True)
        mf6.ModflowGwfdisu(model, idomain=active, **geometry, **PLACE)

    def cell(*place):
        node = np.ravel_multi_index(place, (3, ROWS, COLUMNS))
        return tuple(map(int, np.unravel_index(node, shape)))

    def field(typical):
        return typical * np.exp(0.5 * random.standard_normal(shape))

    converts = np.zeros(shape, int)
    if wet:
        converts.flat[: ROWS * COLUMNS] = 1  # the top layer
    arrays = dict(npf or {})
    for name, value in arrays.items():
        if name in ("k22", "k33", "angle1"):
            arrays[name] = field(value)
    mf6.ModflowGwfic(model, strt=32.0)
    mf6.ModflowGwfnpf(model, icelltype=converts, k=field(5.0), **arrays)
    if transient:
        mf6.ModflowGwfsto(
            model,
            iconvert=converts,
            ss=field(3e-4),
            sy=field(0.1),
            steady_state={0: True},
            transient={1: True},
            **sto or {},
        )
    tops = [cell(0, row, column) for row in range(ROWS) for column in range(4, COLUMNS)]
    lists = {
        "chd": {0: [(cell(layer, 0, 0), 34.0 - layer / 4, "west") for layer in range(2)]},
        "ghb": {0: [(cell(2, row, 5), 29.0, 30.0 + row, "east") for row in range(ROWS)]},
        "riv": {0: [(cell(0, 2, column), 33.0, 20.0, 32.9 if column == 4 else 25.0, "river") for column in (2, 3, 4)]},
        "drn": {0: [(cell(0, 4, 1), 28.0, 15.0, "ditch"), (cell(0, 4, 2), 39.0, 15.0, "ditch")]},
        "wel": {period: [(cell(0, 3, 3), -60.0 * (1 + period), "pump")] for period in stress_changes},
        "evt": {0: [(top, 35.0, 1e-3, 9.0, "reeds") for top in tops]},
    }
    if grid != "dis":
        lists["rch"] = {period: [(top, 1e-3 / (1 + period), "rain") for top in tops] for period in stress_changes}
    else:
        mf6.ModflowGwfrcha(model, recharge={period: 5e-4 / (1 + period) for period in stress_changes})
    for kind, periods in lists.items():
        first = periods[0][0]
        named = {f"{kind}.csv": [(f"{kind}_all", kind, first[-1]), (f"{kind}_one", kind, first[0])]}
        options = {"wel": {"auto_flow_reduce": 0.9 if wet else None}, "evt": {"nseg": 1}}.get(kind, {})
        package = getattr(mf6, f"ModflowGwf{kind}")
        package(model, stress_period_data=periods, boundnames=True, observations=named, **options)
    mf6.ModflowUtlobs(
        model, continuous={"heads.csv": [("deep", "head", cell(2, 1, 1)), ("fall", "drawdown", cell(1, 3, 3))]}
    )
    mf6.ModflowGwfoc(model, head_filerecord="valley.hds", saverecord=[("HEAD", "ALL")])
    if extra:
        extra(model, cell)
    if binary:
        model.npf.set_all_data_external(binary=True, external_data_folder=None)
        model.riv.set_all_data_external()
    with warnings.catch_warnings(action="ignore"):
        simulation.write_simulation(silent=True)
    flows = [f"{kind}_{which}" for kind in lists for which in ("all", "one")]
    return model, [*flows, "deep", "fall"]


def world(row, column):
    """Return the map coordinates of a point a little off a cell's centre."""
    x = WIDTHS[:column].sum() + 0.3 * WIDTHS[column]
    y = HEIGHTS[row + 1 :].sum() + 0.6 * HEIGHTS[row]
    turn = np.radians(25)
    east = 512_000 + x * np.cos(turn) - y * np.sin(turn)
    north = 4_300_000 + x * np.sin(turn) + y * np.cos(turn)
    return east, north


def imported(folder, table, kinds=(), centres=None, **choices):
    """Import folder/sim into folder/case with this table of measurements, and return all that was said."""
    if isinstance(table, str):
        table = table.encode()
    (folder / "observed.csv").write_bytes(table)
    events = []
    with chdir(folder):
        choices = ImportChoices([Path("observed.csv")], ["k", *kinds], centres, **choices)
        import_simulation(Path("sim/mfsim.nam"), choices, Path("case"), events.append)
    return "\n".join(event.text for event in events)


def jacobian_errors(folder, step=1e-3, directions=2, by_field=False):
    """Return each row's relative error in the adjoint against central differences, for all fields together or each."""
    case = folder / "case"
    layout = load_layout(case / "valley.modflow.npz")
    values = np.loadtxt(case / "valley.values.txt")
    jacobian = adjoint_at(layout, values, case) * np.where(is_logged(layout), values, 1)
    parts = {"all": slice(None)}
    if by_field:
        parts = {f"{one.kind} {one.package}": slice(one.start, one.stop) for one in layout.fields}
    errors = {}
    for name, own in parts.items():
        ways = np.zeros((directions, len(values)))
        ways[:, own] = np.random.default_rng(1).standard_normal(ways[:, own].shape)
        ahead, behind = (
            [simulate(layout, moved(layout, values, length * way), case / "simulation") for way in ways]
            for length in (step, -step)
        )
        actual = np.subtract(ahead, behind) / (2 * step)
        least = np.maximum(1e-1 * np.linalg.norm(jacobian, axis=1), 1e-5)  # for a row that this field hardly moves
        errors[name] = np.linalg.norm(ways @ jacobian.T - actual, axis=0) / np.maximum(
            np.linalg.norm(actual, axis=0), least
        )
    return errors


def jacobian_error(folder):
    """Return the worst of those errors."""
    return jacobian_errors(folder, directions=3)["all"].max()
