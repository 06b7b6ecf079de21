"""errors="fitted" finds the errors that the data have, and no others."""

import importlib
import pickle
import warnings

import numpy as np
import pytest
from field_data import STATED, Survey, fixed
from support import ROOT

import bgapest

pytestmark = pytest.mark.filterwarnings("error")
LOGGERS = {"offset": 0.2, "wander": 0.08, "memory": 10}
FIXED = fixed(OffsetSD=0.2, WanderSD=0.08, Memory=10)


def distance(estimate, mean, covariance):
    """Return the RMS distance of an estimate from a closed form, in its sds."""
    return np.sqrt(np.mean((estimate.values - mean) ** 2 / np.diag(covariance)))


def test_fixed_terms_give_the_closed_form():
    survey = Survey()
    measured = survey.measured(**LOGGERS)
    estimate = survey.invert(survey.case(measured, FIXED))
    mean, covariance = survey.closed_form(measured, survey.covariance(**LOGGERS))
    np.testing.assert_allclose(estimate.values, mean, atol=1e-7)
    np.testing.assert_allclose(estimate.covariance(), covariance, atol=1e-9)
    modelled_sds = np.sqrt(np.diag(survey.kernel @ covariance @ survey.kernel.T))
    np.testing.assert_allclose(estimate.observations.sd, modelled_sds, rtol=1e-6)

    correlation = survey.covariance(**LOGGERS) / (STATED**2 + 0.2**2 + 0.08**2)
    assert estimate.errors.independent["g0"] == pytest.approx(np.linalg.inv(correlation).sum())


@pytest.mark.parametrize("method", [{}, {"rank": 25}, {"budget": 90}, {"budget": 300}])
def test_an_offset_and_a_memory_are_found(method):
    survey = Survey(sites=30, times=20)
    measured = survey.measured(**LOGGERS)
    estimate = survey.invert(survey.case(measured), **method)
    assert estimate.converged
    found = estimate.errors.loc["g0"]
    assert found.offset == pytest.approx(0.2, rel=0.35)
    assert found.wander == pytest.approx(0.08, rel=0.2)
    assert found.memory == pytest.approx(10, rel=0.5)
    assert distance(estimate, *survey.closed_form(measured, survey.covariance(**LOGGERS))) < 0.35


def test_clean_data_keep_their_stated_error():
    survey = Survey()
    measured = survey.measured()
    estimate = survey.invert(survey.case(measured))
    assert STATED <= estimate.errors.total["g0"] < 1.1 * STATED
    assert estimate.outliers.empty
    assert distance(estimate, *survey.closed_form(measured, survey.covariance())) < 0.1


def test_chance_seldom_gives_clean_data_a_term():
    totals = []
    for seed in range(12):
        survey = Survey(sites=25, times=1, seed=seed)
        totals.append(survey.invert(survey.case(survey.measured())).errors.total["g0"])
    assert np.count_nonzero(np.array(totals) > 1.001 * STATED) <= 1


def test_each_group_gets_its_own_error_in_its_own_units():
    survey = Survey(groups=2)
    units = np.where(survey.group == 1, 1e6, 1)
    measured = units * (survey.measured() + 0.1 * (survey.group == 1) * survey.random.standard_normal(survey.count))
    survey.kernel *= units[:, None]
    errors = survey.invert(survey.case(measured, sds=STATED * units)).errors
    np.testing.assert_allclose(errors.total, [STATED, 1e5], rtol=0.2)


def test_an_error_that_grows_with_the_signal_is_found():
    survey = Survey(sites=20)
    survey.kernel *= np.exp(survey.random.normal(0, 1.5, survey.count))[:, None]
    survey.clean = survey.kernel @ survey.truth
    measured = survey.measured() + 0.1 * survey.clean * survey.random.standard_normal(survey.count)
    estimate = survey.invert(survey.case(measured))
    assert estimate.errors.relative["g0"] == pytest.approx(0.1, rel=0.15)
    assert estimate.errors.white["g0"] < STATED


@pytest.mark.parametrize("slip", [0.5, -9000, 1e12])
def test_a_slip_of_the_pen_loses_its_pull_and_is_listed(slip):
    survey = Survey(times=4, sites=20)
    measured = survey.measured()
    without = survey.invert(survey.case(np.ma.masked_array(measured, np.isin(np.arange(80), [7, 30]))))
    measured[[7, 30]] += [slip, -0.4]
    estimate = survey.invert(survey.case(measured))
    assert estimate.outliers.index.tolist() == ["o8", "o31"]
    assert np.sign(estimate.outliers.score).tolist() == [np.sign(slip), -1]
    assert distance(estimate, without.values, without.covariance()) < 0.1
    assert bgapest.worth(estimate).residuals.score[7] == pytest.approx(estimate.outliers.score["o8"], rel=0.05)


