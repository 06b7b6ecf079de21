import numpy as np
import pytest

import bgapest


def test_the_external_model_and_a_function_give_the_closed_form(example):
    case, (mean, covariance) = bgapest.read_case(example.write() / "case"), example.closed_form()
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
        (lambda case: bgapest.invert(case, np.copy), r"shape \(3,\), but \(1,\) is needed"),
        (lambda _: bgapest.invert("case.bgp"), "not a str"),
        (lambda _: bgapest.build_case([0, 1, 2], [1], -1, 1, 1), "error_sd must be above 0"),
        (lambda case: bgapest.sample(case), "pass the result of invert"),
        (lambda _: bgapest.build_case([0, 1, 2], [1], 1, [1, 1], (1, 1)), r"StartValue \(2,\)"),
        (lambda _: bgapest.build_case([0, 1, 2], [np.nan], 1, 1, (1, 1)), "ObsValue is 'nan'"),
    ],
)
def test_mistakes_raise_our_errors(call, message):
    with pytest.raises(bgapest.BgapestError, match=message):
        call(bgapest.build_case([0, 1, 2], [1], 1, 1, (1, 1)))


def test_the_public_names():
    assert all(getattr(bgapest, name).__doc__ for name in bgapest.__all__)
    assert len(bgapest.__all__) == 10
