"""The budget method, against closed forms and the exact Jacobian."""

import runpy
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from in_memory import exponential, grid_points
from processes import counted, posix, run_log, run_with_kills
from support import ROOT, Example

import bgapest
from bgapest.inversion import sensitivity
from bgapest.inversion.left_out import LeftOut
from bgapest.inversion.problem import Observed

TWINS = runpy.run_path(str(ROOT / "tests" / "benchmarks" / "twins.py"))
POINTS = grid_points(12, 12)
CENTRES = np.random.default_rng(0).uniform(0, 11, (15, 2))
KERNEL = np.exp(-np.square(POINTS - CENTRES[:, None]).sum(axis=2) / 6) / 10
DATA = KERNEL @ np.sin(POINTS[:, 0] / 2)
PRIOR = exponential(POINTS, 4) + 0.5
GAIN = PRIOR @ KERNEL.T @ np.linalg.inv(KERNEL @ PRIOR @ KERNEL.T + 0.05**2 * np.eye(15))
MEAN, SD = GAIN @ DATA, np.sqrt(np.diag(PRIOR - GAIN @ KERNEL @ PRIOR))


def linear(model=KERNEL.dot, case=None, **options):
    """The estimate, the number of calls, and the warnings."""
    calls = []
    thetas = [1] if case and "variogram" in case else [1, 4]
    case = bgapest.build_case(
        POINTS, DATA, 0.05, 0, thetas, **{"fit_thetas": False, "mean_prior": (0, 0.5)} | (case or {})
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimate = bgapest.invert(case, lambda p: calls.append(p) or model(p), **options)
    return estimate, calls, " ".join(str(one.message) for one in caught)


def distance(estimate):
    return np.sqrt(np.mean(((estimate.values - MEAN) / SD) ** 2))


@settings(max_examples=20)
@given(st.integers(9, 200), st.integers(1, 4), st.booleans())
def test_no_budget_is_overspent(budget, trials, fit):
    estimate, calls, _ = linear(
        lambda p: np.sinh(KERNEL @ p), {"fit_thetas": fit}, budget=budget, trials_at_once=trials
    )
    assert len(calls) == estimate.model_runs < budget


@pytest.mark.parametrize(("budget", "off"), [(30, 0.5), (80, 0.08), (200, 0.02), (800, 0.01)])
def test_more_runs_come_nearer_the_closed_form_and_never_claim_more(budget, off):
    estimate, _, said = linear(budget=budget)
    assert (distance(estimate) < off, said) == (True, "")
    assert 0.98 < np.sqrt(np.mean(estimate.sd**2) / np.mean(SD**2)) < 1.01 + off


def test_patches_serve_for_many_parameters(monkeypatch):
    monkeypatch.setattr(sensitivity, "_MOST_PATCHES", 40)
    assert distance(linear(budget=80)[0]) < 0.25


def test_plain_differences_are_used_where_they_fit():
    np.testing.assert_array_equal(linear(budget=800)[0].values, linear(method="robust")[0].values)


def test_too_small_a_budget_is_refused_with_the_least_that_serves():
    with pytest.raises(bgapest.InputError, match=r"the least that would serve is 9$"):
        linear(lambda p: 1 / 0, budget=8)
    with pytest.raises(bgapest.InputError, match=r"is 150\. A nugget has no leading components"):
        linear(lambda p: 1 / 0, {"variogram": "nugget"}, budget=100)
    with pytest.raises(bgapest.InputError, match="rank and budget are both given"):
        linear(budget=100, rank=3)


@pytest.mark.parametrize("spoilt", [lambda y: y * np.nan, lambda y: y + 0.3])
def test_a_failed_or_wild_run_costs_one_direction(spoilt):
    count = iter(range(999))
    estimate, _, said = linear(lambda p: spoilt(KERNEL @ p) if next(count) == 50 else KERNEL @ p, budget=80)
    assert (distance(estimate) < 0.1, "1 direction(s) are left out" in said) == (True, True)


def test_noise_makes_the_steps_longer():
    random = np.random.default_rng(0)
    assert distance(linear(lambda p: KERNEL @ p + 1e-4 * random.standard_normal(15), budget=80)[0]) < 0.4


def test_bounds_drift_and_associations():
    blocks = {
        "parameter_data": {"BetaAssoc": 1 + (POINTS[:, 1] > 5), "drift_1": POINTS[:, 0]},
        **{
            label: {"BetaAssoc": [1, 2]}
            for label in ("prior_mean_data", "structural_parameter_cv", "structural_parameters_data")
        },
    }
    case = {"lower": -0.7, "upper": 0.8, "blocks": blocks}
    (estimate, calls, _), exact = linear(case=case, budget=150), linear(case=case, method="robust")[0]
    assert (np.min(calls), np.max(calls)) == (-0.7, 0.8)
    assert np.sqrt(np.mean(((estimate.values - exact.values) / exact.sd) ** 2)) < 0.15


def test_runs_go_to_the_association_that_the_data_respond_to():
    blocks = {"parameter_data": {"BetaAssoc": 1 + (POINTS[:, 1] > 5)}}
    blocks |= {
        label: {"BetaAssoc": [1, 2]}
        for label in ("prior_mean_data", "structural_parameter_cv", "structural_parameters_data")
    }
    _, calls, _ = linear(lambda p: KERNEL @ np.where(POINTS[:, 1] > 5, 1e-4 * p, p), {"blocks": blocks}, budget=70)
    assert sum(np.array_equal(a[:72], b[:72]) for a, b in zip(calls[1:], calls)) < 8


@given(st.integers(0, 4), st.booleans())
def test_widened_errors_whiten_the_dense_covariance(rank, correlated):
    random, weights = np.random.default_rng(rank), np.array([2, 0, 1, 3, 0.5])
    extra, tied = LeftOut(random.random(5), random.standard_normal((5, rank))), np.array([[2, 0.5], [0.5, 1]])
    errors = np.diag(np.where(weights > 0, weights, 1) ** -2.0)
    errors[2:4, 2:4] = tied if correlated else errors[2:4, 2:4]
    observed = Observed(np.zeros(5), weights, (np.array([2, 3]), tied) if correlated else None).widened(extra, 0.3)
    matrix = observed.whiten(np.eye(5))
    total = 0.3 * errors + np.diag(extra.diagonal) + extra.factor @ extra.factor.T
    np.testing.assert_allclose(matrix @ total @ matrix.T, 0.3 * np.eye(4), atol=1e-10)
    np.testing.assert_allclose(observed.spread(np.eye(4)), matrix.T, atol=1e-12)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_aquifer_with_clustered_wells():
    model = TWINS["Aquifer"](wells=4, tests=6, sd=0.005, side=24, length=0.1, spread=0.4)
    exact, budget, rank = (TWINS["score"](model, way, 2, sampler="rml") for way in ("adjoint", "budget=200", "rank=30"))
    assert (budget["rmse"] < 1.04 * exact["rmse"], 0.92 < budget["cover"] < 0.99) == (True, True)
    assert (budget["chi2/n"] < 1.5, budget["runs a sample"] < 6) == (True, True)
    assert (rank["rmse"] < 1.1, rank["cover"] > 0.89) == (True, True)


def with_budget(folder):
    example = Example(folder, rows=5, columns=8, kind="rating", transform="log")
    example.settings |= {"deriv_mode": 0, "budget": 30}
    return example


@posix
def test_a_killed_run_resumes_to_the_same_result_with_any_workers(tmp_path):
    example, twin = with_budget(tmp_path / "work"), with_budget(tmp_path / "twin")
    twin.write().invert()
    starts = counted(example, 0.02)
    assert run_with_kills(example.write(), starts, [(4, 0), (12, 0), (22, 0)], ["--workers", 3]) > 1
    assert (example.results(), len(run_log(twin)) <= 30) == (twin.results(), True)


def test_a_larger_budget_carries_on(tmp_path):
    example = with_budget(tmp_path).write()
    assert "More model runs" in example.run().stdout
    before, limits = run_log(example), example.values()
    assert example.run("case", "--resume", "--budget", 45).returncode == 0
    after = run_log(example)
    assert (after[: len(before)], len(before) + 8 < len(after) <= 45) == (before, True)
    assert np.diff(np.log(example.values()[1:]), axis=0).mean() < np.diff(np.log(limits[1:]), axis=0).mean()
    assert "may only be raised" in example.run("case", "--resume", "--budget", 20).stderr
    assert [example.run(job, "case").returncode for job in ("sample", "worth", "report", "export")] == [0] * 4


@pytest.mark.parametrize("call", [0, 1])
def test_a_wild_run_at_the_start_is_seen_through(call):
    count = iter(range(999))
    assert distance(linear(lambda p: KERNEL @ p + 3 * DATA * (next(count) == call), budget=80)[0]) < 0.1


def test_a_large_budget_takes_no_plain_differences_of_a_noisy_model():
    random = np.random.default_rng(0)
    assert distance(linear(lambda p: KERNEL @ p + 1e-4 * random.standard_normal(15), budget=800)[0]) < 0.4


def test_a_few_directions_fit_no_structure():
    estimate, _, said = linear(case={"fit_thetas": True}, budget=12)
    assert (list(estimate.structure.values()), "are not fitted" in said) == ([1, 4, 1], True)


def test_a_limit_on_jacobians_is_named():
    estimate, _, said = linear(budget=80, it_max_jacobians=1)
    assert (estimate.converged, "it_max_jacobians was reached" in said) == (False, True)
