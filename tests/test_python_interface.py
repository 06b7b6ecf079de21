import pickle
import threading
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest

import bgapest


def test_the_external_model_and_a_function_give_the_closed_form(example):
    case = bgapest.read_case(example.write() / "case")
    mean, covariance = example.closed_form()
    by_function = bgapest.invert(case, example.kernel.dot, method="robust")
    assert not example.results()
    by_command = bgapest.invert(case)
    for estimate in by_function, by_command, bgapest.invert(case, resume=True):
        np.testing.assert_allclose(estimate.parameters["estimate"], mean, atol=1e-6)
        np.testing.assert_allclose(estimate.covariance(), covariance, atol=1e-9)
        assert estimate.converged
    assert by_command.history.index[0] == "1_1"
    np.testing.assert_allclose(by_command.observations["modelled"], example.kernel @ mean, atol=1e-6)

    samples = bgapest.sample(case, count=5, seed=2, evaluate=True)
    np.testing.assert_allclose(samples.simulated, samples.values @ example.kernel.T, rtol=1e-6)
    written = np.loadtxt(example / "case.samples.csv", delimiter=",", skiprows=1)[:, 1:]
    np.testing.assert_allclose(bgapest.sample(by_function, count=5, seed=2).ensemble, written, atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda case: bgapest.invert(case), "give the model as a function"),
        (lambda case: bgapest.invert(case, np.sum, rnak=3), "no option 'rnak'; did you mean rank"),
        (lambda case: bgapest.invert(case, np.sum, rank=0), "rank is 0; it must be"),
        (lambda case: bgapest.invert(case, np.sum, method="robsut"), "did you mean robust"),
        (lambda case: bgapest.sample(case, np.sum, method="gibs"), "did you mean gibbs"),
        (lambda case: bgapest.invert(case, np.sum, cluster="slurm"), "cluster needs the case's own commands"),
        (lambda case: bgapest.sample(case, np.sum, method="isr", tag="a"), "none is written for a function"),
        (lambda case: bgapest.invert(case, np.copy), r"shape \(3,\), but \(1,\) is needed"),
        (lambda _: bgapest.invert("case.bgp"), "not a str"),
        (lambda _: bgapest.build_case([0, 1, 2], [1], -1, 1, 1), "error_sd must be above 0"),
        (lambda case: bgapest.sample(case), "pass the result of invert"),
        (lambda _: bgapest.build_case([0, 1, 2], [1], 1, [1, 1], (1, 1)), r"start has the shape \(2,\)"),
        (lambda _: bgapest.build_case([0, 1, 2], [np.nan], 1, 1, (1, 1)), "observed.0. is NaN"),
    ],
)
def test_mistakes_raise_our_errors(call, message):
    with pytest.raises(bgapest.BgapestError, match=message):
        call(bgapest.build_case([0, 1, 2], [1], 1, 1, (1, 1)))


def test_the_public_names():
    for name in bgapest.__all__:
        assert getattr(bgapest, name).__doc__, name
    assert len(bgapest.__all__) == 16


KERNEL = np.array([[1.0, 1, 0], [0, 1, 1]])


def small_case(**keywords):
    return bgapest.build_case([0, 1, 2], [1, 2], 0.1, 1, (1, 1), fit_thetas=False, **keywords)


def test_a_function_model_gets_the_warnings_about_its_case():
    case = small_case(blocks={"parameter_data": {"LowerBund": 0}})
    with pytest.warns(UserWarning, match="unknown column 'LowerBund' is skipped; did you mean LowerBound"):
        estimate = bgapest.invert(case, KERNEL.dot)
    with pytest.warns(UserWarning, match="LowerBund"):
        bgapest.sample(estimate, count=2)


@pytest.mark.filterwarnings("ignore:the rank is too small")
@pytest.mark.parametrize("variogram", ["nugget", "exponential", "spherical", "gaussian", "matern"])
@pytest.mark.parametrize("options", [{}, {"rank": 1}])
def test_an_estimate_survives_pickling(variogram, options):
    estimate = bgapest.invert(small_case(variogram=variogram), lambda values: KERNEL @ values, **options)
    copy = pickle.loads(pickle.dumps(estimate))
    assert copy.parameters.equals(estimate.parameters)
    assert (bgapest.sample(copy, count=3).values == bgapest.sample(estimate, count=3).values).all()


def test_an_estimate_comes_back_from_a_process_pool():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        estimate = pool.submit(bgapest.invert, small_case(), KERNEL.dot).result()
    np.testing.assert_allclose(estimate.sd, bgapest.invert(small_case(), KERNEL.dot).sd)


def test_retries_and_timeout_serve_a_function():
    calls = []
    released = threading.Event()

    def hangs_once(values):
        calls.append(values)
        if len(calls) == 1:
            released.wait()
        return KERNEL @ values

    with pytest.warns(UserWarning, match="is repeated: the model function timed out"):
        estimate = bgapest.invert(small_case(), hangs_once, retries=1, timeout=1)
    released.set()
    assert (estimate.values == bgapest.invert(small_case(), KERNEL.dot).values).all()


def test_the_run_flags_serve_the_cases_own_commands(example):
    example.before_model = "if not os.path.exists('tried'): open('tried', 'w'); sys.exit(9)"
    case = bgapest.read_case(example.write() / "case")
    with pytest.raises(bgapest.RunError, match="exit status 9"):
        bgapest.invert(case, retries=0, timeout=60)
    bgapest.sample(bgapest.invert(case, timeout=60), count=2, tag="two")
    assert len((example / "case.two.samples.csv").read_text().splitlines()) == 3
