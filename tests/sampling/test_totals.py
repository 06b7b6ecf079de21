"""A total on which the samples and the estimate disagree is a warning."""

import warnings

import numpy as np
import pytest

import bgapest

TIMES = np.arange(60.0)
KERNEL = np.exp(-np.square((TIMES - np.arange(2.0, 16)[:, None]) / 2))  # the data see only the first quarter
RELEASE = 5 * np.exp(-np.square((TIMES - 7) / 2))


def estimate_of(lower):
    case = bgapest.build_case(
        TIMES, KERNEL @ RELEASE, 0.1, 1.0, [4, 2], fit_thetas=False, mean_prior=(0, 1e-4), lower=lower
    )
    return bgapest.invert(case, KERNEL.dot, lambda _: KERNEL.copy())


def test_bounded_samples_that_hold_far_more_than_the_estimate_say_so():
    estimate = estimate_of(lower=0)
    warnings.filterwarnings("ignore", ".*(effective|mixed)")
    with pytest.warns(UserWarning, match=f"add up to {estimate.values.sum():.4g} in the estimate") as caught:
        samples = bgapest.sample(estimate, count=100)
    total = np.median(samples.values.sum(axis=1))
    assert total > 3 * estimate.values.sum()
    assert any(f"{total:.4g} in the samples" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("error")
def test_samples_that_merely_scatter_about_the_estimate_get_no_warning():
    assert len(bgapest.sample(estimate_of(lower=None), count=100).values) == 100
