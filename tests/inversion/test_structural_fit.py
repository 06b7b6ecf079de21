"""The structural fit settles, at the right values, from any start."""

import runpy

import numpy as np
import pytest
from field_data import plume_twin
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import minimize
from support import ROOT

import bgapest
from bgapest.inversion.weak_prior import WeakPrior
from bgapest.jobs.problem import build_problem

SETTLE = runpy.run_path(str(ROOT / "tests" / "benchmarks" / "settle.py"))
FIT_SIG = {"epistemic_error_term": {"sig_opt": 1}}
TIMES = np.arange(40.0)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def invert_linear(case, kernel, **options):
    return bgapest.invert(case, kernel.dot, lambda _: kernel.copy(), **options)


def smoothing_kernel(random, count, times, width):
    centres = random.uniform(0, len(times), (count, 1))
    return np.exp(-np.square((times - centres) / width))


def test_the_length_stays_near_the_peak_of_plain_reml():
    random = np.random.default_rng(12)
    points = random.random((60, 2))
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    noise = 0.09 * np.eye(60)
    data = np.linalg.cholesky(np.exp(-distances / 0.2) + noise) @ random.normal(size=60)

    def deviance(logs):
        root = np.linalg.cholesky(np.exp(logs[0] - distances / np.exp(logs[1])) + noise)
        white_data, white_mean = np.linalg.solve(root, np.column_stack([data, np.ones(60)])).T
        of_mean = white_mean @ white_mean
        squares = white_data @ white_data - (white_data @ white_mean) ** 2 / of_mean
        return np.log(np.diag(root)).sum() + (np.log(of_mean) + squares) / 2

    peak = np.exp(minimize(deviance, np.log([1, 0.2]), method="Nelder-Mead").x)
    estimate = invert_linear(bgapest.build_case(points, data, 0.3, 0.0, [1, 0.2]), np.eye(60))
    np.testing.assert_allclose(list(estimate.structure.values())[:2], peak, rtol=0.1)


@pytest.mark.parametrize(("sd", "length"), [(0.05, 8), (500, 8), (5, 0.02)])
def test_a_poor_start_gives_the_same_estimate(sd, length):
    random = np.random.default_rng(0)
    kernel = smoothing_kernel(random, 100, TIMES, 1.5)
    truth = np.linalg.cholesky(25 * np.exp(-np.abs(TIMES[:, None] - TIMES) / 8)) @ random.normal(size=40)
    data = kernel @ truth + 5 * random.normal(size=100)
    good = invert_linear(bgapest.build_case(TIMES, data, 5, 1.0, [25, 8], blocks=FIT_SIG), kernel)
    poor = invert_linear(bgapest.build_case(TIMES, data, sd, 1.0, [25, length], blocks=FIT_SIG), kernel)
    assert poor.converged
    assert np.sqrt(np.mean(np.square((poor.values - good.values) / good.sd))) < 0.2


def test_a_variance_in_the_wrong_units_is_still_found():
    kernel = smoothing_kernel(np.random.default_rng(0), 20, TIMES, 1.5)
    data = kernel @ np.sin(TIMES / 3) + 0.05 * np.random.default_rng(1).normal(size=20)
    good = invert_linear(bgapest.build_case(TIMES, data, 0.05, 1.0, [1, 8]), kernel)
    poor = invert_linear(bgapest.build_case(TIMES, data, 0.05, 1.0, [1e-10, 8]), kernel)
    assert np.sqrt(np.mean(np.square((poor.values - good.values) / good.sd))) < 0.3


def test_a_variance_too_small_for_weak_data_to_notice_is_not_believed():
    kernel = smoothing_kernel(np.random.default_rng(0), 10, TIMES, 4)
    truth = 0.3 * np.sin(TIMES / 3)
    data = kernel @ truth + 3 * np.random.default_rng(1).normal(size=10)
    estimate = invert_linear(bgapest.build_case(TIMES, data, 3.0, 1.0, [1e-6], variogram="linear"), kernel)
    assert 1e-3 < next(iter(estimate.structure.values())) < 1 / 13  # 1 / 13 is the limit that the values' size sets


def test_a_variance_under_the_log_transform_does_not_cycle():
    random = np.random.default_rng(3)
    times = np.arange(30.0)
    smooth = smoothing_kernel(random, 80, times, 6)
    kernel = smooth * np.exp(0.3 * random.normal(size=smooth.shape))
    real = smooth * np.exp(0.3 * random.normal(size=smooth.shape))
    guess = np.where(np.abs(times - 12) < 3, 100, 1e-4)
    blocks = FIT_SIG | {"parameter_data": {"PriorMean": guess}}
    case = bgapest.build_case(times, real @ guess, 50.0, guess, [1], variogram="nugget", transform="log", blocks=blocks)
    assert invert_linear(case, kernel, it_max_jacobians=25).converged


