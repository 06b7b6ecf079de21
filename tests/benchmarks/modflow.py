"""The cost of MODFLOW 6's adjoint in forward runs, and a real simulation. It needs mf6.

usage: modflow.py size LAYERS SIDE WELLS | series SIDE WELLS PERIODS | ways SIDE | peer | freyberg [FLAGS of import]

`ways` times both ways of linearising a plain model. `peer` needs the package mf6adj.
"""

import csv
import resource
import subprocess
import sys
import tarfile
from contextlib import chdir
from dataclasses import replace
from datetime import datetime

import flopy
import numpy as np
import pandas as pd
from harness import SCRATCH, timed
from modflow_twin import build
from support import SHARED, bgapest

from bgapest.modflow.closure import tightened
from bgapest.modflow.layout import load_layout
from bgapest.modflow.programs import find_library


def seconds(folder, *command):
    return timed(subprocess.run, command, cwd=folder, check=True, stdout=subprocess.DEVNULL)[0]


def timed_jacobian(folder, name):
    """Return the seconds of the whole DerivCommand, and of Python's start-up within it."""
    start_up = seconds(folder, sys.executable, "-c", "import xmipy, bgapest.modflow.adjoint.jacobian")
    return seconds(folder, "bgapest-modflow", "jacobian", name), start_up


