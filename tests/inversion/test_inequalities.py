"""An inequality gives the posterior of a reading that is known only to lie on one side of its limit."""

import warnings

import numpy as np
import pytest
from field_data import STATED, Survey
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm, truncnorm

import bgapest
from bgapest.inversion.errors.inequalities import equivalent_readings

pytestmark = pytest.mark.filterwarnings("error")


@given(st.floats(-30, 4), st.sampled_from([-1.0, 1.0]), st.floats(0.01, 100))
def test_the_reading_for_a_limit_gives_the_moments_of_the_cut_distribution(margin, side, sd):
    (value,), (variance,) = equivalent_readings(
        np.zeros(1), np.array([side]), np.array([side * margin * sd]), np.array([sd])
    )
    gain = sd**2 / (sd**2 + variance)
    cut = truncnorm(-margin, np.inf, margin * sd, sd)
    assert side * value * gain + (1 - gain) * margin * sd == pytest.approx(cut.mean(), abs=1e-7 * sd)
    assert (1 - gain) * sd**2 == pytest.approx(cut.var(), rel=1e-4)


def censored():
    """Return a survey whose smaller readings are non-detects, its case, and weighted draws of the exact posterior."""
    survey = Survey(sites=8, times=1, seed=4)
    measured = survey.clean + 0.5 * survey.random.standard_normal(8)
    limit = np.median(measured)
    is_less = measured < limit
    survey.columns = {"Inequality": np.where(is_less, "LESS", "none")}
    case = survey.case(np.maximum(measured, limit), sds=0.5)

    mean, covariance = survey.closed_form(measured, np.diag(np.where(is_less, 1e9, 0.25)))
    draws = survey.random.multivariate_normal(mean, covariance, 200_000)
    weights = norm.cdf((limit - draws @ survey.kernel[is_less].T) / 0.5).prod(axis=1)
    exact_mean = np.average(draws, 0, weights)
    return survey, case, exact_mean, np.average((draws - exact_mean) ** 2, 0, weights) ** 0.5


@pytest.mark.parametrize("method", [{}, {"rank": 30}, {"budget": 100}])
def test_non_detects_give_the_exact_posterior_s_mean_and_sd(method):
    survey, case, mean, sd = censored()
    estimate = survey.invert(case, errors="stated", **method)
    assert estimate.converged
    assert np.abs((estimate.values - mean) / sd).max() < 0.05
    np.testing.assert_allclose(estimate.sd, sd, rtol=0.08)  # limits that repeat each other count a little too much


def test_a_sampler_without_an_estimate_takes_the_inequalities():
    warnings.filterwarnings("ignore", ".*(effective|mixed|accepted)")
    survey, case, mean, sd = censored()
    samples = bgapest.sample(case, survey.kernel.dot, method="pcn", count=200, thin=20, burn_in=300)
    assert np.sqrt(np.mean(((samples.values.mean(axis=0) - mean) / sd) ** 2)) < 0.3


@pytest.mark.parametrize(("word", "side"), [("less", -1), ("greater", 1)])
def test_a_limit_that_holds_with_ease_has_no_pull_and_a_broken_one_is_a_datum(word, side):
    survey = Survey(sites=6, times=1)
    survey.columns = {"Inequality": [word, *["none"] * 5]}
    measured = survey.measured()
    without, covariance = survey.closed_form(measured, np.diag([1e12, *[STATED**2] * 5]))
    measured[0] = survey.clean[0] - 50 * side
    np.testing.assert_allclose(survey.invert(survey.case(measured), errors="stated").values, without, atol=1e-4)

    row = survey.kernel[0]
    sd = (row @ covariance @ row) ** 0.5
    measured[0] = row @ without + 3 * side * sd
    excess = side * (survey.invert(survey.case(measured), errors="stated").simulated[0] - measured[0])
    assert excess == pytest.approx(0.283 * sd, abs=0.05 * sd)  # the mean of a normal tail beyond 3 sd


def test_the_classic_method_refuses_inequalities():
    survey, case, *_ = censored()
    with pytest.raises(bgapest.InputError, match="does not take the column Inequality"):
        survey.invert(case, errors="stated", method="classic")


def test_a_sign_for_a_word_is_refused_with_the_word():
    survey = Survey(sites=2, times=1, columns={"Inequality": ["<", "none"]})
    with pytest.raises(bgapest.InputError, match="write less"):
        survey.case(survey.clean)


def test_limits_of_one_side_cannot_fix_an_unknown_mean():
    survey = Survey(sites=3, times=2, columns={"Inequality": "less"})
    with pytest.raises(bgapest.InputError, match="all the data are inequalities of one side"):
        survey.invert(survey.case(survey.clean, mean_prior=None))

    survey.columns = {"Inequality": ["none", *["less"] * 5]}
    survey.kernel[0] = np.r_[1, -1, np.zeros(28)]  # the one reading is a difference
    with pytest.raises(bgapest.RunError, match="only inequalities respond to the mean of beta association 1"):
        survey.invert(survey.case(survey.clean, mean_prior=None), errors="stated")


def test_a_group_of_broken_limits_is_a_conflict():
    warnings.filterwarnings("ignore", "The stated error stands")
    survey = Survey(sites=16, times=6)
    survey.group = (survey.site < 3).astype(int)
    survey.columns = {"Inequality": np.where(survey.group, "greater", "none")}
    with pytest.warns(UserWarning, match=r"g1 conflict with the model: most of the readings are outliers"):
        estimate = survey.invert(survey.case(survey.measured() + 20 * survey.group))
    assert np.mean(np.abs(estimate.values - survey.truth) < 2 * estimate.sd) > 0.85


def test_worth_finds_no_fault_with_a_limit_that_is_met():
    survey = Survey(sites=6, times=2, columns={"Inequality": ["less", *["none"] * 11]})
    measured = survey.measured() + 10 * (np.arange(12) == 0)
    assert bgapest.worth(survey.invert(survey.case(measured), errors="stated")).residuals.score[0] == 0
