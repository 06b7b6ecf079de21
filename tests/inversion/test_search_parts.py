"""Each part of the search is needed. Every test here fails if the part that it names is switched off."""

import numpy as np
import pytest

import bgapest

TIMES = np.arange(120.0)
PRIOR = np.exp(-np.abs(TIMES[:, None] - TIMES) / 10)
ROOT = np.linalg.cholesky(PRIOR)
HELD = {"fit_thetas": False, "mean_prior": (0, 1e-6)}

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def smoother(count, width):
    kernel = np.exp(-np.square((TIMES - np.linspace(3, 116, count)[:, None]) / width))
    return kernel / kernel.sum(axis=1, keepdims=True)


def twin(model, seed, error):
    """Return a true field, and the model's output for it with noise."""
    random = np.random.default_rng(seed)
    truth = ROOT @ random.standard_normal(len(TIMES))
    clean = model(truth)
    return truth, clean + error * random.standard_normal(len(clean))


@pytest.mark.parametrize("method", [{}, {"rank": 50}, {"budget": 150}])
def test_the_refit_finds_a_variance_that_was_guessed_far_too_small(method):
    kernel = smoother(60, 1.5)
    _, data = twin(kernel.dot, 0, 0.05)
    case = bgapest.build_case(TIMES, data, 0.05, 1, [0.02, 10], mean_prior=(0, 1e-6))
    variance, length, _ = bgapest.invert(case, kernel.dot, **method).structure.values()
    assert variance / length == pytest.approx(1 / 10, rel=0.5)


@pytest.mark.parametrize("method", [{}, {"rank": 60}])
def test_damping_brings_home_a_search_whose_full_steps_overshoot(method):
    kernel = smoother(10, 6)

    def model(values):
        return np.arctan(4 * kernel @ values)

    data = np.zeros(10)
    case = bgapest.build_case(TIMES, data, 0.02, 1.0, [1, 10], **HELD)
    estimate = bgapest.invert(case, model, step_limit=1e6, **method)
    assert estimate.converged
    assert np.abs(estimate.values).max() < 0.05  # the minimum is at 0


def test_broyden_s_update_lets_a_few_runs_follow_a_slope_that_changes_twentyfold():
    case = bgapest.build_case(TIMES, [0.05], 5e-5, 0.0, [1, 10], fit_thetas=False, mean_prior=(0, 1))
    estimate = bgapest.invert(case, lambda values: np.exp([2 * values.mean()]), budget=20)
    assert estimate.simulated[0] == pytest.approx(0.05, rel=0.01)


def test_what_is_left_out_keeps_the_limits_honest():
    kernel = smoother(12, 1)
    covers = []
    for seed in range(8):
        truth, data = twin(kernel.dot, seed, 0.01)
        estimate = bgapest.invert(bgapest.build_case(TIMES, data, 0.01, 1.0, [1, 10], **HELD), kernel.dot, rank=12)
        covers.append(np.mean(np.abs(estimate.values - truth) < 2 * estimate.sd))
    assert np.mean(covers) > 0.9


def test_a_misfit_that_hides_in_what_a_rank_leaves_out_is_a_warning():
    kernel = smoother(40, 1)
    _, data = twin(kernel.dot, 0, 0.001)
    case = bgapest.build_case(TIMES, data, 0.001, 1.0, [1, 10], **HELD)
    with pytest.warns(UserWarning, match="the rank is too small to fit the data: the residuals are"):
        bgapest.invert(case, kernel.dot, rank=16)


def test_a_function_model_is_not_told_to_resume():
    kernel = smoother(10, 6)
    case = bgapest.build_case(TIMES, np.zeros(10), 0.02, 1.0, [1, 10], **HELD)
    with pytest.warns(UserWarning, match="raise the limit and run it again"):
        bgapest.invert(case, lambda values: np.arctan(4 * kernel @ values), it_max_jacobians=1)
