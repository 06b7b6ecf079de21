"""A Jacobian that is a little off is corrected from a few runs, and one that stays off is named."""

import numpy as np
import pytest
from field_data import STATED, Survey

import bgapest

pytestmark = pytest.mark.filterwarnings("error")


def test_a_correction_gives_the_closed_form():
    survey = Survey(sites=12, times=1)
    measured = survey.measured()
    skewed = survey.kernel * survey.random.uniform(0.7, 1.3, (12, 1))
    mean, covariance = survey.closed_form(measured, STATED**2 * np.eye(12))
    estimate = bgapest.invert(
        survey.case(measured), survey.kernel.dot, lambda _: skewed.copy(), correction_runs=20, check_jacobian=1
    )
    np.testing.assert_allclose(estimate.values, mean, atol=1e-3)
    np.testing.assert_allclose(estimate.covariance(), covariance, atol=1e-4)


def test_the_check_at_the_estimate_names_the_group_that_is_off():
    survey = Survey(sites=12, times=1, groups=2)
    skewed = survey.kernel * np.where(survey.group == 1, 1.3, 1)[:, None]
    with pytest.warns(UserWarning, match="the Jacobian is 30% off differences for the group g1"):
        bgapest.invert(survey.case(survey.measured()), survey.kernel.dot, lambda _: skewed.copy(), check_jacobian=1)