def test_one_wrong_datum_does_not_widen_the_offsets_of_all_sites():
    survey = Survey(sites=24)
    measured = survey.measured(offset=0.05)
    good = survey.invert(survey.case(measured))
    estimate = survey.invert(survey.case(measured + 10 * (survey.site == 5)))
    assert estimate.outliers.index.tolist() == ["site w5"]
    assert estimate.errors.offset["g0"] == pytest.approx(good.errors.offset["g0"], rel=0.15)
    assert distance(estimate, good.values, good.covariance()) < 0.25
    table = bgapest.validate(estimate, "site")
    assert (np.abs(table.measured - table.predicted) > 10 * table.sd)[survey.site == 5].all()


def test_a_datum_that_is_far_off_does_not_fail_the_chi_square_test():
    survey = Survey(sites=24)
    estimate = survey.invert(survey.case(survey.measured() + 100 * (survey.site == 5)))
    assert estimate.chi_square == pytest.approx(estimate.degrees_of_freedom, rel=0.12)


@pytest.mark.parametrize(
    ("columns", "groups", "said"), [({"Site": None}, 1, "g0 \\(no Site\\): sites' offsets"), ({}, 4, "one site each")]
)
def test_python_is_warned_of_what_a_better_input_would_fit(columns, groups, said):
    survey = Survey(sites=4, groups=groups, columns=columns)
    with pytest.warns(UserWarning, match=said):
        survey.invert(survey.case(survey.measured()))


def test_blank_cells_and_dates_are_read_as_meant():
    columns = {
        "Site": ["a", np.nan, None, "A"],
        "Time": np.array(["2020-01-03", "2020-01-01", "NaT", "2020-01-01T12"], "datetime64[h]"),
        "x1": [np.float64(2), None, np.nan, 1],
        "Inequality": [None, "less", np.nan, "none"],
    }
    survey = Survey(sites=2, times=2, columns=columns)
    observations = survey.case(survey.clean)._load({}).observations
    assert observations.sites.tolist() == ["a", "none", "none", "A"]
    assert observations.times.tolist() == [2, 0, np.inf, 0.5]
    assert observations.places[:, 0].tolist() == [2, np.inf, np.inf, 1]
    assert observations.sides.tolist() == [0, -1, 0, 0]


def test_outliers_can_be_switched_off():
    survey = Survey()
    measured = survey.measured()
    measured[7] += 0.2
    estimate = survey.invert(survey.case(measured, fixed()))
    assert estimate.outliers.empty
    np.testing.assert_allclose(estimate.values, survey.closed_form(measured, survey.covariance())[0], atol=1e-7)


def test_the_order_of_the_rows_and_the_origin_of_time_do_not_matter():
    survey = Survey()
    measured = survey.measured(**LOGGERS)
    first = survey.invert(survey.case(measured))
    order = np.lexsort((survey.time, survey.site))
    for name in "site", "time", "x", "kernel":
        setattr(survey, name, getattr(survey, name)[order])
    survey.time = 1.7e9 + 86400 * survey.time
    assert distance(survey.invert(survey.case(measured[order])), first.values, first.covariance()) < 0.01


def test_thetas_and_bounds_go_with_fitted_errors():
    warnings.filterwarnings("ignore", "the data barely determine|Not fitted")
    survey = Survey(sites=30)
    measured = survey.measured(**LOGGERS)
    floor = np.percentile(survey.truth, 10)
    case = bgapest.build_case(
        np.arange(30.0), measured, STATED, 4.0, [9, 2], lower=floor, blocks={"observation_data": {"Site": survey.site}}
    )
    estimate = survey.invert(case)
    variance, length, _ = estimate.structure.values()
    assert estimate.converged
    assert estimate.values.min() >= floor
    assert 0.05 < variance / length < 0.6  # the truth has 1 / 6, and the start 4.5
    assert np.mean(np.abs(estimate.values - survey.truth) < 2 * estimate.sd) > 0.8


@pytest.mark.parametrize(("sites", "wrong"), [(1, "outliers"), (6, "variation")])
def test_a_group_in_other_units_is_a_conflict(sites, wrong):
    warnings.filterwarnings("ignore", "The stated error stands")
    survey = Survey(sites=30, times=4)
    survey.group = (survey.site < sites).astype(int)
    measured = survey.measured() * np.where(survey.group == 1, 3.28, 1)
    with pytest.warns(UserWarning, match=rf"group\(s\) g1 conflict with the model: .*{wrong}"):
        estimate = survey.invert(survey.case(measured))
    assert np.mean(np.abs(estimate.values - survey.truth) < 2 * estimate.sd) > 0.85


def test_what_cannot_be_fitted_is_named(capsys):
    survey = Survey(columns={"Time": None})
    survey.group = (np.arange(survey.count) < 3).astype(int)
    with pytest.warns(UserWarning, match="the WanderSD of g0 is not used: no Time"):
        estimate = survey.invert(survey.case(survey.measured(), {"WanderSD": ["0.1", "fit"]}), progress=True)
    said = capsys.readouterr().out
    assert "Not fitted for g0, g1 (no Time): wander, shared wander, missing stress." in said
    assert "The stated error stands for g1," in said
    assert estimate.errors.total["g1"] == pytest.approx(STATED)


