"""Twin experiments: draw true fields from the prior, make noisy data, invert, and score against the truth.

    python twins.py [--cases dense,rough] [--twins 10] [--fit] [--sampler gaussian] METHOD...

METHOD is `adjoint` (the exact Jacobian: the best that a linearisation can do), any keyword of `bgapest.invert` such as
`rank=40` or `budget=300` (no Jacobian is given), or the peer with its model runs: `esmda=500`, `esmda-local=500`
(the package iterative-ensemble-smoother, plain or with tapered adaptive localisation; it always gets the true prior).
With --fit, bgapest starts from thetas that are 3 times off, in turn each way, and fits them.

rmse: of ln K. cover: true values inside 2 sd. sd/err: claimed over real error, least and most of the twins.
chi2/n: the samples' median misfit; 1 is right. forecasts: true ones inside the samples' 2 sd.
"""

import argparse
import warnings

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded

import bgapest

MEAN_VARIANCE = 0.25
CASES = {
    "sparse": {"wells": 5, "tests": 1, "sd": 0.01},
    "dense": {"wells": 5, "tests": 8, "sd": 0.005},
    "rough": {"wells": 5, "tests": 4, "sd": 0.01, "variance": 3.0, "length": 0.1},
    "clustered": {"side": 40, "wells": 4, "tests": 6, "sd": 0.005, "length": 0.1, "spread": 0.35},
}


class Aquifer:
    """Steady pumping tests in a unit square between two fixed heads. The last two outputs are forecasts."""

    def __init__(self, wells, tests, sd, side=32, variance=1.0, length=0.2, spread=1.0):
        self.side, self.sd, self.thetas, self.runs = side, sd, np.array([variance, length]), 0
        axis = (np.arange(side) + 0.5) / side
        self.points = np.array([(x, y) for y in axis for x in axis])
        distances = np.linalg.norm(self.points[:, None] - self.points, axis=2)
        self.root = np.linalg.cholesky(variance * np.exp(-distances / length))

        def cell(y, x):
            return int(((y - 0.5) * spread + 0.5) * side) * side + int(((x - 0.5) * spread + 0.5) * side)

        places = (np.arange(wells) + 1) / (wells + 1)
        cells = [cell(y, x) for y in places for x in places]
        pumps = [*np.random.default_rng(5).permutation(cells)[:tests], cell(0.27, 0.58)]
        self.sources = np.zeros((side * side, tests + 1))
        self.sources[pumps, np.arange(tests + 1)] = 1
        pairs = [(well, test) for test in range(tests) for well in cells if well != pumps[test]]
        self.count = len(pairs)
        self.well, self.test = np.array([*pairs, (cell(0.75, 0.42), tests), (pumps[-1] + 2, tests)]).T

    def _factor(self, k):
        across, down = 2 / (1 / k[:, 1:] + 1 / k[:, :-1]), 2 / (1 / k[1:] + 1 / k[:-1])
        east, south = np.pad(across, ((0, 0), (0, 1))), np.pad(down, ((0, 1), (0, 0)))
        diagonal = east + np.roll(east, 1, 1) + south + np.roll(south, 1, 0)
        diagonal[:, [0, -1]] += 2 * k[:, [0, -1]]
        bands = np.zeros((self.side + 1, k.size))
        bands[0], bands[1], bands[-1] = diagonal.ravel(), -east.ravel(), -south.ravel()
        return cholesky_banded(bands, lower=True), True

    def __call__(self, k):
        self.runs += 1
        return cho_solve_banded(self._factor(k.reshape(self.side, -1)), self.sources)[self.well, self.test]

    def jacobian(self, k):
        k = k.reshape(self.side, -1)
        factor, (wells, which) = self._factor(k), np.unique(self.well, return_inverse=True)
        heads = cho_solve_banded(factor, self.sources).T.reshape(-1, *k.shape)[self.test]
        adjoint = cho_solve_banded(factor, np.eye(k.size)[:, wells]).T.reshape(-1, *k.shape)[which]
        result = np.zeros_like(heads)
        for h, a, c, out in ((heads, adjoint, k, result), (v.swapaxes(-1, -2) for v in (heads, adjoint, k, result))):
            flow = 2 * np.diff(h) * np.diff(a) / (c[:, 1:] + c[:, :-1]) ** 2
            out[..., 1:] -= flow * c[:, :-1] ** 2
            out[..., :-1] -= flow * c[:, 1:] ** 2
        result[..., [0, -1]] -= 2 * (heads * adjoint)[..., [0, -1]]
        return result.reshape(len(result), -1)


