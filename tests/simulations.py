"""Small MODFLOW 6 simulations with uneven cells and tight closure, and their import."""

import warnings
from contextlib import chdir

import numpy as np
from processes import needs

from bgapest.jobs.modflow import import_simulation

ROWS, COLUMNS = 5, 6
WIDTHS, HEIGHTS = np.array([40.0, 100, 60, 150, 80, 50]), np.array([70.0, 120, 45, 90, 60])
BOTTOMS = [20.0, 12.0, 0.0]
PLACE = {"xorigin": 512_000.0, "yorigin": 4_300_000.0, "angrot": 25.0}
needs_modflow = needs("mf6")


def build(folder, grid="dis", wet=False, newton=False, transient=False, npf=None, sto=None, extra=None, binary=False):
    """Three layers, one inactive cell, and every simple boundary. `extra` may add to the model, given `cell`."""
    import flopy
    from flopy.utils.gridutil import get_disu_kwargs, get_disv_kwargs

    mf6, random = flopy.mf6, np.random.default_rng(0)
    simulation = mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    periods = [(1.0, 1, 1.0), (20.0, 2, 1.5), (30.0, 2, 1.0)][: 3 if transient else 1]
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
        mf6.ModflowGwfdisv(
            model, idomain=active, **get_disv_kwargs(3, ROWS, COLUMNS, WIDTHS, HEIGHTS, 40.0, BOTTOMS), **PLACE
        )
    else:
        mf6.ModflowGwfdisu(
            model, idomain=active, **get_disu_kwargs(3, ROWS, COLUMNS, WIDTHS, HEIGHTS, 40.0, BOTTOMS, True), **PLACE
        )

    def cell(*place):
        return tuple(map(int, np.unravel_index(np.ravel_multi_index(place, (3, ROWS, COLUMNS)), shape)))

    def field(typical):
        return typical * np.exp(0.5 * random.standard_normal(shape))

    converts = ((np.arange(active.size) < ROWS * COLUMNS) * wet).astype(int).reshape(shape)
    arrays = {name: field(value) if name in ("k22", "k33", "angle1") else value for name, value in (npf or {}).items()}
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
    later, tops = (2,) * transient, [cell(0, row, column) for row in range(ROWS) for column in range(4, COLUMNS)]
    lists = {
        "chd": {0: [(cell(layer, 0, 0), 34.0 - layer / 4, "west") for layer in range(2)]},
        "ghb": {0: [(cell(2, row, 5), 29.0, 30.0 + row, "east") for row in range(ROWS)]},
        "riv": {0: [(cell(0, 2, column), 33.0, 20.0, 32.9 if column == 4 else 25.0, "river") for column in (2, 3, 4)]},
        "drn": {0: [(cell(0, 4, 1), 28.0, 15.0, "ditch"), (cell(0, 4, 2), 39.0, 15.0, "ditch")]},
        "wel": {period: [(cell(0, 3, 3), -60.0 * (1 + period), "pump")] for period in (0, *later)},
        "evt": {0: [(top, 35.0, 1e-3, 9.0, "reeds") for top in tops]},
    }
    if grid != "dis":
        lists["rch"] = {period: [(top, 1e-3 / (1 + period), "rain") for top in tops] for period in (0, *later)}
    else:
        mf6.ModflowGwfrcha(model, recharge={period: 5e-4 / (1 + period) for period in (0, *later)})
    for kind, periods in lists.items():
        first = periods[0][0]
        named = {f"{kind}.csv": [(f"{kind}_all", kind, first[-1]), (f"{kind}_one", kind, first[0])]}
        options = {"wel": {"auto_flow_reduce": 0.9 if wet else None}, "evt": {"nseg": 1}}.get(kind, {})
        getattr(mf6, f"ModflowGwf{kind}")(
            model, stress_period_data=periods, boundnames=True, observations=named, **options
        )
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
    return model, [f"{kind}_{which}" for kind in lists for which in ("all", "one")] + ["deep", "fall"]


def world(row, column):
    """A point a little off a cell's centre."""
    x, y, turn = (
        WIDTHS[:column].sum() + 0.3 * WIDTHS[column],
        HEIGHTS[row + 1 :].sum() + 0.6 * HEIGHTS[row],
        np.radians(25),
    )
    return 512_000 + x * np.cos(turn) - y * np.sin(turn), 4_300_000 + x * np.sin(turn) + y * np.cos(turn)


def imported(folder, table, kinds=(), centres=None):
    """Imports folder/sim into folder/case. Returns all that was said."""
    (folder / "observed.csv").write_bytes(table if isinstance(table, bytes) else table.encode())
    events = []
    with chdir(folder):
        paths = (type(folder)(name) for name in ("sim/mfsim.nam", "observed.csv", "case"))
        import_simulation(*paths, ["k", *kinds], centres, events.append)
    return "\n".join(event.text for event in events)
