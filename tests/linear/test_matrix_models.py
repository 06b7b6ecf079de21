"""A linear model as a matrix: all that follows an estimate, the iterative solve, the files, and bad input."""

import pickle

import numpy as np
import pandas as pd
import pytest
from linear_cases import FORMS, NOISE, exponential, gaps, in_space_and_time, problem
from scipy import io, sparse
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import LinearOperator
from scipy.spatial.distance import cdist

import bgapest
from bgapest.core.matrices import ImplicitMatrix, SparseMatrix
from bgapest.inversion import implicit_products
from bgapest.inversion.iterative import block_likelihood, preconditioners, system
from bgapest.inversion.linearisation import Linearisation
from bgapest.jobs import resources

IMPLICIT = ("sparse", "operator")


@pytest.fixture
def never_dense(monkeypatch):
    """This fails a test in which more than a few rows of the matrix are dense at a time."""
    monkeypatch.setattr(implicit_products, "_AT_ONCE", 300)
    for kind in ImplicitMatrix, SparseMatrix:

        def few_rows(self, rows, original=kind.dense_rows):
            result = original(self, rows)
            assert len(result) <= 10
            return result

        monkeypatch.setattr(kind, "dense_rows", few_rows)


def as_functions(given):
    return (lambda values: given.matrix @ values), (lambda values: given.matrix)


@pytest.mark.parametrize("form", IMPLICIT)
@pytest.mark.usefixtures("never_dense")
def test_worth_validation_and_samples_are_those_of_the_dense_matrix(form):
    given = problem("all at once")
    for sds in np.full(25, NOISE), np.r_[np.full(22, NOISE), [np.inf] * 3]:
        dense, other = (bgapest.invert(given.case(sds), matrix=FORMS[name](given.matrix)) for name in ("dense", form))
        pd.testing.assert_frame_equal(bgapest.worth(other).table, bgapest.worth(dense).table, rtol=1e-6)
    pd.testing.assert_frame_equal(bgapest.validate(other), bgapest.validate(dense))
    pd.testing.assert_frame_equal(bgapest.validate(other, refit=True), bgapest.validate(dense))
    for method in "gaussian", "rml":
        ours, theirs = (bgapest.sample(one, method=method, count=4, seed=1) for one in (other, dense))
        assert np.allclose(ours.values, theirs.values)
        assert ours.model_runs == 0


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("options", [{}, {"errors": "fitted"}])
def test_a_fit_ends_where_the_search_with_functions_does(form, options):
    given = problem("space and time", count=80)
    given.data[7] += 9 * bool(options)
    case = given.case(fit_thetas=True)
    searched = bgapest.invert(case, *as_functions(given), **options)
    solved = bgapest.invert(case, matrix=FORMS[form](given.matrix), **options)
    assert solved.converged
    assert solved.log_likelihood == pytest.approx(searched.log_likelihood, abs=0.2)
    assert abs((solved.values - searched.values) / searched.sd).max() < 0.1
    assert solved.outliers.index.tolist() == ["o8"] * bool(options)


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("form", IMPLICIT)
@pytest.mark.usefixtures("never_dense")
def test_under_the_log_transform_and_from_a_jacobian_function(form, solver):
    given = problem("space and time")
    case = given.case(transform="log")
    model, jacobian = as_functions(given)
    right = bgapest.invert(case, model, jacobian)
    matrix = FORMS[form](given.matrix)
    for arguments in {"matrix": matrix}, {"model": model, "jacobian": lambda values: matrix}:
        estimate = bgapest.invert(case, solver=solver, **arguments)
        assert np.allclose(estimate.values, right.values, rtol=1e-3)
        assert np.allclose(estimate.totals(np.zeros(60)), right.totals(np.zeros(60)), rtol=1e-3)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("solver", ["direct", "iterative"])
