"""Heads between fixed heads do not change when every conductivity is scaled, whatever rounding makes it look like."""

import numpy as np
import pytest

import bgapest

X = np.arange(30.0)
TRUTH = np.exp(np.sin(X / 4))


def heads(k):
    return (np.cumsum(1 / k) / np.sum(1 / k))[1:-1:2]


def invert(model, start=1.0, blocks=None, **options):
    case = bgapest.build_case(X, model(TRUTH), 0.01, start, (1, 5), transform="log", fit_thetas=False, blocks=blocks)
    return bgapest.invert(case, model, **options)


@pytest.mark.parametrize("options", [{}, {"rank": 8}])
@pytest.mark.parametrize("digits", [4, 6, 15])
def test_an_unseen_mean_is_found_through_rounding_and_curvature(digits, options):
    with pytest.raises(bgapest.RunError, match="no observation responds to the mean of beta association 1"):
        invert(lambda k: heads(k).round(digits), np.exp(X / 30), **options)


def test_two_means_that_are_seen_only_in_their_ratio():
    blocks = {
        "parameter_data": {"BetaAssoc": 1 + (X > 14).astype(int)},
        "prior_mean_data": {"BetaAssoc": [1, 2]},
        "structural_parameter_cv": {"BetaAssoc": [1, 2]},
        "structural_parameters_data": {"BetaAssoc": [1, 2]},
    }
    with pytest.raises(bgapest.RunError, match="a joint change of the mean of beta association 1"):
        invert(lambda k: heads(k).round(5), blocks=blocks)


def test_one_flux_is_enough():
    estimate = invert(lambda k: np.append(heads(k), 30 / np.sum(1 / k)).round(6))
    assert np.abs(np.log(estimate.values / TRUTH)).max() < 0.4
