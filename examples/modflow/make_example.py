"""Writes this example: the simulation with a first guess of K, two scenarios, and measurements from a K that varies."""

import csv
import subprocess
import tempfile
from datetime import date, timedelta
from pathlib import Path

import flopy
import numpy as np

HERE = Path(__file__).resolve().parent
ROWS = 30
COLUMNS = 44
CELL = 100.0
START = date(2024, 4, 1)
ORIGIN = {"xorigin": 431_000.0, "yorigin": 5_212_000.0, "angrot": 15.0}
ROW, COLUMN = np.indices((ROWS, COLUMNS))
COURSE = np.round(15 + 5 * np.sin(np.arange(COLUMNS) / 6)).astype(int)  # the stream's row in each column
GAUGES = {"bridge": 20, "weir": 44}  # their reaches
ACTIVE = np.abs(ROW - 14.5) < 10 + 5 * np.sin(np.pi * COLUMN / COLUMNS)


def add_stream(model: flopy.mf6.ModflowGwf, bed: np.ndarray) -> None:
    """Add a stream with a reach in each column. `bed` multiplies the K of each reach's bed."""
    reaches = []
    links = []
    for reach, row in enumerate(COURSE.tolist()):
        upstream = [reach - 1] if reach > 0 else []
        downstream = [-reach - 1] if reach < COLUMNS - 1 else []
        links.append([reach, *upstream, *downstream])
        channel = (CELL, 6.0, 1 / 800, 49.7 - reach / 8, 1.0, 0.25 * bed[reach], 0.035)
        reaches.append((reach, (0, row, reach), *channel, len(links[-1]) - 1, 1.0, 0))
    flopy.mf6.ModflowGwfsfr(
        model,
        pname="stream",
        nreaches=COLUMNS,
        packagedata=reaches,
        connectiondata=links,
        perioddata={0: [(0, "inflow", 6000.0)], 1: [(0, "inflow", 2500.0)]},
        time_conversion=86_400,
        observations={"stream.csv": [(f"flow{reach}", "downstream-flow", reach) for reach in GAUGES.values()]},
    )


def add_new_well(model: flopy.mf6.ModflowGwf, cells: dict) -> None:
    """Add the well that is applied for, and particles that start under a fuel depot when it does."""
    mf6 = flopy.mf6
    mf6.ModflowGwfwel(model, pname="new", filename="new.wel", stress_period_data={3: [((0, 8, 20), -3000)]})
    tracks = mf6.ModflowPrt(model.simulation, modelname="tracks")
    mf6.ModflowPrtdis(tracks, **cells)
    mf6.ModflowPrtmip(tracks, porosity=[0.2, 0.1])
    depot = [(0, (0, 7, 18), 18.5 * CELL, (ROWS - 7.5) * CELL, 0.9, "depot")]
    options = {"local_z": True, "extend_tracking": True, "boundnames": True, "exit_solve_tolerance": 1e-5}
    release = {"nreleasepts": 1, "packagedata": depot, "perioddata": {3: ["FIRST"], 4: []}}
    mf6.ModflowPrtprp(tracks, pname="spills", coordinate_check_method=None, **release, **options)
    mf6.ModflowPrtoc(tracks, trackcsv_filerecord="tracks.csv")
    mf6.ModflowGwfprt(model.simulation, exgmnamea="valley", exgmnameb="tracks")
    model.simulation.register_solution_package(mf6.ModflowEms(model.simulation, filename="tracks.ems"), ["tracks"])