def test_bounds_give_the_constrained_least_squares(solver):
    given = problem("all at once")
    case = given.case(
        lower=np.where(np.arange(60) % 2, 5, 0), mean_prior=(1, 4), blocks={"parameter_data": {"StartValue": 6}}
    )
    estimate = bgapest.invert(case, matrix=sparse.csr_array(given.matrix), solver=solver)
    whitener = np.linalg.inv(np.linalg.cholesky(given.covariance + 4))
    rows = np.vstack([given.matrix / NOISE, whitener])
    targets = np.r_[given.data / NOISE, whitener.sum(axis=1)]
    right = lsq_linear(rows, targets, (np.where(np.arange(60) % 2, 5, 0), np.inf), method="bvls")
    assert right.active_mask.any()
    assert np.allclose(estimate.values, right.x, atol=1e-4)
    samples = bgapest.sample(estimate, method="constrained", count=3, seed=1)
    assert (samples.values[:, 1::2] >= 5).all()


def footprints(count=600):
    """Return a flux problem on 64 places and 30 times, with compact footprints."""
    random = np.random.default_rng(0)
    points, when = in_space_and_time(np.argwhere(np.ones((8, 8))) + 0.2 * random.random((64, 2)), np.arange(30.0))
    towers = random.integers(len(points), size=count)
    matrix = np.exp(-cdist(points[towers], points, "sqeuclidean") / 2) * (abs(when[towers, None] - when) <= 1)
    matrix[matrix < 0.05] = 0
    covariance = exponential(cdist(points, points) / 3) * exponential(gaps(when) / 4)
    truth = 400 + np.linalg.cholesky(covariance) @ random.standard_normal(len(points))
    data = matrix @ truth + NOISE * random.standard_normal(count)

    def case(thetas=(1, 3), **more):
        return bgapest.build_case(points, data, NOISE, 400, thetas, times=when, **{"time_length": 4} | more)

    return case, sparse.csr_array(matrix)


@pytest.mark.parametrize(("form", "saving"), [("sparse", 5), ("operator", 1.3)])
def test_each_preconditioner_saves_products(form, saving, monkeypatch):
    case, matrix = footprints()
    case = case(fit_thetas=False)
    direct = bgapest.invert(case, matrix=matrix, solver="direct")
    calls = []
    signal = Linearisation.signal
    monkeypatch.setattr(Linearisation, "signal", lambda self, xi: calls.append(xi.shape[1]) or signal(self, xi))
    counts = []
    for make in preconditioners.preconditioner, lambda linear: np.copy:
        monkeypatch.setattr(system, "preconditioner", make)
        estimate = bgapest.invert(case, matrix=FORMS[form](matrix), solver="iterative")
        assert abs(estimate.values - direct.values).max() < 1e-3
        assert estimate.chi_square == pytest.approx(direct.chi_square, rel=1e-4)
        counts.append(sum(calls) - sum(counts))
    assert counts[1] > saving * counts[0]


def test_drawn_sds_say_how_near_they_are():
    case, matrix = footprints()
    direct, drawn = (
        bgapest.invert(case(fit_thetas=False), matrix=matrix, solver=way) for way in ("direct", "iterative")
    )
    with pytest.warns(UserWarning, match="off by about 7%"):
        errors = drawn.sd / direct.sd - 1
    assert abs(errors.mean()) < 0.01
    assert errors.std() == pytest.approx(drawn.sd_error, rel=0.15)
    assert np.std(drawn.observations["sd"] / direct.observations["sd"]) < 1.15 * drawn.sd_error
    assert np.allclose(pickle.loads(pickle.dumps(drawn)).sd, drawn.sd)


def test_the_fit_by_blocks_is_within_a_standard_error_of_the_whole(monkeypatch):
    monkeypatch.setattr(block_likelihood, "BLOCK", 200)
    case, matrix = footprints()
    start = case(thetas=(3, 1), time_length=10)
    whole, blocks = (bgapest.invert(start, matrix=matrix, solver=way) for way in ("direct", "iterative"))
    for (name, error), truth in zip(whole.structure_errors.items(), (1, 3, 4)):
        assert abs(whole.structure[name] - truth) < 3 * error
        assert abs(blocks.structure[name] - whole.structure[name]) < error
        assert blocks.structure_errors[name] == pytest.approx(error, rel=0.5)