def draw(model, rng, count):
    fields = model.root @ rng.standard_normal((len(model.root), count))
    return fields + MEAN_VARIANCE**0.5 * rng.standard_normal(count)


def ours(model, data, options, thetas, sampler):
    """The estimate, its sd, the runs that it took, and the simulated values of 30 samples."""
    errors, fit = np.r_[np.full(model.count, model.sd), np.inf, np.inf], thetas is not model.thetas
    case = bgapest.build_case(
        model.points,
        np.r_[data, 0, 0],
        errors,
        1.0,
        thetas,
        transform="log",
        fit_thetas=fit,
        mean_prior=(0, MEAN_VARIANCE),
    )
    estimate = bgapest.invert(case, model, None if {"budget", "rank"} & set(options) else model.jacobian, **options)
    runs, flags = model.runs, {"evaluate": True} if sampler == "gaussian" else {}
    samples = bgapest.sample(estimate, model, method=sampler, count=30, seed=1, **flags)
    return np.log(estimate.values), estimate.sd, runs, samples.simulated


def esmda(model, data, runs, local, steps=4):
    from iterative_ensemble_smoother.esmda import ESMDA
    from iterative_ensemble_smoother.esmda_adaptive import TaperedAdaptiveESMDA

    fields = draw(model, np.random.default_rng(0), runs // (steps + 1))
    inflation = 2.8 ** -np.arange(steps)
    smoother = (TaperedAdaptiveESMDA if local else ESMDA)(np.full(model.count, model.sd**2), data, inflation, seed=0)
    for step in range(steps + 1):
        simulated = np.array([model(np.exp(field)) for field in fields.T])
        if step < steps:
            smoother.prepare_assimilation(Y=simulated[:, : model.count].T)
            fields = smoother.assimilate_batch(X=fields)
    return fields.mean(1), fields.std(1, ddof=1), model.runs, simulated


def score(model, method, twins=10, fit=False, sampler="gaussian", seed=1000, errors="stated"):
    """One method's figures over the twins."""
    name, _, size = method.partition("=")
    rows = []
    for twin in range(twins):
        rng = np.random.default_rng(seed + twin)
        truth = draw(model, rng, 1)[:, 0]
        exact, forecasts = np.split(model(np.exp(truth)), [model.count])
        data, model.runs = exact + model.sd * rng.standard_normal(model.count), 0
        if name.startswith("esmda"):
            mean, sd, runs, simulated = esmda(model, data, int(size), name.endswith("local"))
        else:
            thetas = model.thetas * np.array([3, 1 / 3]) ** (-1) ** twin if fit else model.thetas
            options = {name: int(size)} if size else {}
            mean, sd, runs, simulated = ours(model, data, options | {"errors": errors}, thetas, sampler)
        fitted, predicted = np.split(simulated, [model.count], axis=1)
        error = np.sqrt(np.mean((truth - mean) ** 2))
        inside = np.abs(forecasts - predicted.mean(0)) < 2 * predicted.std(0, ddof=1)
        chi2 = np.median(np.mean(((fitted - data) / model.sd) ** 2, axis=1))
        cover, ratio = np.mean(np.abs(truth - mean) < 2 * sd), np.sqrt(np.mean(sd**2)) / error
        rows.append([error, cover, ratio, chi2, inside.mean(), runs, (model.runs - runs) / len(simulated)])
    rmse, cover, ratio, chi2, inside, runs, each = np.array(rows).T
    return {
        "rmse": rmse.mean(), "cover": cover.mean(), "least cover": cover.min(), "least sd/err": ratio.min(),
        "most sd/err": ratio.max(), "chi2/n": np.median(chi2), "forecasts": inside.mean(), "runs": runs.mean(),
        "most runs": runs.max(), "runs a sample": each.mean(),
    }  # fmt: skip


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("methods", nargs="+")
    parser.add_argument("--cases", default=",".join(CASES))
    parser.add_argument("--twins", type=int, default=10)
    parser.add_argument("--fit", action="store_true")
    parser.add_argument("--sampler", default="gaussian")
    parser.add_argument("--errors", default="stated")
    given = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for name in given.cases.split(","):
        model = Aquifer(**CASES[name])
        for method in given.methods:
            figures = score(model, method, given.twins, given.fit, given.sampler, errors=given.errors)
            print(f"{name} {method}:", ", ".join(f"{key} {value:.4g}" for key, value in figures.items()), flush=True)


if __name__ == "__main__":
    main()
