"""Problems and methods with a Python function as the model: no files, no rounding."""

import runpy

import numpy as np
from support import ROOT

from bgapest.core.settings import Settings
from bgapest.core.transform import Transform
from bgapest.inversion.methods import METHOD_DEFAULTS, method_of
from bgapest.inversion.problem import Drift, Observed, Problem, Structure
from bgapest.model.function import ExactInputs, FunctionSite
from bgapest.model.runner import Policy, Runner
from bgapest.prior.covariance import Block, Prior
from bgapest.prior.geometry import Anisotropy
from bgapest.prior.variograms import EXPONENTIAL
from bgapest.text.names import Names

Aquifer = runpy.run_path(str(ROOT / "examples" / "nowak_cirpka" / "transport.py"))["Aquifer"]


def grid_points(*shape):
    return np.indices(shape).reshape(len(shape), -1)[::-1].T.astype(float)


def exponential(points, length):
    return np.exp(-np.linalg.norm(points[:, None] - points, axis=2) / length)


def make_problem(
    points, observed, errors, thetas, *, start=0.0, log=False, mean=None, free=(), bounds=None, variogram=EXPONENTIAL
):
    """One association. `mean` is its prior's (centre, variance), `free` lists entries of (thetas, sig)."""
    size, count = len(points), len(thetas) + 1
    centre, variance = mean or (0.0, np.inf)
    untransformed = Transform(np.zeros(len(free), bool), np.zeros(len(free), bool), np.ones(len(free)))
    return Problem(
        Names(np.char.add(b"p", np.arange(size).astype("S7"))), np.full(size, start, float),
        Transform(np.full(size, log), np.zeros(size, bool), np.ones(size)),
        Prior([Block(np.arange(size), points, variogram, Anisotropy())]),
        Drift(np.zeros(size, int), np.zeros((size, 0)), ("the mean",), np.array([centre]), np.array([[1 / variance]])),
        Observed(np.array(observed, float), np.ones(len(observed)) / errors),
        Structure(np.array([*thetas, 1.0]), ("theta",) * count, np.arange(count), np.array(free, int), untransformed,
                  np.zeros((len(free),) * 2)),
        np.full(size, 0.001), bounds,
    )  # fmt: skip


def make_model(problem, function, jacobian=None, listen=lambda _: None, workers=1):
    site = FunctionSite(function, jacobian, (len(problem.observed.values), len(problem.names)), workers)
    return Runner(site, ExactInputs(problem.names), None, Policy(retries=0), listen)


def solve(problem, function, jacobian=None, listen=lambda _: None, **changes):
    """The finished robust method, with the `log` of its runs."""
    settings = Settings(**METHOD_DEFAULTS | {"method": "robust", "phi_conv": 1e-3} | changes)
    method, model = method_of(settings)(problem, settings), make_model(problem, function, jacobian, listen)
    method.run(model, listen, lambda _: model.journal.clear())
    method.log = model.log
    return method
