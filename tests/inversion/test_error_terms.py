"""Each term of the fitted errors agrees with a dense version, in its whitening, its likelihood and its gradient."""

import numpy as np
import pytest
from field_data import PRIOR, STATED, Survey
from hypothesis import given
from hypothesis import strategies as st

from bgapest.inversion.compression import compressed
from bgapest.inversion.errors.series import Series, SiteProcess
from bgapest.inversion.errors.term import AddedErrors
from bgapest.inversion.errors.whitening import Whitening
from bgapest.inversion.jacobian import DenseJacobian
from bgapest.inversion.likelihood import Likelihood
from bgapest.inversion.linearisation import Linearisation
from bgapest.jobs.problem import build_problem


@given(st.integers(0, 10**6), st.integers(1, 25), st.booleans(), st.booleans(), st.integers(0, 2))
def test_the_whitening_inverts_the_dense_covariance(seed, count, has_offsets, has_wander, rank):
    random = np.random.default_rng(seed)
    labels = random.integers(0, 3, count)
    times = random.choice([0, 1, 1.5, 7, 400, np.inf], count)
    weights = random.choice([0, 0.01, 1, 30], count)
    weights[0] = 1
    series = Series.of(labels, times)
    offsets = SiteProcess(series, has_offsets * (labels + 0.5))
    wander = SiteProcess(series, has_wander * np.full(count, 2.0), labels + 1.0)
    added = AddedErrors(random.choice([0, 1, 1e6], count), random.normal(size=(count, rank)))

    with np.errstate(invalid="ignore"):
        decay = np.nan_to_num(np.exp(-np.abs(times[:, None] - times) / (labels + 1)))
    np.fill_diagonal(decay, 1)
    of_wander = (labels[:, None] == labels) * np.outer(wander.sds, wander.sds) * decay
    dense = of_wander + (labels[:, None] == labels) * np.outer(offsets.sds, offsets.sds) + added.multiply(np.eye(count))
    used = np.flatnonzero(weights)
    dense = dense[np.ix_(used, used)] / 3 + np.diag(weights[used] ** -2)

    whitening = Whitening(weights).widened(added, 3.0, [offsets, wander])
    matrix = whitening.whiten(np.eye(count))
    np.testing.assert_allclose(matrix[:, used] @ dense @ matrix[:, used].T, np.eye(len(used)), atol=1e-8)
    np.testing.assert_allclose(whitening.transposed(np.eye(len(used))), matrix.T, atol=1e-10)
    np.testing.assert_allclose(whitening.precision_diagonal(), np.diag(np.linalg.inv(dense)), rtol=1e-6)
    assert whitening.log_determinant == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-7)
    np.testing.assert_allclose(wander.multiply(np.eye(count)), of_wander, atol=1e-12)


def test_draws_of_a_process_have_its_covariance():
    process = SiteProcess(Series.of(np.array([0, 1, 0, 0]), np.array([3.0, 0, 0, 3])), np.full(4, 2.0), np.full(4, 5.0))
    random = np.random.default_rng(0)
    draws = np.array([process.draw(random) for _ in range(4000)])
    np.testing.assert_allclose(np.cov(draws.T), process.multiply(np.eye(4)), atol=0.25)


VALUES = {
    "variance of the white noise": 3e-4,
    "variance of the relative error": 1e-4,
    "variance of the sites' offsets": 4e-3,
    "variance of the wander": 2e-3,
    "memory of the wander": 9.0,
    "variance of the shared error": 1e-3,
    "variance of the shared wander": 5e-4,
}


