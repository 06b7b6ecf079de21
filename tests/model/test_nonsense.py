"""A model's nonsense is caught, and each message names the observation or the parameter."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bgapest
from bgapest.core.no_data import flagged
from bgapest.model.launcher import Exit

KERNEL = np.array([[1.0, 1, 0], [0, 1, 1], [1, 0, 2], [1, 1, 1]])
TRUTH = np.array([1.0, 2, 3])


def inverted(model, errors=(0.01,) * 4, start=1, **options):
    """Invert the model, and return the estimate and the text of its warnings."""
    blocks = {"parameter_groups": {"derinc": 0.01}} | options.pop("blocks", {})
    case = bgapest.build_case(
        range(3),
        KERNEL @ TRUTH,
        errors,
        start,
        [9],
        variogram="nugget",
        fit_thetas=False,
        mean_prior=(1, 1),
        blocks=blocks,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        estimate = bgapest.invert(case, model, **options)
    return estimate, "\n".join(str(one.message) for one in caught)


@pytest.mark.parametrize("flag", [-1e30, 1e30, float(np.float32(3e30)), -999, -9999, -999.99, -888])
@pytest.mark.parametrize("method", ["classic", "robust"])
def test_a_flag_is_never_fitted(flag, method):
    with pytest.raises(bgapest.BgapestError, match=r"gave .* for observation o3, which is a flag"):
        inverted(lambda p: np.where([0, 0, 1, 0], flag, KERNEL @ p), method=method)
    estimate, said = inverted(lambda p: np.where([0, 0, 1.005 < p[2] < 1.02, 0], flag, KERNEL @ p), method=method)
    np.testing.assert_allclose(estimate.values, TRUTH, atol=0.01)
    assert "the derivative of p3 is given up" in said


def test_a_forecast_that_falls_dry_harms_nothing():
    estimate, said = inverted(lambda p: np.where([0, 0, 0, p[2] > 1], -1e30, KERNEL @ p), [0.01] * 3 + [np.inf])
    np.testing.assert_allclose(estimate.values, TRUTH, atol=0.01)
    assert said.count("observation o4, which is a flag") == 1


@given(st.sampled_from([-999.0, 9999.0, 1e12, -2e20]), st.floats(0.7, 1.3))
def test_a_value_like_the_measured_one_is_no_flag(value, factor):
    assert flagged(np.array([value, value]), np.array([value * factor, 3.0])).tolist() == [False, True]


@pytest.mark.parametrize(
    ("model", "start", "message"),
    [
        (lambda p: np.where([0, 0, p[2] == 1.01, 0], -777, KERNEL @ p), 1, "step of p3 moved observation o3 by 780"),
        (lambda p: (KERNEL @ p).round(2), 1.234567, "too few digits: no derivative run moved o1"),
        (lambda p: (KERNEL @ p).round(5), [1, 1, 1e-6], "derivative step of p3, whose value is near 0"),
    ],
)
def test_a_spoilt_jacobian_is_named(model, start, message):
    assert message in inverted(model, start=start)[1]


def test_a_clean_model_with_round_numbers_gets_no_warning():
    assert inverted(lambda p: (KERNEL @ p).round(10))[1] == ""


def test_an_association_that_nothing_responds_to(example):
    for label in "prior_mean_data", "structural_parameter_cv", "structural_parameters_data":
        example[label].append(example[label][0] | {"BetaAssoc": 7})
    example["parameter_data"][4]["BetaAssoc"] = 7
    example.kernel[:, 4] = 0
    assert "no observation responds to association 7 (that of p5)" in example.write().invert()


def test_derinclb_lifts_the_step_of_a_tiny_value(example):
    example.settings["deriv_mode"] = 0
    example["parameter_groups"][0]["derinclb"] = 0.01
    example.column("parameter_data", "StartValue", 1e-20)
    example.settings["it_max_phi"] = 1
    example.write().invert()
    np.testing.assert_allclose(example.values()[0], example.closed_form()[0], rtol=1e-4)


@pytest.mark.parametrize(("noise", "advice"), [(0, "derinc=0.01 is large enough"), (0.003, "raise derinc to 0.")])
def test_check_measures_the_noise(example, noise, advice):
    example.settings["deriv_mode"] = 0
    example.before_model = (
        f"import random; random.seed(p['p1']); p['p1'] += random.gauss(0, {noise})\n"
        "open('model.in', 'w').write(''.join(f'{k} {v}\\n' for k, v in p.items()))"
    )
    example.kernel[:, 0] = 1
    done = example.write().run("check", "case", "--run")
    assert advice in done.stdout + done.stderr
    measured = float(done.stdout.partition("observation's error (")[2].partition(",")[0])
    assert noise / 3 <= measured <= 3 * noise + 1e-6


def test_check_sees_rounding_that_swallows_every_change(example):
    example.settings["deriv_mode"] = 0
    example.before_model = "open('model.in', 'w').writelines(f'{name} {round(value)}\\n' for name, value in p.items())"
    result = example.write().run("check", "case", "--run")
    assert "no observation moves" in result.stderr
    assert "large enough" not in result.stdout


def test_a_plain_failure_is_not_called_a_signal():
    assert str(Exit(3)) == "ended with exit status 3"


def test_a_parameter_that_no_datum_sees_is_not_said_to_be_near_0():
    case = bgapest.build_case(np.arange(5.0), [3.0, 4.0], 0.1, 1.0, [1e6, 2], fit_thetas=False)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        estimate = bgapest.invert(case, lambda values: values[:2])
    np.testing.assert_allclose(estimate.values[:2], [3, 4], rtol=1e-4)


def test_a_dry_level_lets_the_search_go_past_a_well_that_dries(capsys):
    def model(values):
        shallow = 10 - values.mean()
        return np.append(10 - values, shallow if shallow > 9.9 else -1e30)

    def fit(**columns):
        blocks = {"observation_data": columns}
        case = bgapest.build_case(np.arange(3.0), [9, 9.1, 8.9, 11], [0.01] * 3 + [5], 0.05, [1, 2], blocks=blocks)
        with warnings.catch_warnings(action="ignore"):
            return bgapest.invert(case, model, method="robust", retries=0, progress=True).values

    assert fit(Site="a").max() < 0.2
    assert "Runs failed because the model had o4 dry" in capsys.readouterr().out
    np.testing.assert_allclose(fit(DryLevel=["none"] * 3 + ["9.9"]), [1, 0.9, 1.1], atol=0.01)