@pytest.mark.parametrize("method", [{"it_max_jacobians": 1}, {"budget": 12}])
def test_large_errors_do_not_pass_for_convergence(method):
    warnings.filterwarnings("ignore", "the (group|budget is too)")
    survey = Survey()
    kernel = survey.kernel
    case = survey.case(np.exp(kernel @ survey.truth / 2))
    with pytest.warns(UserWarning, match="was reached|is spent|stalled"):
        estimate = bgapest.invert(case, lambda values: np.exp(kernel @ values / 2), errors="fitted", **method)
    assert not estimate.converged


def test_a_poor_fit_under_stated_errors_names_the_flag():
    survey = Survey()
    with pytest.warns(UserWarning, match="use --errors fitted"):
        survey.invert(survey.case(survey.measured(**LOGGERS)), errors="stated")


@pytest.mark.parametrize(
    ("choices", "options", "message"),
    [
        ({"OffsetSD": "maybe"}, {}, "OffsetSD is 'maybe'; it must be fit, off or a number"),
        ({"WhiteSD": -1}, {}, "WhiteSD is '-1'"),
        ({}, {"method": "classic"}, "the classic method does not take errors=fitted"),
    ],
)
def test_bad_input_is_refused(choices, options, message):
    survey = Survey(sites=3, times=2)
    with pytest.raises(bgapest.InputError, match=message):
        survey.invert(survey.case(survey.clean, choices), **options)


def test_a_term_without_fitted_errors_is_named_as_not_used():
    survey = Survey(sites=3, times=2)
    with pytest.warns(UserWarning, match="OffsetSD in observation_groups has no effect without errors=fitted"):
        survey.invert(survey.case(survey.measured(), {"OffsetSD": 0.1}), errors="stated")


def test_worth_agrees_with_dense_refits():
    survey = Survey(groups=2)
    sds = np.where(np.arange(survey.count) == 0, np.inf, STATED)
    estimate = survey.invert(survey.case(survey.measured(**LOGGERS), FIXED, sds))
    table = bgapest.worth(pickle.loads(pickle.dumps(estimate))).table.set_index("name")
    for name, left_out in ("o6", np.arange(survey.count) == 5), ("g1", survey.group == 1):
        errors = survey.covariance(**LOGGERS) + 1e9 * np.diag(left_out | np.isinf(sds))
        _, covariance = survey.closed_form(survey.clean, errors)
        assert table.sd[name] == pytest.approx((survey.kernel[0] @ covariance @ survey.kernel[0]) ** 0.5, rel=1e-5)


@pytest.mark.parametrize(
    "sampler", [{"method": "gaussian"}, {"method": "rml"}, {"method": "pcn", "thin": 15, "burn_in": 300, "tune": 1}]
)
def test_samplers_take_the_fitted_errors(sampler):
    warnings.filterwarnings("ignore", ".*(effective|mixed|accepted)")
    survey = Survey(sites=4, times=10)
    estimate = survey.invert(survey.case(survey.measured(offset=1.0, white=0.3)))
    samples = bgapest.sample(estimate, survey.kernel.dot, count=300, **sampler)
    spread = (samples.values @ survey.kernel.T).std(axis=0)
    assert np.median(spread / estimate.observations.sd) == pytest.approx(1, abs=0.2)


def unreported_well(survey, random):
    """Return the readings' share of a well that the model lacks, which pumps more and less about a steady mean."""
    return -0.5 * np.exp(-np.abs(survey.x - 12) / 8) * (1 + 0.8 * np.sin(survey.time / 1.7 + random.uniform(0, 6)))


def test_a_missing_stress_is_told_from_the_field():
    distances = {"fit": [], "off": []}
    for seed in range(3):
        survey = Survey(sites=16, times=24, seed=seed)
        survey.time = survey.time // 4
        survey.kernel = Survey.responses(survey.x, survey.time)
        clean = survey.kernel @ survey.truth + STATED * survey.random.standard_normal(survey.count)
        measured = clean + unreported_well(survey, survey.random)
        for choice, found in distances.items():
            estimate = survey.invert(survey.case(measured, {"StressSD": choice, "SharedSD": "off"}))
            found.append(np.sqrt(np.mean((estimate.values - survey.truth) ** 2 / np.diag(estimate.covariance()))))
            assert (estimate.errors.stress["g0"] > 0.1) == (choice == "fit")
    assert max(distances["fit"]) < 1.5
    assert np.mean(distances["fit"]) < np.mean(distances["off"])


@pytest.mark.parametrize("terms", [{}, LOGGERS])
def test_noise_shows_no_missing_stress(terms):
    for seed in range(3):
        survey = Survey(sites=16, times=24, seed=seed)
        assert survey.invert(survey.case(survey.measured(**terms))).errors.stress["g0"] == 0


def test_a_site_that_comes_and_goes_as_an_outlier_ends_as_one(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tests" / "benchmarks")
    untidy = importlib.import_module("untidy")
    field = untidy.Field(**untidy.CASES["coarse"], layout=4)
    _, _, measured, wrong = field.twin(np.random.default_rng(5004))
    untidy.invert(field, measured, wrong, "fitted")
    assert field.jacobians < 25
