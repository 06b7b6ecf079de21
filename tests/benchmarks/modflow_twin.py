"""A twin experiment on real MODFLOW 6, from a simulation folder and a table of heads to a calibrated simulation.

    python modflow_twin.py [--command bgapest] [--side 50] [--wells 60] [--seed 1] [--keep DIR] [TRAIT ...]

TRAITs: uneven (cell sizes, K22, a rotated and shifted grid, inactive cells), unconfined (Newton), layers (three),
transient (six steps of pumping after a steady period), disv. Needs flopy, and mf6 on the PATH.
rmse is that of ln K in the exported simulation, and chi2/n its misfit when run by mf6 alone.
"""

import argparse
import csv
import subprocess
import tempfile
import time
from pathlib import Path

import flopy
import numpy as np
from flopy.utils.gridutil import get_disv_kwargs

EXTENT, MEAN, LENGTH, SD = 5000.0, 10.0, 1000.0, 0.02


def build(folder, side, traits, log_k=0.0):
    """Writes a simulation whose K is MEAN x exp(log_k), and returns its flow model."""
    layers, uneven, wet = 3 if "layers" in traits else 1, "uneven" in traits, "unconfined" in traits
    sim = flopy.mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    periods = [(1.0, 1, 1.0), (60.0, 6, 1.0)][: 1 + ("transient" in traits)]
    flopy.mf6.ModflowTdis(sim, nper=len(periods), perioddata=periods)
    flopy.mf6.ModflowIms(
        sim, outer_dvclose=1e-6, inner_dvclose=1e-7, outer_maximum=200, inner_maximum=1000,
        linear_acceleration="bicgstab" if wet else "cg", relaxation_factor=0 if wet else 0.97,
    )  # fmt: skip
    flow = flopy.mf6.ModflowGwf(sim, modelname="valley", newtonoptions="NEWTON" if wet else None)
    widths = 1.3 ** np.abs(np.arange(side) % 8 - 4) if uneven else np.ones(side)
    widths *= EXTENT / widths.sum()
    active = np.ones((layers, side, side), int)
    active[:, : side // 5, side // 3 : side // 2] = not uneven
    top, bottoms = 50.0 if wet else 20.0, [10.0, 5.0, 0.0][-layers:]
    place = {"xorigin": 512000.0, "yorigin": 4300000.0, "angrot": 25.0} if uneven else {}
    shape = (layers, side * side) if "disv" in traits else active.shape

    def cell(row, column, layer=0):
        return (layer, int(row) * side + int(column)) if "disv" in traits else (layer, int(row), int(column))

    if "disv" in traits:
        grid = get_disv_kwargs(layers, side, side, widths, widths, top, bottoms)
        flopy.mf6.ModflowGwfdisv(flow, idomain=active.reshape(shape), **grid, **place)
    else:
        flopy.mf6.ModflowGwfdis(
            flow,
            nlay=layers,
            nrow=side,
            ncol=side,
            delr=widths,
            delc=widths,
            top=top,
            botm=bottoms,
            idomain=active,
            **place,
        )
    flopy.mf6.ModflowGwfic(flow, strt=32.0)
    k = (MEAN * np.exp(log_k) * np.ones(active.shape)).reshape(shape)
    anisotropy = {"k22": 0.3, "k22overk": True} if uneven else {}
    flopy.mf6.ModflowGwfnpf(flow, icelltype=int(wet), k=k, k33=0.1, **anisotropy)
    if len(periods) > 1:
        flopy.mf6.ModflowGwfsto(flow, iconvert=int(wet), ss=1e-4, sy=0.1, steady_state={0: True}, transient={1: True})
    rows = range(side)
    flopy.mf6.ModflowGwfchd(flow, stress_period_data=[(cell(i, 0), 35.0) for i in rows])
    flopy.mf6.ModflowGwfghb(flow, stress_period_data=[(cell(i, side - 1), 28.0, 2 * widths[i]) for i in rows])
    flopy.mf6.ModflowGwfriv(flow, stress_period_data=[(cell(i, 0.6 * side), 31.0, 0.5 * widths[i], 20.0) for i in rows])
    flopy.mf6.ModflowGwfrcha(flow, recharge=2e-4)
    pumps = [cell(a * side, b * side, layers - 1) for a, b in ((0.3, 0.25), (0.7, 0.4), (0.5, 0.8))]
    flopy.mf6.ModflowGwfwel(
        flow, stress_period_data={p: [(c, -150.0 * (1 + p)) for c in pumps] for p in range(len(periods))}
    )
    flopy.mf6.ModflowGwfoc(flow, head_filerecord="valley.hds", saverecord=[("HEAD", "ALL")])
    sim.write_simulation(silent=True)
    return flow


def heads(folder):
    """Runs mf6. Returns the times, the heads as (times, cells), and the seconds that it took."""
    start = time.perf_counter()
    subprocess.run("mf6", cwd=folder, stdout=subprocess.DEVNULL, check=True)
    seconds = time.perf_counter() - start
    with flopy.utils.HeadFile(Path(folder, "valley.hds")) as file:
        return file.get_times(), file.get_alldata().reshape(len(file.get_times()), -1), seconds


def make(folder, side, wells, seed, traits):
    """Writes sim/ with a uniform K, and heads.csv from the true field. Returns what `trial` scores by."""
    rng, layers = np.random.default_rng(seed), 3 if "layers" in traits else 1
    lags = np.minimum(np.arange(4 * side), 4 * side - np.arange(4 * side)) * EXTENT / side
    spectrum = np.fft.fft2(np.exp(-np.hypot(lags[:, None], lags) / LENGTH)).real.clip(0)
    noise = np.fft.fft2(rng.standard_normal((layers, *spectrum.shape)))
    truth = np.fft.ifft2(np.sqrt(spectrum) * noise).real[:, :side, :side]
    grid = build(folder / "truth", side, traits, truth).modelgrid
    times, simulated, seconds = heads(folder / "truth")
    build(folder / "sim", side, traits)
    active = grid.idomain.ravel() > 0
    cells = rng.choice(np.flatnonzero(active & (np.arange(active.size) % side > 0)), wells, replace=False)
    measured = simulated[:, cells] + SD * rng.standard_normal((len(times), wells))
    with open(folder / "heads.csv", "w", newline="") as file:
        table = csv.writer(file)
        table.writerow(["name", "x", "y", "layer", "time", "value", "sd"])
        for well, (layer, at) in enumerate(zip(*np.divmod(cells, side * side))):
            x, y = np.ravel(grid.xcellcenters)[at], np.ravel(grid.ycellcenters)[at]
            table.writerows(
                [f"MW-{well + 1}", x, y, layer + 1, when, measured[t, well], SD] for t, when in enumerate(times)
            )
    return truth.ravel(), active, cells, measured, seconds


def trial(folder, command, side=50, wells=60, seed=1, traits=()):
    truth, active, cells, measured, seconds = make(folder, side, wells, seed, traits)
    before = {path: path.read_bytes() for path in (folder / "sim").iterdir()}
    start = time.perf_counter()
    subprocess.run(
        [command, "import", "sim/mfsim.nam", "--observed", "heads.csv", "--out", "case"], cwd=folder, check=True
    )
    subprocess.run([command, "valley.bgp"], cwd=folder / "case", check=True)
    whole = time.perf_counter() - start
    subprocess.run([command, "export", "valley.bgp"], cwd=folder / "case", check=True)
    assert before == {path: path.read_bytes() for path in (folder / "sim").iterdir()}, (
        "the user's simulation was changed"
    )
    exported = folder / "case/valley.export/modflow"
    k = flopy.mf6.MFSimulation.load(sim_ws=exported, verbosity_level=0).get_model().npf.k.array.ravel()
    with open(folder / "case/valley.runs.csv") as file:
        runs = list(csv.DictReader(file))
    jacobians = [float(run["seconds"]) for run in runs if run["command"] != "Command"]
    return {
        "rmse": np.sqrt(np.mean((np.log(k[active] / MEAN) - truth[active]) ** 2)),
        "start rmse": np.sqrt(np.mean(truth[active] ** 2)),
        "chi2/n": np.mean(((heads(exported)[1][:, cells] - measured) / SD) ** 2),
        "runs": len(runs) - len(jacobians),
        "Jacobians": len(jacobians),
        "Jacobian / forward": np.median(jacobians) / seconds if jacobians else np.nan,
        "whole / forward": whole / seconds,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("traits", nargs="*")
    parser.add_argument("--command", default="bgapest")
    parser.add_argument("--keep", type=Path)
    for name, default in ("side", 50), ("wells", 60), ("seed", 1):
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        figures = trial(given.keep or Path(scratch), given.command, given.side, given.wells, given.seed, given.traits)
    print(", ".join(f"{key} {value:.3g}" for key, value in figures.items()))


if __name__ == "__main__":
    main()
