"""`validate` gives what real refits would, and says whether the limits held."""

import warnings

import numpy as np
import pytest
from field_data import PRIOR, STATED, Survey, fixed, plume_twin

import bgapest

pytestmark = pytest.mark.filterwarnings("error")
LOGGERS = {"white": 0.01, "offset": 0.2, "wander": 0.08, "memory": 10}
FIXED = fixed(WhiteSD=0.01, OffsetSD=0.2, WanderSD=0.08, Memory=10)


def dense_refits(survey, measured, errors, folds, mean_variance=1):
    """Return each reading's prediction from the other folds, and its sd."""
    total = survey.kernel @ (PRIOR + mean_variance) @ survey.kernel.T + errors
    centre = 3 * survey.kernel.sum(axis=1)
    predicted, sds = np.empty((2, survey.count))
    for fold in set(folds):
        out = np.array(folds) == fold
        gain = np.linalg.solve(total[np.ix_(~out, ~out)], total[np.ix_(~out, out)]).T
        predicted[out] = centre[out] + gain @ (measured - centre)[~out]
        sds[out] = np.diag(total[np.ix_(out, out)] - gain @ total[np.ix_(~out, out)]) ** 0.5
    return predicted, sds


@pytest.mark.parametrize("by", ["site", "group", "time", "random", "each", "own"])
@pytest.mark.parametrize(("times", "mean_prior"), [(2, None), (15, (3, 1)), (50, (3, 1))])
def test_the_closed_form_equals_dense_refits(by, times, mean_prior):
    warnings.filterwarnings("ignore", "the limits are too narrow")
    survey = Survey(times=times, groups=3)
    measured = survey.measured(**LOGGERS)
    estimate = survey.invert(survey.case(measured, FIXED, mean_prior=mean_prior))
    own = {"each": np.arange(survey.count) % 200, "own": np.where(survey.site < 3, -1, survey.time // 9)}
    table = bgapest.validate(estimate, by=own.get(by, by))
    assert table.columns.tolist() == ["name", "fold", "measured", "predicted", "sd"]
    assert table.name.tolist() == estimate.observations.index.tolist()
    mean_variance = 1 if mean_prior else 1e6
    predicted, sds = dense_refits(survey, measured, survey.covariance(**LOGGERS), table.fold, mean_variance)
    tolerance = 1e-7 if mean_prior else 1e-5
    np.testing.assert_allclose(table.predicted, predicted, atol=tolerance)
    np.testing.assert_allclose(table.sd, sds, rtol=tolerance)


@pytest.mark.parametrize("by", ["site", "time"])
def test_refit_makes_real_estimates_that_agree(by):
    survey = Survey(sites=5, times=8)
    estimate = survey.invert(survey.case(survey.measured(**LOGGERS), FIXED))
    runs = []

    def model(values):
        runs.append(values)
        return survey.kernel @ values

    refitted = bgapest.validate(estimate, by, refit=True, model=model, jacobian=lambda _: survey.kernel.copy())
    closed = bgapest.validate(estimate, by)
    assert len(runs) >= 10
    np.testing.assert_allclose(refitted[["predicted", "sd"]], closed[["predicted", "sd"]], atol=1e-7)


def test_stated_errors_that_are_too_small_fail_and_fitted_ones_hold(capsys):
    survey = Survey(sites=30)
    case = survey.case(survey.measured(**LOGGERS))
    with pytest.warns(UserWarning, match="far worse"):
        as_stated = survey.invert(case, errors="stated")
    with pytest.warns(UserWarning, match="too narrow for all data .* --errors fitted"):
        bgapest.validate(as_stated)
    table = bgapest.validate(survey.invert(case), progress=True)
    assert 0.88 < np.mean(np.abs(table.measured - table.predicted) < 2 * table.sd) <= 1
    assert "large signals" in capsys.readouterr().out


def test_the_limits_hold_for_the_large_readings_of_a_plume_with_non_detects():
    warnings.filterwarnings("ignore", "the data barely determine")
    case, kernel, _ = plume_twin(1, "log")
    estimate = bgapest.invert(case, kernel.dot, lambda _: kernel.copy(), errors="fitted")
    assert estimate.errors.relative["data"] == pytest.approx(0.15, rel=0.15)
    large = bgapest.validate(estimate, "site").nlargest(150, "measured")
    assert 0.9 <= np.mean(np.abs(large.measured - large.predicted) < 2 * large.sd) <= 0.98


def test_an_outlier_stays_outside_its_limits():
    survey = Survey()
    measured = survey.measured()
    measured[3] += 5
    row = bgapest.validate(survey.invert(survey.case(measured)), "random").iloc[3]
    assert row.predicted == pytest.approx(survey.clean[3], abs=3 * STATED)
    assert row.sd < 1.5 * STATED


def test_a_fold_that_alone_fixes_the_mean_is_named():
    case = bgapest.build_case([0, 1, 2], [1.0, 0.2, 0.1], 0.1, 1, [1, 1], fit_thetas=False)
    kernel = np.array([[1.0, 1, 1], [1, -1, 0], [0, 1, -1]])
    estimate = bgapest.invert(case, kernel.dot, lambda _: kernel.copy())
    with pytest.warns(UserWarning, match=r"fold\(s\) a cannot be predicted"):
        table = bgapest.validate(estimate, ["a", "b", "c"])
    assert table.predicted.isna().tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"by": "site"}, "needs the column Site"),
        ({"by": "time"}, "needs the column Time"),
        ({"by": "group"}, "one fold"),
        ({"by": "wells"}, "it must be site, group, time or random"),
        ({"by": [1, 2]}, "needs a label for each of the 6 observations"),
        ({"by": [1, 2, None, 1, 2, 1]}, "no label for observation o3"),
        ({"workers": 2}, "without --refit no model run is made"),
        ({"refit": True}, "give the model as a function"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    warnings.filterwarnings("ignore", "Not fitted")
    survey = Survey(sites=3, times=2, columns={"Site": None, "Time": None})
    estimate = survey.invert(survey.case(survey.measured()))
    with pytest.raises(bgapest.InputError, match=message):
        bgapest.validate(estimate, **arguments)
