"""Twins of the reference catchment: does the rate from --largest keep the true limits, and by how much?

usage: largest.py [FIRST_SEED [TWINS]]     needs ../shared/bench, and mf6 on the PATH

The scenario adds a well. The farm's head may fall by 0.25 m, and the gauge's flow by 250 m3/d. The forecasts of levels
and of changes are scored too, as `catchment.py forecast` scores them.
"""

import sys

import numpy as np
import pandas as pd
from harness import SCRATCH
from scipy.optimize import brentq
from support import SHARED

sys.path.append(str(SHARED / "bench"))
import catchment

END = catchment.DAYS * catchment.PERIODS
LIMITS = {("farm", END): -0.25, ("gauge", END): 250.0}  # this gauge's outflow is negative
WANTED = pd.MultiIndex.from_product([["gauge", *catchment.WATCHED], [END - 90, END]], names=["name", "time"])
RELIABILITY = 0.9
KINDS = ("--estimate", "recharge-by-period", "--estimate", "pumping")


def truth_of(random):
    shared = catchment.random_field(random, catchment.SIDE, 0.5, 0.2) + 0.5 * random.standard_normal()
    layers = [catchment.random_field(random, catchment.SIDE, 0.5, 0.2) for _ in range(2)]
    multipliers = np.exp([[0.25], [0.1]] * random.standard_normal((2, catchment.PERIODS)))
    return ["sfr"], shared + layers, *multipliers


def true_largest(folder, before):
    """Find the factor at which the truth, which is in `folder` with its new well, first meets a limit."""
    text = (folder / "new.wel").read_text()
    assert "-8.00000000E+02" in text

    def used_share(factor):
        (folder / "new.wel").write_text(text.replace("-8.00000000E+02", repr(-800 * factor)))
        change = catchment.run(folder) - before
        return max(change[key] / limit for key, limit in LIMITS.items()) - 1

    return brentq(used_share, 0, 20, rtol=1e-4)


def twin(seed):
    folder = SCRATCH / str(seed)
    random = np.random.default_rng(seed)
    truth = truth_of(random)
    before = catchment.simulate(folder / "truth", *truth)
    after = catchment.simulate(folder / "truth", *truth, new_well=True)
    table = catchment.measured(before, catchment.DAYS * np.arange(1, catchment.MEASURED_PERIODS + 1))
    table["value"] += table["sd"] * random.standard_normal(len(table))
    even = np.zeros((2, catchment.SIDE, catchment.SIDE))
    catchment.build(folder / "sim", ["sfr"], even)
    catchment.build(folder / "scenario", ["sfr"], even, new_well=True)
    case, do = catchment.calibrated(folder, "bgapest", table, *KINDS)
    WANTED.to_frame().assign(limit=WANTED.map(LIMITS.get)).to_csv(folder / "at.csv", index=False)

    def forecast(*flags):
        do("forecast", "--scenario", "../scenario", "--at", "../at.csv", "--count", "40", *flags)
        return pd.read_csv(case.with_suffix(".forecast.csv"))

    levels = forecast().assign(kind="level", truth=after[WANTED].to_numpy())
    changes = forecast("--minus", "base").assign(kind="change", truth=(after - before)[WANTED].to_numpy())
    log = case.with_suffix(".forecast.runs.csv")
    runs = len(pd.read_csv(log))
    found = forecast("--minus", "base", "--largest", "new", "--reliability", str(RELIABILITY))["factor"][0]
    runs = len(pd.read_csv(log)) - runs
    true = true_largest(folder / "truth", before)
    print(f"seed {seed}: factor {found:.4g}, true {true:.4g}, {runs} runs for the search", flush=True)
    return pd.concat([levels, changes]), (found / true, runs)


def main(first=1, count=20):
    tables, figures = zip(*(twin(seed) for seed in range(first, first + count)))
    ratios, runs = np.array(figures).T
    print(f"The limits hold in {(ratios <= 1).sum()} of {count}. The search takes {np.median(runs):g} runs (median).")
    print("found / true, at 0, 25, 50, 75 and 100%:", np.percentile(ratios, [0, 25, 50, 75, 100]).round(3))
    print(", ".join(f"{key} {value:.3g}" for key, value in catchment.summary(pd.concat(tables)).items()))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