def crosshole_rays():
    """Return the cells of a section of 10 x 20, and the lengths in them of straight rays between two boreholes."""
    cells = np.array([(x + 0.5, z + 0.5) for z in range(20) for x in range(10)])
    along = (np.arange(200) + 0.5) / 200
    rays = []
    for source in np.arange(0.5, 20):
        for receiver in np.arange(0.5, 20):
            if abs(receiver - source) <= 6:
                crossed = (source + along * (receiver - source)).astype(int) * 10 + (along * 10).astype(int)
                rays.append(np.bincount(crossed, minlength=200) * np.hypot(10, receiver - source) / 200)
    return cells, np.array(rays)


@pytest.mark.parametrize("method", [{"rank": 15}, {"budget": 60}])
def test_what_is_left_out_does_not_stand_in_for_sig(method):
    cells, rays = crosshole_rays()
    random = np.random.default_rng(0)
    distances = np.linalg.norm(cells[:, None] - cells, axis=2)
    truth = 7 + np.linalg.cholesky(np.exp(-distances / 10)) @ random.normal(size=200)
    data = rays @ truth + 0.5 * random.normal(size=len(rays))
    blocks = {"epistemic_error_term": {"sig_opt": 1, "sig_0": 0.25}}
    case = bgapest.build_case(cells, data, 1.0, 7.0, [0.1], variogram="linear", blocks=blocks)
    estimate = bgapest.invert(case, rays.dot, **method)
    assert estimate.converged
    assert 0.025 < estimate.structure["error variance (sig)"] < 1


def test_a_structure_that_the_data_cannot_determine_is_named_and_has_finite_limits():
    kernel = smoothing_kernel(np.random.default_rng(0), 3, TIMES, 4)
    case = bgapest.build_case(TIMES, kernel @ np.sin(TIMES / 7), 0.1, 0.0, [1, 8], blocks=FIT_SIG)
    with pytest.warns(UserWarning, match="barely determine the variance .* the correlation length .* the error"):
        estimate = invert_linear(case, kernel)
    assert estimate.converged
    np.testing.assert_allclose(np.log(list(estimate.structure.values())), np.log([1, 8, 1]), atol=np.log(10))
    assert estimate.sd.max() < 3


@pytest.mark.parametrize("method", ["robust", "rank=8", "budget=200"])
def test_random_problems_settle(method):
    outcomes = [SETTLE["outcome"](seed, method) for seed in range(12)]
    assert {outcome[0] for outcome in outcomes if outcome} == {"settled"}


@pytest.mark.parametrize("seed", [63, 208])
def test_a_curved_valley_is_followed_to_its_end(seed):
    word, _ = SETTLE["outcome"](seed, "robust")
    assert word == "settled"


def test_a_search_that_creeps_over_the_last_stretch_has_converged():
    word, _ = SETTLE["outcome"](457, "robust")
    assert word == "settled"


def test_limits_under_a_rank_cover_the_truth():
    outcomes = [SETTLE["outcome"](seed, "rank=8") for seed in range(36, 48)]
    covers = [outcome[1] for outcome in outcomes if outcome]
    assert np.mean(covers) > 0.8


@given(arrays(float, 3, elements=st.floats(-6, 6)))
def test_the_weak_prior_s_slopes_are_those_of_its_value(logs):
    case = bgapest.build_case(TIMES, TIMES, 1.0, 0.0, [1, 8], blocks=FIT_SIG)
    model = build_problem(case._plain, print).structure
    variance, length, _ = model.start
    prior = WeakPrior(model, np.log([2, 8, 1]), [{variance: 1.0, length: -0.8}])
    steps = 1e-5 * np.eye(3)
    gradient = [(prior.value(logs + step) - prior.value(logs - step)) / 2e-5 for step in steps]
    curvature = [(prior.slopes(logs + step).gradient - prior.slopes(logs - step).gradient) / 2e-5 for step in steps]
    np.testing.assert_allclose(prior.slopes(logs).gradient, gradient, atol=1e-6)
    np.testing.assert_allclose(prior.slopes(logs).curvature, curvature, atol=1e-6)


def test_a_start_length_far_below_the_spacing_is_not_believed():
    random = np.random.default_rng(3)
    kernel = smoothing_kernel(random, 12, TIMES, 0.7)
    truth = np.linalg.cholesky(np.exp(-np.abs(TIMES[:, None] - TIMES) / 8)) @ random.normal(size=40)
    data = kernel @ truth + 0.05 * random.normal(size=12)
    lengths = []
    for start in 1, 0.001:
        estimate = invert_linear(bgapest.build_case(TIMES, data, 0.05, 1.0, [1, start]), kernel)
        lengths.append(estimate.structure["correlation length of beta association 1"])
    assert lengths[1] == pytest.approx(lengths[0], rel=0.3)


def test_a_variance_does_not_run_away_to_fit_errors_that_are_stated_far_too_small():
    case, kernel, release = plume_twin(0, "bounded")
    with pytest.warns(UserWarning, match="use --errors fitted"):
        estimate = invert_linear(case, kernel)
    assert estimate.values.sum() == pytest.approx(release.sum(), rel=0.1)
