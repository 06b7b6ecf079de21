"""Fitted errors on a tracer release with non-detects, and on long series.

usage: fitted_errors.py plume [TWINS] | series
"""

import resource
import sys
import warnings

import numpy as np

from harness import timed  # isort: skip
from field_data import plume_twin

import bgapest


def plume(twins=10):
    """Print the share of the large readings inside their limits when left out, and the relative error found."""
    for transform in "log", "bounded":
        rows = []
        for seed in range(int(twins)):
            case, kernel, _ = plume_twin(seed, transform)
            estimate = bgapest.invert(case, kernel.dot, lambda _, kernel=kernel: kernel.copy(), errors="fitted")
            shares = []
            for by in "site", "random":
                large = bgapest.validate(estimate, by).nlargest(len(kernel) // 3, "measured")
                shares.append(np.mean(np.abs(large.measured - large.predicted) < 2 * large.sd))
            rows.append([*shares, estimate.errors.relative.iloc[0], estimate.converged, estimate.model_runs])
        names = "inside by site", "at random", "relative", "converged", "runs"
        figures = ", ".join(f"{name} {value:.3g}" for name, value in zip(names, np.mean(rows, axis=0)))
        print(f"{transform}: {figures}", flush=True)


def loggers(times, sites=100, side=10):
    """Return a case of wells that respond to four stresses, with offsets and a wander, and its linear model."""
    random = np.random.default_rng(0)
    cells = np.indices((side, side)).reshape(2, -1).T / side
    places = random.random((sites, 2))
    distances = np.linalg.norm(places[:, None] - cells, axis=2)
    footprints = np.array([np.exp(-((distances / width) ** 2)) / width**2 / side**2 for width in (0.05, 0.1, 0.2, 0.4)])
    stresses = 1 + np.sin(np.arange(times)[:, None] / [3, 7, 19, 43])
    kernel = np.einsum("ts,swc->wtc", stresses, footprints).reshape(sites * times, -1)
    prior = np.exp(-np.linalg.norm(cells[:, None] - cells, axis=2) / 0.2)
    truth = np.linalg.cholesky(prior) @ random.standard_normal(len(cells))
    wander = random.standard_normal((sites, times))
    for step in range(1, times):
        wander[:, step] = 0.9 * wander[:, step - 1] + 0.19**0.5 * wander[:, step]
    errors = 0.2 * random.standard_normal((sites, 1)) + 0.1 * wander + 0.02 * random.standard_normal(wander.shape)
    site = np.repeat(np.arange(sites), times)
    columns = {"Site": site, "Time": np.tile(np.arange(times), sites), "x1": places[site, 0], "x2": places[site, 1]}
    measured = kernel @ truth + errors.ravel()
    blocks = {"observation_data": columns}
    return bgapest.build_case(cells, measured, 0.02, 1.0, (1, 0.2), fit_thetas=False, blocks=blocks), kernel


def series():
    """Print the time and the memory for 100 sites, at 100 times and at 1,000."""
    first = None
    for times in 100, 1000:
        case, kernel = loggers(times)
        seconds, estimate = timed(
            bgapest.invert, case, kernel.dot, lambda _, kernel=kernel: kernel.copy(), errors="fitted"
        )
        peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        first = first or seconds
        of_validation = [round(timed(bgapest.validate, estimate, by)[0], 1) for by in ("site", "time")]
        print(f"100 x {times}: {seconds:.1f} s ({seconds / first:.1f} x)")
        print(f"peak {peak >> 20} MiB for a Jacobian of {kernel.nbytes >> 20}")
        print(f"validation by site and by time: {of_validation} s; converged: {estimate.converged}")
        print(estimate.errors.round(3).to_string(), flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    {"plume": plume, "series": series}[sys.argv[1]](*sys.argv[2:])
