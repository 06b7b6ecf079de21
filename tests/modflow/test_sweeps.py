"""The parts of the adjoint that are plain numerics, against dense versions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve

from bgapest.modflow.adjoint.colouring import Colourer
from bgapest.modflow.adjoint.linear_step import LinearStep
from bgapest.modflow.adjoint.multigrid import Multigrid
from bgapest.modflow.adjoint.sweeps import swept


@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([1, 30]), st.sampled_from([2, 25]))
def test_both_sweeps_give_the_dense_jacobian(seed, count, parameters, observations):
    random = np.random.default_rng(seed)

    def some(rows, columns):
        return sparse.csr_array(random.normal(size=(rows, columns)) * (random.random((rows, columns)) < 0.5))

    steps = []
    change = np.zeros((5, parameters))
    series = []
    for _ in range(count):
        old = some(5, 5) * random.choice([0, 1])
        step = LinearStep(
            some(5, 5) + 9 * sparse.eye_array(5), old, some(5, parameters), some(3, 5), some(3, 5), some(3, parameters)
        )
        before = change
        change = -np.linalg.solve(step.by_unknowns.toarray(), step.by_parameters.toarray() + step.by_old @ before)
        series.append(step.series_by_unknowns @ change + step.series_by_old @ before + step.series_by_parameters)
        steps.append(step)
    picks = some(observations, 3 * count)
    result = np.zeros((parameters, observations))
    swept(steps, picks, result)
    np.testing.assert_allclose(result.T, picks @ np.vstack(series), atol=1e-9)


@given(st.integers(0, 10**6), st.floats(0, 0.5))
def test_columns_of_one_colour_share_no_row(seed, density):
    colourer = Colourer()
    for pattern in np.random.default_rng(seed).random((2, 30, 80)) < density:
        colours = colourer.colours(sparse.csc_array(pattern))
        assert (pattern @ np.eye(80, dtype=int)[colours]).max() <= 1


@pytest.mark.parametrize("drift", [0, 0.3])
def test_multigrid_solves_a_layered_grid(drift):
    random = np.random.default_rng(0)
    cells = np.arange(6 * 30 * 30).reshape(6, 30, 30)
    pairs = [(np.delete(cells, -1, axis).ravel(), np.delete(cells, 0, axis).ravel()) for axis in range(3)]
    first, second = map(np.concatenate, zip(*pairs))
    links = sparse.coo_array((np.exp(random.normal(size=len(first))), (first, second)), (cells.size,) * 2)
    links = (1 + drift) * links + links.T
    matrix = sparse.csc_array(links - sparse.diags_array(links.sum(axis=1) + (cells.ravel() % 30 == 0)))
    sources = np.eye(cells.size, 4, -2000)
    sources[:, 0] = 0
    expected = spsolve(matrix, sources)
    assert np.abs(Multigrid(matrix).solve(sources) - expected).max() < 1e-3 * np.abs(expected).max()
