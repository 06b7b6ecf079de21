"""Under a budget or a rank, a forecast keeps the uncertainty that the closed form gives it."""

import numpy as np
import pytest

import bgapest

CELLS = np.indices((30, 30)).reshape(2, -1).T.astype(float)
PRIOR = np.exp(-np.linalg.norm(CELLS[:, None] - CELLS, axis=2) / 3)


def mean_around(centre, width):
    weights = np.exp(-np.square(CELLS - centre).sum(axis=1) / width**2)
    return weights / weights.sum()


def corner_survey(centre, width, less=None):
    """Return a case with 20 data in one corner and one forecast, its model, and the forecast's exact sd.

    The forecast is the mean around `centre`, minus that around `less` if that is given.
    """
    random = np.random.default_rng(1)
    data_rows = np.array([mean_around(random.uniform(0, 10, 2), 2) for _ in range(20)])
    forecast = mean_around(centre, width)
    if less:
        forecast -= mean_around(less, width)
    rows = np.vstack([data_rows, forecast])
    observed = rows @ np.linalg.cholesky(PRIOR) @ random.standard_normal(900) + 0.05 * random.standard_normal(21)
    errors = [0.05] * 20 + [np.inf]
    case = bgapest.build_case(CELLS, observed, errors, 1, [1, 3], fit_thetas=False, mean_prior=(0, 1e-4))

    with_data = data_rows @ PRIOR @ forecast
    of_data = data_rows @ PRIOR @ data_rows.T + 0.05**2 * np.eye(20)
    variance = forecast @ PRIOR @ forecast - with_data @ np.linalg.solve(of_data, with_data)
    return case, rows.dot, variance**0.5


def forecast_sd(estimate):
    return bgapest.worth(estimate).table.sd_now.iloc[0]


@pytest.mark.filterwarnings("ignore:the rank is too small")
@pytest.mark.parametrize("method", [{"budget": 300}, {"rank": 40}])
@pytest.mark.parametrize(("centre", "width"), [((25, 25), 0.3), ((5, 5), 0.3), ((20, 20), 5)])
def test_a_forecast_keeps_its_whole_sd(method, centre, width):
    case, model, exact = corner_survey(centre, width)
    estimate = bgapest.invert(case, model, **method)
    assert 0.75 < forecast_sd(estimate) / exact < 1.4
    assert estimate.model_runs <= method.get("budget", 200)


def test_an_sd_that_rests_on_few_probes_is_said_to_be_rough():
    # A difference between neighbours is nearly all fine detail, so the probes dominate whatever they draw.
    case, model, exact = corner_survey((25, 25), 0.3, less=(25, 24))
    with pytest.warns(UserWarning, match=r"the sd of the forecast\(s\) o21 is rough"):
        estimate = bgapest.invert(case, model, budget=60)
    assert 0.6 < forecast_sd(estimate) / exact < 2.5
    assert estimate.model_runs <= 60


@pytest.mark.filterwarnings("ignore:the budget is")
def test_a_budget_with_no_room_for_probes_says_so():
    case, model, _ = corner_survey((25, 25), 0.3)
    with pytest.warns(UserWarning, match="their sd may be too small"):
        bgapest.invert(case, model, budget=9)


@pytest.mark.filterwarnings("ignore:.*(failed|left out|budget is spent|stalled)")
def test_probes_that_fail_are_not_blamed_on_the_budget():
    case, model, _ = corner_survey((25, 25), 0.3)
    runs = []

    def fails_at_the_end(values):
        runs.append(1)
        if len(runs) > 80:
            raise RuntimeError("no convergence")
        return model(values)

    with pytest.warns(UserWarning, match="their sd may be too small; see the run log"):
        bgapest.invert(case, fails_at_the_end, budget=100)