def test_a_solve_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(system, "MOST_ITERATIONS", 2)
    case, matrix = footprints()
    with pytest.raises(bgapest.RunError, match=r"has not converged.*solver=direct"):
        bgapest.invert(case(fit_thetas=False), matrix=matrix, solver="iterative")


def test_what_cannot_fit_is_refused_at_once(monkeypatch):
    given = problem("prior sds")
    estimate = bgapest.invert(given.case(), matrix=sparse.csr_array(given.matrix))
    monkeypatch.setattr(resources, "usable_memory", lambda: 1000)
    for work in (
        lambda: bgapest.invert(given.case(), matrix=given.matrix),
        lambda: bgapest.worth(estimate),
        lambda: bgapest.validate(estimate),
        lambda: estimate.log_likelihood,
        estimate.covariance,
    ):
        with pytest.raises(bgapest.InputError, match="of memory"):
            work()


def with_nan(matrix):
    matrix = matrix.copy()
    matrix[3, 7] = np.nan
    return matrix


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (np.transpose, r"has the shape \(60, 25\), but \(25, 60\) is needed.*transpose it"),
        (lambda matrix: sparse.coo_matrix(matrix[:, 1:]), r"shape \(25, 59\)"),
        (with_nan, r"NaN or masked at \[3, 7\]"),
        (lambda matrix: sparse.csc_array(with_nan(matrix)), r"NaN or masked at \[3, 7\]"),
        (lambda matrix: np.ma.masked_invalid(with_nan(matrix)), r"NaN or masked at \[3, 7\]"),
        (lambda matrix: FORMS["operator"](with_nan(matrix)), r"gives a NaN or an infinity at \[3\]"),
        (lambda matrix: LinearOperator(matrix.shape, matrix.dot), "has no rmatvec"),
        (lambda matrix: LinearOperator(matrix.shape, matrix.dot, (2 * matrix.T).dot), "is not the transpose"),
        (lambda matrix: 1j * matrix, "complex"),
        (lambda matrix: "h.npz", "must be an array"),
    ],
)
def test_a_bad_matrix_is_named(spoil, message):
    given = problem("prior sds")
    with pytest.raises(bgapest.InputError, match=message):
        bgapest.invert(given.case(), matrix=spoil(given.matrix))


@pytest.mark.parametrize(
    ("options", "message"),
    [({"budget": 50}, "leave budget out"), ({"method": "classic"}, "classic"), ({"model": print}, "not both")],
)
def test_what_a_matrix_cannot_go_with(options, message):
    given = problem("prior sds")
    with pytest.raises(bgapest.InputError, match=message):
        bgapest.invert(given.case(), matrix=given.matrix, **options)


def save_as_text(path, matrix):
    lines = [f"{len(matrix)} {matrix.shape[1]} 2", *(" ".join(map(repr, row)) for row in matrix.tolist())]
    lines += ["* row names", *(f"o{n}" for n in range(1, 7)), "* column names", *(f"p{n}" for n in range(1, 13))]
    path.write_text("\n".join([*lines, ""]))


SAVERS = {
    "h.npz": lambda path, matrix: sparse.save_npz(path, sparse.coo_array(matrix)),
    "h.npy": np.save,
    "h.mtx": lambda path, matrix: io.mmwrite(path, sparse.coo_array(matrix)),
    "h.mat": save_as_text,
}


def with_matrix_file(example, name):
    SAVERS[name](example / name, example.kernel)
    example.blocks["model_command_lines"] = {"MatrixFile": name}
    example.blocks["algorithmic_cv"] = {"posterior_cov_flag": 1}
    del example.blocks["model_input_files"], example.blocks["model_output_files"]
    for row in example.blocks["parameter_data"]:
        row |= {"total_1": "west" if row["x1"] < 2 else "none", "TotalWeight": 3}
    example.write()


