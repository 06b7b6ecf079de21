"""A small calibrated simulation with samples, scenarios made from it by flopy, and their runs by plain mf6."""

import shutil
import subprocess
import warnings
from contextlib import chdir

import catchments
import numpy as np
import pandas as pd
from simulations import build, imported
from support import bgapest

KINDS = ("storage", "recharge-by-period", "pumping", "conductance", "streambed", "boundary-head")
OBSERVED = """name,time,value,sd
deep,1,32.0,0.05
deep,21,31.9,0.05
gauge,21,-480,20
deep,51,,
gauge,51,,
"""
AT = "name,time,limit\ndeep,51,31.5\ngauge,51,\ndeep,21,\n"
WANTED = [("deep", 51), ("gauge", 51), ("deep", 21)]
COUNT = 4
NEW_CELL = (1, 2, 3)


def calibrate(folder, grid="dis", kinds=KINDS, **choices):
    """Write folder/sim, and import, estimate and sample it into folder/case. The samples are exported too."""
    build(folder / "sim", grid, wet=True, newton=True, transient=True, extra=catchments.stream)
    imported(folder, OBSERVED, kinds, **choices)
    (folder / "at.csv").write_text(AT)
    case = folder / "case"
    bgapest(case, "valley", check=True)
    bgapest(case, "sample", "valley", "--method", "rml", "--sample-runs", 1, "--count", COUNT, "--seed", 1, check=True)
    bgapest(case, "export", "valley", "--samples", "valley.samples.csv", check=True)
    return folder


def edited(source, target, *changes):
    """Load a simulation with flopy, call each change on its flow model, and write it to another folder."""
    from flopy import mf6

    with warnings.catch_warnings(action="ignore"):
        simulation = mf6.MFSimulation.load(sim_ws=source, verbosity_level=0)
        simulation.set_all_data_internal()
        simulation.set_sim_path(target)
        simulation.simulation_data.float_precision = 12
        simulation.simulation_data.float_characters = 20
        simulation.simulation_data.set_sci_note_upper_thres(0)
        for change in changes:
            change(simulation.get_model("valley"))
        simulation.write_simulation(silent=True)
    return target


def new_well(model, rate=-150.0):
    from flopy import mf6

    cell = np.unravel_index(np.ravel_multi_index(NEW_CELL, (3, 5, 6)), model.modelgrid.shape)
    mf6.ModflowGwfwel(model, pname="new", filename="new.wel", stress_period_data={2: [(tuple(map(int, cell)), rate)]})


def barrier(model):
    k = model.npf.k.get_data().copy()
    k[:, :4, 2] = 1e-3
    model.npf.k = k


def lined_canal(model):
    reaches = model.get_package("brook").packagedata.get_data()
    reaches["rhk"][1] = 1e-6
    model.get_package("brook").packagedata = reaches


def longer(model):
    timing = model.simulation.tdis
    periods = timing.perioddata.get_data().tolist()
    timing.nper = len(periods) + 2
    timing.perioddata = [*periods, (40.0, 1, 1.0), (40.0, 1, 1.0)]


def run_plainly(folder, wanted=WANTED):
    """Run mf6 alone, and return these names of its OBS files at these times."""
    subprocess.run("mf6", cwd=folder, check=True, stdout=subprocess.DEVNULL)
    tables = [pd.read_csv(folder / name, index_col=0) for name in ("heads.csv", "sfr.csv")]
    table = pd.concat(tables, axis=1).rename(columns=str.lower)
    return np.array([table[name].iloc[np.abs(table.index - time).argmin()] for name, time in wanted])


def by_hand(folder, *changes):
    """Change each exported sample, run it, and return the (samples, wanted) values."""
    samples = sorted((folder / "case/valley.export/modflow-samples").iterdir())
    return np.array([run_plainly(edited(sample, folder / "by hand", *changes)) for sample in samples])


def copied(folder, target):
    shutil.copytree(folder, target, dirs_exist_ok=True)
    return target


def forecast(folder, *flags, status=0):
    """Run a forecast for at.csv, and return the finished process."""
    with chdir(folder):
        done = bgapest(folder / "case", "forecast", "valley", "--at", "../at.csv", *flags)
    assert done.returncode == status, done.stderr
    return done


def sample_values(folder):
    """Return the last forecast's (samples, forecasts) values."""
    table = pd.read_csv(folder / "case/valley.forecast.values.csv")
    return table["value"].to_numpy().reshape(table["sample"].nunique(), -1)


def runs_made(folder):
    path = folder / "case/valley.forecast.runs.csv"
    return len(pd.read_csv(path)) if path.exists() else 0
