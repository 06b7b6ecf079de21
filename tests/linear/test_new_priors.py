"""Each new prior against its dense version: products, draws, gradients and the posterior, with each form of matrix."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from linear_cases import FORMS, NOISE, PRIORS, Linear, exponential, problem, stretched
from scipy import sparse
from scipy.spatial.distance import cdist

import bgapest
from bgapest.core.matrices import checked_matrix
from bgapest.inversion.jacobian import DenseJacobian, ImplicitJacobian
from bgapest.inversion.likelihood import Likelihood
from bgapest.inversion.linearisation import Linearisation
from bgapest.jobs.problem import build_problem
from bgapest.prior import correlations, space_time
from bgapest.prior.covariance import PriorFields


def arrays_of(case, **flags):
    return build_problem(case._load(flags), print)


def prior_of(given):
    arrays = arrays_of(given.case())
    return arrays.prior.at(arrays.structure.start)


@pytest.mark.parametrize("held", [3600, 2])
@pytest.mark.parametrize("name", PRIORS)
def test_products_and_solves(name, held, monkeypatch):
    monkeypatch.setattr(space_time, "_HELD", held)
    monkeypatch.setattr(space_time, "_FFT_PAYS", held)
    given = problem(name)
    prior = prior_of(given)
    (block,) = prior.blocks
    cells = np.arange(60)
    assert np.allclose(prior.between(cells, cells), given.covariance)
    assert np.allclose(prior.diagonal(), np.diag(given.covariance))
    assert np.allclose(prior.multiply(given.matrix), given.matrix @ given.covariance)
    solved = block.correlation.solve(given.truth, 1e-12) / block.variance
    assert np.allclose(given.covariance @ solved, given.truth)


@given(name=st.sampled_from(PRIORS), seed=st.integers(0, 99), share=st.sampled_from([0, 0.02, 0.3, 1]))
@pytest.mark.parametrize("few_touched", [0, 1000])
def test_the_gram_matrix_of_sparse_rows_by_each_route(name, seed, share, few_touched):
    given = problem(name)
    (block,) = prior_of(given).blocks
    rows = sparse.random_array((7, 60), density=share, format="csr", random_state=seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(correlations, "_FEW_TOUCHED", few_touched)
        patch.setattr(correlations, "_AT_ONCE", 200)
        patch.setattr(space_time, "_AT_ONCE", 100)
        patch.setattr(space_time, "_DENSE_SPEED", 1e-6 if seed % 2 else 1e6)
        gram = block.variance * block.correlation.sparse_gram(rows)
    assert np.allclose(gram, rows @ given.covariance @ rows.T)


@pytest.mark.parametrize("name", PRIORS)
def test_draws(name):
    given = problem(name)
    fields = PriorFields(prior_of(given)).draw([np.random.default_rng(seed) for seed in range(3000)])
    white = np.linalg.solve(np.linalg.cholesky(given.covariance), fields.T)
    assert abs(white @ white.T / 3000 - np.eye(60)).max() < 0.1  # 5 standard errors


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", PRIORS)
def test_gradients_against_differences(name, form):
    given = problem(name)
    case = given.case(fit_thetas=True, blocks={"epistemic_error_term": {"sig_opt": 1}})
    arrays = arrays_of(case, fit_anisotropy=1)
    matrix = checked_matrix(FORMS[form](given.matrix), given.matrix.shape, "it")
    jacobian = DenseJacobian(matrix) if form == "dense" else ImplicitJacobian(matrix)
    model = arrays.structure
    start = model.free_values(model.start) * 1.3

    def likelihood(logs):
        return Likelihood(Linearisation(arrays, jacobian, model.with_free(start * np.exp(logs))), np.zeros(25))

    steps = 1e-5 * np.eye(len(start))
    differences = [(likelihood(step).deviance - likelihood(-step).deviance) / 2e-5 for step in steps]
    assert np.allclose(likelihood(0).slopes(np.ones(len(start), bool)).gradient, differences, atol=1e-5)


@pytest.mark.parametrize(("form", "solver"), [*((form, "auto") for form in FORMS), ("sparse", "iterative")])
@pytest.mark.parametrize("name", PRIORS)
def test_the_posterior(name, form, solver):
    given = problem(name)
    right = given.answer()
    estimate = bgapest.invert(given.case(), matrix=FORMS[form](given.matrix), solver=solver)
    assert np.allclose(estimate.values, right["values"], atol=1e-5)
    assert np.allclose(estimate.covariance(), right["covariance"], atol=1e-5)
    assert np.allclose(estimate.drift.to_numpy()[0], [*right["beta"], *right["beta_sd"]])
    assert estimate.log_likelihood == pytest.approx(right["log_likelihood"])
    halves = np.arange(60) // 30
    totals = estimate.totals(halves, weights=2.0)
    sums = 2.0 * (halves == np.arange(2)[:, None])
    assert np.allclose(totals["total"], sums @ right["values"])
    assert np.allclose(totals["sd"] ** 2, np.diag(sums @ right["covariance"] @ sums.T))
    if solver == "auto":
        assert np.allclose(estimate.sd**2, np.diag(right["covariance"]))
        assert (estimate.model_runs, estimate.sd_error, estimate.warnings) == (0, 0, [])


@pytest.mark.parametrize("options", [{}, {"rank": 60}, {"budget": 200}])
@pytest.mark.parametrize("name", ["nested", "all at once"])
def test_the_methods_that_run_a_model(name, options):
    given = problem(name)
    right = given.answer()
    estimate = bgapest.invert(given.case(), lambda values: given.matrix @ values, **options)
    sds = np.sqrt(np.diag(right["covariance"]))
    assert abs((estimate.values - right["values"]) / sds).max() < 0.05
    assert np.allclose(estimate.sd, sds, rtol=0.05)


def test_a_prior_on_one_mean_of_two_with_a_drift_and_correlated_errors():
    x = np.arange(60.0)
    labels = np.where(x % 3 == 0, "sand", "clay")
    is_sand = labels == "sand"
    dense = exponential(abs(x[:, None] - x) / 9) * np.outer(is_sand, is_sand) + 0.5 * np.diag(~is_sand)
    given = Linear(x, {"sand": [1, 9], "clay": [0.5]}, dense, drift=np.c_[is_sand, ~is_sand, np.sin(x)])
    errors = 0.1 * exponential(cdist(x[:25, None], x[:25, None]) / 3)
    arguments = {"variogram": {"clay": "nugget"}, "mean_prior": {"clay": (4, 0.25)}, "error_covariance": errors}
    case = given.case(None, associations=labels, drift=np.sin(x), **arguments)
    right = given.answer(errors, precision=[0, 4, 0], centre=[0, 4, 0])
    for form, solver in ("dense", "auto"), ("sparse", "iterative"), ("operator", "iterative"):
        estimate = bgapest.invert(case, matrix=FORMS[form](given.matrix), solver=solver)
        assert np.allclose(estimate.values, right["values"], atol=1e-4)
        assert np.allclose(estimate.drift, np.c_[right["beta"], right["beta_sd"]], atol=1e-4)
        assert estimate.log_likelihood == pytest.approx(right["log_likelihood"])


@pytest.mark.parametrize("angle", [45, -70])
def test_a_fitted_anisotropy_is_the_dense_maximum_and_can_be_given_back(angle):
    points = 20 * np.random.default_rng(2).random((150, 2))
    given = Linear(points, [1, 5], exponential(stretched(points, angle, 16) / 8), count=150)
    given.matrix = np.eye(150)
    given.data = given.truth + NOISE * np.random.default_rng(5).standard_normal(150)
    estimate = bgapest.invert(given.case(fit_thetas=True), matrix=given.matrix, fit_anisotropy=1)
    names = [name.removesuffix(" of beta association 1") for name in estimate.structure]
    assert names == ["variance", "correlation length", "error variance (sig)", "horiz_angle", "horiz_ratio"]
    variance, length, _, found, ratio = estimate.structure.values()
    assert abs(found - angle) < 3 * estimate.structure_errors["horiz_angle of beta association 1"] < 30

    def dense(turn):
        given.covariance = variance * exponential(stretched(points, found + turn, ratio) / length)
        return given.answer()["log_likelihood"]

    assert dense(-3) < dense(0) > dense(3)
    assert estimate.log_likelihood == pytest.approx(dense(0))


def test_dates_and_durations_count_as_days():
    given = problem("space and time")
    dates = np.datetime64("2020-02-27", "ns") + (given.arguments["times"] * 24).astype("m8[h]")
    for times in dates, dates.astype("M8[h]").tolist(), dates.astype("M8[h]").astype("M8[s]").astype(str):
        estimate = bgapest.invert(given.case(times=times, time_length=np.timedelta64(72, "h")), matrix=given.matrix)
        assert np.allclose(estimate.values, given.answer()["values"])


def test_dates_as_coordinates_count_as_days_in_any_unit():
    days = np.arange("2020-01-01", "2020-01-31", dtype="M8[D]")
    for dates in days, days.astype("M8[ns]"):
        assert bgapest.build_case(dates, [1.0], 1, 1, [1, 5]).parameters["x1"].tolist() == list(range(30))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"times": np.r_[np.repeat(np.arange(5.0), 12)[:-1], 7]}, "do not form a product.*Add the missing"),
        ({"times": np.zeros(60)}, "p1 and p13 have the same place and time"),
        ({"times": np.full(60, "20200129")}, "times has text"),
        ({"time_length": np.timedelta64(3, "h")}, "times are plain numbers"),
        ({"groups": "CO2 tower"}, "write 'CO2_tower'"),
        ({"times": None}, "time_length is given, but the parameters have no Time"),
        ({"time_length": None}, "there is no time_length"),
        ({"time_length": -1}, "must be above 0"),
        ({"times": np.zeros(7)}, "times has the shape"),
        ({"prior_sd": np.arange(60)}, r"parameter_data\[0\]: PriorSD is '0'"),
        ({"great_circle": True, "variogram": "gaussian"}, "does not hold on a sphere"),
        ({"great_circle": True, "anisotropy": (10, 2)}, "take no anisotropy"),
        ({"nested": ("nugget", 0.1)}, "must be a list such as"),
        ({"mean_prior": {"peat": (0, 1)}}, "'peat', which no parameter has"),
        ({"error_covariance": np.eye(25)}, "either as error_sd or"),
    ],
)
def test_bad_priors_are_refused(change, message):
    with pytest.raises(bgapest.InputError, match=message):
        problem("space and time").case(**change)


def test_input_that_would_have_no_effect_is_named():
    given = problem("prior sds")
    block = {"parameter_anisotropy": {"BetaAssoc": 1, "horiz_angle": 0, "horiz_ratio": 25}}
    with pytest.warns(UserWarning, match="parameter_anisotropy has no effect, since par_anisotropy"):
        assert len(bgapest.invert(given.case(blocks=block), matrix=given.matrix).warnings) == 1
    given = problem("great circles")
    with pytest.warns(UserWarning, match="fit_anisotropy has no effect"):
        bgapest.invert(given.case(), matrix=given.matrix, fit_anisotropy=1)