@pytest.mark.parametrize("name", SAVERS)
def test_a_matrix_file_gives_the_estimate_of_the_command(example, twin, name):
    twin.write()
    right = bgapest.invert(bgapest.read_case(twin / "case.bgp"), method="robust")
    with_matrix_file(example, name)
    estimate = bgapest.invert(bgapest.read_case(example / "case.bgp"))
    assert np.allclose(estimate.values, right.values, atol=1e-4)
    west = 3.0 * (example.points[:, 0] < 2)
    (row,) = pd.read_csv(example / "case.totals.csv").itertuples()
    assert (row.name, row.column) == ("west", "total_1")
    assert np.allclose([row.total, row.sd**2], [west @ right.values, west @ right.covariance() @ west], rtol=1e-4)


def test_the_commands_on_a_matrix_file(example):
    with_matrix_file(example, "h.npz")
    assert "none, since the model is a matrix" in example.run("check", "case", check=True).stdout
    assert "none, since the model is a matrix" in example.run("case", check=True).stdout
    for words in ["sample", "--method", "rml", "--count", 20], ["worth"], ["validate", "--refit"], ["report"]:
        example.run(words[0], "case", *words[1:], check=True)
    (example / "at.csv").write_text("name\no1\n")
    example.run("forecast", "case", "--at", "at.csv", check=True)
    samples = pd.read_csv(example / "case.samples.csv", index_col=0).to_numpy()
    assert pd.read_csv(example / "case.forecast.csv")["mean"][0] == pytest.approx((samples @ example.kernel[0]).mean())
    sparse.save_npz(example / "h.npz", sparse.csr_array(2 * example.kernel))
    assert "MatrixFile" in example.run("case", "--resume").stderr
    (example / "h.npz").write_bytes(b"PK\3\4 cut short")
    done = example.run("case")
    assert (done.returncode, "h.npz: cannot be read" in done.stderr) == (2, True)


def test_pandas_objects_go_by_name_and_the_users_array_stays_theirs():
    given = problem("prior sds")
    names = [f"k{number}" for number in range(60)]
    wells = [f"W{number}" for number in range(25)]
    errors = np.diag(np.linspace(0.05, 0.5, 25))
    right = given.answer(errors)["values"]
    sds = pd.Series(given.arguments["prior_sd"], names).sort_index()
    shuffled = pd.DataFrame(errors, wells, wells).sort_index().iloc[:, ::-1]
    case = given.case(None, names=names, observation_names=wells, prior_sd=sds, error_covariance=shuffled)
    table = pd.DataFrame(given.matrix, wells, names).sort_index().sort_index(axis=1)
    estimate = bgapest.invert(case, matrix=table)
    assert np.allclose(estimate.values, right)
    assert estimate.totals("all", sds)["total"]["all"] == pytest.approx(right @ given.arguments["prior_sd"])
    with pytest.raises(bgapest.InputError, match="lacks k3"):
        bgapest.invert(case, matrix=table.rename(columns={"k3": "k03"}))
    estimate = bgapest.invert(case, matrix=given.matrix)
    given.matrix *= 5
    assert np.allclose(bgapest.validate(estimate, refit=True)["sd"], bgapest.validate(estimate)["sd"])


def test_totals_by_several_labels():
    given = problem("space and time")
    estimate = bgapest.invert(given.case(), matrix=given.matrix)
    table = pd.DataFrame({"region": np.where(given.points[:, 0] < 5, "west", None), "time": given.arguments["times"]})
    right = pd.Series(estimate.values).groupby([table["region"], table["time"]]).sum()
    for by in table, [table["region"].tolist(), table["time"]]:
        assert estimate.totals(by)["total"].to_dict() == pytest.approx(right.to_dict())
    assert estimate.totals(np.ones((1, 60)))["total"][0] == pytest.approx(estimate.values.sum())
    for by, message in (np.ones((60, 2)), "a row for each total"), (estimate.values, "give those as weights"):
        with pytest.raises(bgapest.InputError, match=message):
            estimate.totals(by)
