"""Problems and drivers with a Python function as the model: no files, no rounding."""

import runpy
from types import SimpleNamespace

import numpy as np
from support import ROOT

from bgapest.case.options import METHOD_OPTIONS
from bgapest.core.transform import Transform
from bgapest.inversion.problem import Drift, Observed, Problem, Structure
from bgapest.jobs.problem import driver_type
from bgapest.model.function import FunctionSite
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
    site = FunctionSite(function, jacobian, problem.names, len(problem.observed.values), workers)
    return Runner(site, site, None, Policy(retries=0), listen)


def solve(problem, function, jacobian=None, listen=lambda _: None, **changes):
    """The finished robust driver."""
    defaults = {option.name: option.plain_default for option in METHOD_OPTIONS} | {
        "method": "robust",
        "rank": 0,
        "phi_conv": 1e-3,
    }
    settings = SimpleNamespace(**defaults | changes)
    driver, model = driver_type(settings)(problem, settings), make_model(problem, function, jacobian, listen)
    driver.run(model, listen, lambda _: model.journal.clear())
    return driver