def dense_deviance(survey, measured, structure):
    """Return minus the log likelihood with the prior mean 3 +- 1, from the terms as the manual defines them."""
    errors = STATED**2 * np.eye(survey.count)
    for group in range(survey.groups):
        white, relative, offset, wander, memory, shared, both = (
            structure[f"{one} of group g{group}"] for one in VALUES
        )
        rows = np.ix_(survey.group == group, survey.group == group)
        x = survey.x[rows[0]]
        time = survey.time[rows[0]]
        near = np.exp(-np.abs(x - x.T) / (0.4 * np.ptp(x)))
        soon = np.exp(-np.abs(time - time.T) / (np.ptp(time) / 6))
        own = survey.covariance(white**0.5, offset**0.5, wander**0.5, memory) - STATED**2 * np.eye(survey.count)
        errors[rows] += own[rows] + relative * np.diag(measured**2)[rows] + shared * near + both * near * soon
    total = survey.kernel @ (PRIOR + 1) @ survey.kernel.T + errors
    residuals = measured - 3 * survey.kernel.sum(axis=1)
    return (np.linalg.slogdet(total)[1] + residuals @ np.linalg.solve(total, residuals)) / 2


@pytest.mark.parametrize("reduced", [False, True])
def test_every_term_has_the_dense_likelihood_and_gradient(reduced):
    survey = Survey(sites=10, times=12, groups=2)
    survey.time = np.round(survey.time / 5)  # so few times that the shared wander keeps all its modes
    measured = survey.measured(white=0.02, offset=0.05, wander=0.05, memory=5)
    problem = build_problem(survey.case(measured)._load({"errors": "fitted"}), print)
    names = [parameter.name for parameter in problem.structure.free]
    assert len(names) == 2 * len(VALUES)
    structure = problem.structure.start | {name: VALUES[name[:-12]] * (1 + int(name[-1])) for name in names}
    jacobian = DenseJacobian(survey.kernel)
    if reduced:
        jacobian = compressed(problem, jacobian, structure)
    likelihood = Likelihood(Linearisation(problem, jacobian, structure), np.zeros(survey.count))
    assert likelihood.deviance == pytest.approx(dense_deviance(survey, measured, structure), abs=1e-5)

    expected = []
    for name in names:
        up, down = (structure | {name: structure[name] * np.exp(step)} for step in (1e-4, -1e-4))
        expected.append((dense_deviance(survey, measured, up) - dense_deviance(survey, measured, down)) / 2e-4)
    np.testing.assert_allclose(likelihood.slopes(np.ones(len(names), bool)).gradient, expected, atol=2e-5)


def test_a_term_that_has_vanished_still_has_its_slope():
    survey = Survey(sites=6, times=8)
    survey.time = np.round(survey.time / 4)
    measured = survey.measured(offset=0.05, wander=0.05, memory=5)
    problem = build_problem(survey.case(measured)._load({"errors": "fitted"}), print)
    start = problem.structure.start
    linear = Linearisation(problem, DenseJacobian(survey.kernel), start)
    scales = {name: value or 1e-4 for name, value in start.items()}
    gradient = Likelihood(linear, np.zeros(survey.count)).slopes(np.ones(7, bool), scales).gradient
    for slope, parameter in zip(gradient, problem.structure.free):
        up, down = (start | {parameter.name: parameter.start + step} for step in (2e-10, 0))
        expected = (dense_deviance(survey, measured, up) - dense_deviance(survey, measured, down)) / 2e-10
        assert slope == pytest.approx(1e-4 * expected, rel=2e-3, abs=1e-3)


def test_a_compressed_jacobian_has_few_rows_and_the_same_likelihood():
    survey = Survey(sites=4, times=60)
    measured = survey.measured(offset=0.05)
    problem = build_problem(survey.case(measured)._load({"errors": "fitted"}), print)
    structure = problem.structure.start | {"variance of the sites' offsets of group g0": 0.002}
    whole = Linearisation(problem, DenseJacobian(survey.kernel), structure)
    short = whole.with_jacobian(compressed(problem, whole.jacobian, structure))
    assert len(short.jacobian.directions) <= 9  # two responses at each site, and the mean
    offset = np.zeros(survey.count)
    assert Likelihood(short, offset).deviance == pytest.approx(Likelihood(whole, offset).deviance, abs=1e-5)