def write(
    folder: Path, factors: np.ndarray, bed: np.ndarray, next_year: bool = False, new_well: bool = False
) -> flopy.mf6.ModflowGwf:
    """A gravel valley over a sandstone, with a stream. Two wells start to pump from the sandstone in the summer.

    The `next_year` adds a winter, and then a dry summer.
    """
    mf6 = flopy.mf6
    simulation = mf6.MFSimulation(sim_name="valley", sim_ws=folder, verbosity_level=0, write_headers=False)
    periods = [(1, 1, 1), (120, 4, 1), (60, 2, 1)]
    recharge = {0: 7e-4, 1: 2e-4}
    if next_year:
        periods += [(184, 4, 1), (182, 6, 1)]
        recharge |= {3: 8e-4, 4: 1e-4}
    calendar = {"time_units": "days", "start_date_time": START.isoformat()}
    mf6.ModflowTdis(simulation, nper=len(periods), perioddata=periods, **calendar)
    closure = {"outer_dvclose": 1e-6, "inner_dvclose": 1e-7, "outer_maximum": 100, "inner_maximum": 300}
    mf6.ModflowIms(simulation, linear_acceleration="bicgstab", **closure)
    model = mf6.ModflowGwf(simulation, modelname="valley", newtonoptions="NEWTON")
    cells = {"nlay": 2, "nrow": ROWS, "ncol": COLUMNS, "delr": CELL, "delc": CELL, "idomain": [ACTIVE.astype(int)] * 2}
    cells |= {"top": 70, "botm": [25, -15], "length_units": "meters", **ORIGIN}
    mf6.ModflowGwfdis(model, **cells)
    mf6.ModflowGwfic(model, strt=48)
    k = [typical * factor for typical, factor in zip((15.0, 4.0), factors)]
    mf6.ModflowGwfnpf(model, icelltype=[1, 0], k=k, k33=[1.0, 0.02])
    mf6.ModflowGwfsto(model, iconvert=[1, 0], ss=2e-5, sy=0.12, steady_state={0: True}, transient={1: True})
    mf6.ModflowGwfrcha(model, recharge=recharge)
    add_stream(model, bed)
    pumping = {period: [((1, 7, 14), rate), ((1, 23, 30), rate)] for period, rate in ((1, -1200), (2, -2000))}
    mf6.ModflowGwfwel(model, stress_period_data=pumping)
    mf6.ModflowGwfoc(model, head_filerecord="valley.hds", saverecord=[("HEAD", "ALL")])
    if new_well:
        add_new_well(model, cells)
    simulation.write_simulation(silent=True)
    return model


def true_factors(random: np.random.Generator) -> np.ndarray:
    points = np.column_stack([ROW.ravel(), COLUMN.ravel()]) * CELL
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    root = np.linalg.cholesky(0.7 * np.exp(-distances / 900))
    return np.exp(random.standard_normal((2, len(points))) @ root.T).reshape(2, ROWS, COLUMNS)


def main() -> None:
    random = np.random.default_rng(4)
    grid = write(HERE / "sim", np.ones(2), np.ones(COLUMNS)).modelgrid
    write(HERE / "next_year", np.ones(2), np.ones(COLUMNS), next_year=True)
    write(HERE / "new_well", np.ones(2), np.ones(COLUMNS), next_year=True, new_well=True)
    with tempfile.TemporaryDirectory() as truth:
        write(Path(truth), true_factors(random), np.exp(0.6 * np.sin(np.arange(COLUMNS) / 5) - 0.3))
        subprocess.run("mf6", cwd=truth, check=True, stdout=subprocess.DEVNULL)
        with flopy.utils.HeadFile(Path(truth, "valley.hds")) as file:
            heads = file.get_alldata()
            days = [START + timedelta(time) for time in file.get_times()]
        flows = -np.loadtxt(Path(truth, "stream.csv"), delimiter=",", skiprows=1)[:, 1:]

    def place(row: int, column: int) -> list[int]:
        return [round(grid.xcellcenters[row, column]), round(grid.ycellcenters[row, column])]

    rows = [["name", "x", "y", "layer", "reach", "type", "time", "value", "sd", "group"]]
    wells = random.choice(np.argwhere(ACTIVE), 24, replace=False)
    for number, (row, column) in enumerate(wells, 1):
        layer = 1 if number % 3 == 0 else 0
        measured = heads[:, layer, row, column] + 0.02 * random.standard_normal(len(days))
        for day, head in zip(days[:5], measured):
            rows.append([f"MW-{number}", *place(row, column), layer + 1, "", "head", day, f"{head:.2f}", 0.02, "heads"])
    for (name, reach), series in zip(GAUGES.items(), flows.T):
        for step in 0, 2, 4:
            flow = round(series[step] * random.normal(1, 0.02), -1)
            rows.append([name, "", "", "", reach, "flow", days[step], flow, "2%", "gauges"])
    rows.append(["weir", "", "", "", GAUGES["weir"], "flow", days[-1], "", "", "forecasts"])
    rows.append(["farm", *place(9, 17), 2, "", "head", days[-1], "", "", "forecasts"])
    sites = np.argwhere(ACTIVE & (ROW % 4 == 1) & (COLUMN % 4 == 2))
    rows += [[f"site-{n}", *place(*site), 2, "", "head", days[4], "", "", "sites"] for n, site in enumerate(sites, 1)]
    with (HERE / "heads.csv").open("w", newline="") as table:
        csv.writer(table, lineterminator="\n").writerows(rows)


if __name__ == "__main__":
    main()