def add_surface_water(model, side):
    """Add a stream across the middle of the grid, and a lake of 100 cells."""
    links = [[i, *[i - 1][: i > 0], *[-i - 1][: i < side - 3]] for i in range(side - 2)]
    reaches = [
        (i, (0, side // 2, i + 1), 25, 4, 1e-3, 32 - i / side, 0.5, 0.4, 0.035, len(link) - 1, 1, 0)
        for i, link in enumerate(links)
    ]
    inflow = {0: [(0, "inflow", 5000)]}
    flopy.mf6.ModflowGwfsfr(
        model, nreaches=side - 2, packagedata=reaches, connectiondata=links, perioddata=inflow, time_conversion=86_400
    )
    bed = [(0, n, (0, 20 + n // 10, 20 + n % 10), "vertical", 0.02, 0, 0, 0, 0) for n in range(100)]
    inflow = {0: [(0, "inflow", 300)]}
    flopy.mf6.ModflowGwflak(model, nlakes=1, packagedata=[(0, 33, 100)], connectiondata=bed, perioddata=inflow)


def add_periods(model, periods):
    model.simulation.tdis.nper = periods
    model.simulation.tdis.perioddata = [(30, 1, 1)] * periods
    flopy.mf6.ModflowGwfsto(model, iconvert=0, ss=1e-3, steady_state={0: True}, transient={1: True})
    rates = {period: [((0, 5, 5), -100 * (1 + np.sin(period / 2)))] for period in range(periods)}
    flopy.mf6.ModflowGwfwel(model, pname="seasonal", filename="seasonal.wel", stress_period_data=rates)


def jacobian_cost(layers, side, wells, periods=1, has_surface_water=False):
    """Return the seconds of mf6 alone and of the whole DerivCommand, and the wells' cells."""
    random = np.random.default_rng(0)
    model = build(SCRATCH / "sim", side, [])
    if has_surface_water:
        add_surface_water(model, side)
    if periods > 1:
        add_periods(model, periods)
    if layers > 1:
        bottoms = np.linspace(20, 0, layers + 1)[1:]
        widths = {"delr": model.dis.delr.array, "delc": model.dis.delc.array}
        for name in "dis", "npf", "ic":
            model.remove_package(name)
        flopy.mf6.ModflowGwfdis(model, nlay=layers, nrow=side, ncol=side, top=20, botm=list(bottoms), **widths)
        flopy.mf6.ModflowGwfnpf(model, k=10.0, k33=0.1)
        flopy.mf6.ModflowGwfic(model, strt=32.0)
    model.simulation.write_simulation(silent=True)
    cells = random.integers([1, 1, 2], [layers + 1, side, side], (wells, 3))
    times = 30 * np.arange(1, periods + 1) if periods > 1 else [""]
    rows = "".join(f"w{n},{k},{i},{j},{time},32,0.02\n" for n, (k, i, j) in enumerate(cells) for time in times)
    (SCRATCH / "heads.csv").write_text(f"name,layer,row,column,time,value,sd\n{rows}")
    done = bgapest(SCRATCH, "import", "sim/mfsim.nam", "--observed", "heads.csv", "--out", "case")
    assert "adjoint agrees" in done.stdout
    forward = seconds(SCRATCH / "sim", "mf6")
    adjoint = seconds(SCRATCH / "case", "bgapest-modflow", "jacobian", "valley")
    return forward, adjoint, cells


def size(layers, side, wells):
    forward, adjoint, _ = jacobian_cost(int(layers), int(side), int(wells))
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"{layers} x {side} x {side}: a run {forward:.1f} s, a Jacobian {adjoint / forward:.1f} runs, {peak:.0f} MiB")


def series(side, wells, periods):
    forward, adjoint, _ = jacobian_cost(1, int(side), int(wells), int(periods))
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024
    print(f"{wells} x {periods} heads: a run {forward:.1f} s, a Jacobian {adjoint / forward:.0f} runs, {peak:.0f} MiB")


def ways(side):
    forward, own, _ = jacobian_cost(1, int(side), 100)
    path = SCRATCH / "case/valley.modflow.npz"
    layout = load_layout(path)
    replace(layout, arrays=dict(layout.arrays), has_own_equations=False).save(path)
    library, _ = timed_jacobian(path.parent, "valley")
    print(f"a Jacobian: {own / forward:.1f} runs by our own equations, and {library / forward:.1f} by the library's")


def peer():
    import mf6adj

    forward, ours, cells = jacobian_cost(1, 200, 40, has_surface_water=True)
    measure = "begin performance_measure w{}\n1 1 {} {} {} head direct 1.0 -1.0e+30\nend performance_measure\n"
    (SCRATCH / "sim" / "heads.adj").write_text("".join(measure.format(n, *cell) for n, cell in enumerate(cells)))

    def theirs():
        solver = mf6adj.Mf6Adj("heads.adj", str(find_library()), logging_level="ERROR")
        solver.solve_forward_model()
        solver.solve_adjoint()
        solver.finalize()

    with chdir(SCRATCH / "sim"):
        other = timed(theirs)[0]
    print(f"a Jacobian: {ours / forward:.1f} runs, and mf6adj's {other / forward:.0f}; {other / ours:.0f} x as fast")


def freyberg(*flags):
    """PEST++'s benchmark from its mfsim.nam, with the 36 measurements. The heads of weight 0 are forecasts."""
    with tarfile.open(SHARED / "freyberg" / "freyberg.tar.gz") as archive:
        archive.extractall(SCRATCH, filter="data")
    with (SCRATCH / "freyberg" / "freyberg6_run.obs_data.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["obsnme"].startswith(("trgw", "gage"))]
    lines = ["name,time,value,sd"]
    for row in rows:
        name, _, day = row["obsnme"].rpartition("_")
        time = (datetime.strptime(day, "%Y%m%d") - datetime(2015, 12, 30)).days
        weight = float(row["weight"])
        if weight:
            lines.append(f"{name},{time},{row['obsval']},{1 / weight}")
        else:
            lines.append(f"{name},{time},,")
    (SCRATCH / "heads.csv").write_text("\n".join(lines))
    forward = seconds(SCRATCH / "freyberg", "mf6")
    folder = SCRATCH / "case"
    whole, done = timed(
        bgapest, SCRATCH, "import", "freyberg/mfsim.nam", "--observed", "heads.csv", "--out", "case", *flags
    )
    print(done.stdout, done.stderr)
    more, done = timed(bgapest, folder, "freyberg6", check=True)
    errors = np.loadtxt(folder / "freyberg6.bre.fin", skiprows=1, usecols=2) - [float(row["obsval"]) for row in rows]
    weights = np.array([float(row["weight"]) for row in rows])
    is_withheld = (weights == 0) & [row["obsnme"].startswith("trgw") for row in rows]
    withheld = errors[is_withheld]
    print(
        done.stdout[-900:],
        f"phi {np.square(errors * weights).sum():.3g}, withheld heads {np.square(withheld).mean() ** 0.5:.3f}",
    )
    print(f"the import and the estimate took {(whole + more) / forward:.0f} forward runs' time")
    sds = pd.read_csv(folder / "freyberg6.fitted-values.csv")["sd"].to_numpy()[is_withheld]
    print(f"withheld heads inside 2 sd: {np.mean(np.abs(withheld) < 2 * sds):.0%}")

    (SCRATCH / "low.csv").write_text("name,time\ngage_1,640\n")
    bgapest(folder, "forecast", "freyberg6", "--at", "../low.csv", "--workers", 2, check=True)
    low = pd.read_csv(folder / "freyberg6.forecast.csv").iloc[0]
    print(
        f"the low flow of September 2017 (441): {low['q50']:.0f}, with 95% from {low['q025']:.0f} to {low['q975']:.0f}"
    )

    measured = [line for line in lines if not line.endswith(",")]
    (SCRATCH / "heads.csv").write_text("\n".join(measured))
    with tightened(list((SCRATCH / "freyberg").glob("*.ims"))):
        bgapest(SCRATCH, "import", "freyberg/mfsim.nam", "--observed", "heads.csv", "--out", "tight", *flags)
        tight = seconds(SCRATCH / "freyberg", "mf6")
    adjoint, start_up = timed_jacobian(SCRATCH / "tight", "freyberg6")
    print(f"with tight closure, a Jacobian of the data costs {(adjoint - start_up) / tight:.1f} runs of {tight:.2f} s")


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
