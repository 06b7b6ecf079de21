"""A forecast's numerics against closed forms, scipy and brute force."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bgapest.forecasting.attribution import sources_of_spread
from bgapest.forecasting.future import FuturePrior
from bgapest.forecasting.largest import MOST_FACTOR, FactorSearch, sides_of
from bgapest.forecasting.odds import chances_above, fewest_samples, quantiles_of, samples_to_hold, share_interval
from bgapest.forecasting.question import STAY_ABOVE, STAY_UNDER, Question, split_limit

SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.integers(1, 30))
def test_quantiles_are_numpys(seed, count):
    random = np.random.default_rng(seed)
    values = np.where(random.random((count, 4)) < 0.3, np.nan, random.standard_normal((count, 4)))
    values[0] = 1.0
    levels = (0.025, 0.5, 0.95)
    np.testing.assert_allclose(quantiles_of(values, levels), np.nanquantile(values, levels, axis=0), atol=1e-12)


@pytest.mark.parametrize("hits", [0, 1, 17, 40])
def test_the_interval_is_scipys_exact_one(hits):
    np.testing.assert_allclose(share_interval(hits, 40), stats.binomtest(hits, 40).proportion_ci(), atol=1e-9)


def test_dry_and_failed_samples_are_counted():
    values = np.array([[3.0], [3.0], [1.0], [np.nan], [np.nan]]) * np.ones(3)
    failed = np.array([False] * 4 + [True])
    questions = [Question("well", limit=2.0, lost_side=side) for side in (-1, 1, 0)]
    found = chances_above(values, failed, questions)
    np.testing.assert_allclose(found["p_above"], [2 / 4, 3 / 4, 2 / 3])
    np.testing.assert_allclose(found["p_low"], share_interval(np.array([2, 3, 2]), 5)[0])
    np.testing.assert_allclose(found["p_high"], share_interval(np.array([3, 4, 4]), 5)[1])


def test_counts_for_a_reliability():
    assert [fewest_samples(share) for share in (0.9, 0.95, 0.99)] == [10, 20, 100]
    assert [samples_to_hold(share, 40) for share in (0.9, 0.95, 0.96)] == [36, 38, 39]


@pytest.mark.parametrize(
    ("text", "parts"), [("-3", (0, "-3")), (">= 2", (STAY_ABOVE, "2")), ("<1,5", (STAY_UNDER, "1,5"))]
)
def test_a_limits_side(text, parts):
    assert split_limit(text) == parts


def test_new_periods_follow_the_gaussian_conditional():
    prior = FuturePrior(np.arange(3), variance=0.25, centre=0.1, precision=5.0)
    field = np.array([0.4, -0.2, 0.9, 77.0])
    joint = 0.25 * np.eye(5) + 1 / 5
    gain = joint[3:, :3] @ np.linalg.inv(joint[:3, :3])
    mean = prior.draw(field, 0.0, np.zeros(2))
    root = np.array([prior.draw(field, unit[0], unit[1:]) - mean for unit in np.eye(3)])
    np.testing.assert_allclose(mean, 0.1 + gain @ (field[:3] - 0.1))
    np.testing.assert_allclose(root.T @ root, joint[3:, 3:] - gain @ joint[:3, 3:])


def test_the_spread_is_put_down_to_the_kind_that_makes_it():
    random = np.random.default_rng(0)
    kinds = {"k": np.cumsum(random.standard_normal((60, 300)), axis=1), "rain": random.standard_normal((60, 12))}
    kinds["held"] = np.ones((60, 3))
    values = np.column_stack([kinds["k"][:, 150], kinds["rain"][:, -2:].sum(axis=1), np.ones(60)])
    values[3, 1] = np.nan
    assert sources_of_spread(kinds, values) == ["perhaps k", "perhaps rain", ""]
    assert sources_of_spread({"k": kinds["k"]}, values)[0] == "only k"
    parts = {"k": np.tile([2.0, -2.0, 2.0, -2.0], 15), "rain": np.tile([1.0, 1.0, -1.0, -1.0], 15)}
    parts = {name: np.outer(part, [1, np.nan, 1]) for name, part in parts.items()}
    assert sources_of_spread(kinds, values, parts) == ["k 80%, rain 20%", "perhaps rain", ""]


def searched(model, count, needed, limits=(-1.0, 2.0)):
    """Search with a model of (samples, factor), and return the answer and the runs that were asked for."""
    runs = []

    def trial(samples, factor):
        runs.extend((sample, factor) for sample in samples.tolist())
        return model(samples, factor)

    questions = [Question("head", limit=limits[0]), Question("flow", limit=limits[1])]
    slopes = np.array([-1.0, 1.0])
    sides = sides_of(questions, slopes, np.zeros(2))
    return FactorSearch(trial, questions, sides, slopes, count, needed).run(1.0), runs


@given(SEEDS, st.sampled_from([0.7, 1.0, 1.6]), st.sampled_from([0.02, 1.0, 30.0]))
def test_the_largest_factor_is_that_of_brute_force(seed, power, scale):
    strengths = scale * np.exp(0.4 * np.random.default_rng(seed).standard_normal((30, 2)))
    found, runs = searched(lambda samples, factor: strengths[samples] * [-1, 1] * factor**power, 30, 27)
    exact = np.sort(([1.0, 2.0] / strengths).min(axis=1) ** (1 / power))[3]
    assert found.is_settled
    assert 0.985 * exact <= found.factor <= exact
    assert found.held >= 27
    assert {sample for sample, factor in runs if factor == found.factor} == set(range(30))
    assert len(runs) == len(set(runs))


def test_a_failed_run_misses_its_limits():
    def model(samples, factor):
        return np.where(factor > 0.3 + 0.01 * samples[:, None], np.inf, np.array([-0.01, 0.01]) * factor)

    found, _ = searched(model, 20, 18)
    assert 0.315 <= found.factor <= 0.32


def test_limits_that_never_hold_or_are_never_reached():
    def model(samples, factor):
        return np.tile([-1e-6 * factor, 1e-6 * factor], (len(samples), 1))

    never, _ = searched(model, 10, 9, limits=(0.5, 2.0))
    assert (never.factor, never.held, never.binding) == (0, 0, "head")
    always, _ = searched(model, 10, 9)
    assert (always.factor, always.is_settled) == (MOST_FACTOR, False)
