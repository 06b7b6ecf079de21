"""Forecasts for a model that is not MODFLOW: a second control file, or a function."""

import shutil

import numpy as np
import pandas as pd
import pytest
from processes import counted, posix, start, wait_until
from support import Example

import bgapest

AT = "name,limit\nO2,3.5\no1,\n"


def with_scenario(example, name="wet"):
    """Estimate, draw samples, and write a scenario in a folder of its own, with a kernel that is twice the case's."""
    example.write().invert()
    example.run("sample", "case", "--count", 12, check=True)
    (example / "at.csv").write_text(AT)
    scenario = Example(example.folder.parent / name)
    scenario.kernel = 2 * example.kernel
    scenario.blocks["parameter_data"].reverse()
    return scenario


def forecast(example, *flags, check=True):
    done = example.run("forecast", "case", "--scenario", "../wet/case.bgp", "--at", "at.csv", *flags)
    assert not (check and done.returncode), done.stderr
    return done


def samples_of(example):
    return pd.read_csv(example / "case.samples.csv", index_col=0).to_numpy()


def test_the_table_is_the_kernels_and_no_run_is_repeated(example):
    base_starts = counted(example)
    scenario = with_scenario(example)
    starts = counted(scenario)
    before = {path: path.read_bytes() for path in scenario.write().folder.iterdir()}
    estimate_runs = base_starts()

    assert forecast(example, "--workers", 2).stderr == ""
    table = pd.read_csv(example / "case.forecast.csv")
    values = samples_of(example) @ scenario.kernel[[1, 0]].T
    assert list(table)[:10] == ["name", "time", "estimate", "mean", "sd", "q05", "q50", "q95", "p_above", "samples"]
    assert table["name"].tolist() == ["O2", "o1"]
    np.testing.assert_allclose(table["estimate"], scenario.kernel[[1, 0]] @ example.values()[0], rtol=1e-6)
    np.testing.assert_allclose(table["sd"], values.std(axis=0, ddof=1), rtol=1e-4)
    np.testing.assert_allclose(table[["q05", "q50", "q95"]].T, np.quantile(values, [0.05, 0.5, 0.95], axis=0), 1e-6)
    assert table["p_above"][0] == pytest.approx(np.mean(values[:, 0] > 3.5))
    assert np.isnan(table["p_above"][1])

    for _ in range(2):
        forecast(example, "--minus", "base")
    np.testing.assert_allclose(pd.read_csv(example / "case.forecast.csv")["mean"], values.mean(axis=0) / 2, rtol=1e-6)
    assert (starts(), base_starts() - estimate_runs) == (13, 12)
    assert {path: path.read_bytes() for path in scenario.folder.iterdir()} == before


def test_an_edited_scenario_is_run_again(example):
    scenario = with_scenario(example).write()
    forecast(example)
    first = pd.read_csv(example / "case.forecast.csv")["mean"]
    scenario.kernel *= 3
    scenario.write()
    forecast(example)
    np.testing.assert_allclose(pd.read_csv(example / "case.forecast.csv")["mean"], 3 * first, rtol=1e-6)


@posix
def test_a_kill_and_a_resume_give_the_same_file(example):
    scenario = with_scenario(example)
    starts = counted(scenario, 0.1)
    scenario.write()
    flags = ("--scenario", "../wet/case.bgp", "--at", "at.csv")
    process = start(example, *flags, "--workers", 3, command=["forecast"])
    wait_until(lambda: starts() >= 7)
    process.kill()
    process.communicate()
    assert not (example / "case.forecast.csv").exists()
    forecast(example, "--resume")
    resumed = (example / "case.forecast.csv").read_bytes()
    assert starts() <= 13 + 3
    assert not list(example.folder.parent.glob("*.worker*"))

    shutil.rmtree(example / "case.state" / "forecast")
    forecast(example, "--workers", 2)
    assert (example / "case.forecast.csv").read_bytes() == resumed


def test_failed_samples_are_counted_and_tried_again_on_a_resume(example):
    scenario = with_scenario(example)
    first = samples_of(example)[:, 0]
    limit = max(np.sort(first)[-4] + 1e-6, example.values()[0][0] + 1e-6)
    starts = counted(scenario)
    scenario.before_model += f"\nif p['p1'] > {limit}: sys.exit('the dam has burst')"
    scenario.write()
    failures = int((first > limit).sum())
    done = forecast(example, "--retries", 0)
    assert f"{failures} of the 12 samples failed" in done.stderr
    assert "the dam has burst" in done.stderr
    table = pd.read_csv(example / "case.forecast.csv")
    assert table[["samples", "failed", "dry"]].iloc[0].tolist() == [12 - failures, failures, 0]
    assert (pd.read_csv(example / "case.forecast.values.csv")["status"] == "failed").sum() == 2 * failures
    forecast(example, "--retries", 0, "--resume")
    assert starts() == 13 + failures


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (
            lambda one: (one / "at.csv").write_text("name\no77\n"),
            (),
            "at.csv line 2: ../wet/case.bgp has no observation",
        ),
        (lambda one: (one / "at.csv").write_text("name,limit\no1,high\n"), (), "at.csv line 2"),
        (lambda one: one.edit("case.bgp", "sig_0=0.001", "sig_0=0.002").invert(), (), "an earlier estimate"),
        (lambda one: (one / "case.forecast.csv").write_text("mine"), (), "is not a table that bgapest wrote"),
        (lambda one: None, ("--count", 50), "has only 12 samples"),
        (lambda one: None, ("--reliability", 0.9), "--reliability has no use without --largest"),
        (lambda one: None, ("--largest", "new"), "needs a case that was imported from MODFLOW 6"),
    ],
)
def test_bad_input_is_refused_before_any_run(example, change, flags, message):
    scenario = with_scenario(example)
    starts = counted(scenario)
    scenario.write()
    change(example)
    done = forecast(example, *flags, check=False)
    assert (done.returncode, starts()) == (2, 0)
    assert message in done.stderr


def test_a_scenario_with_other_parameters_is_refused(example):
    scenario = with_scenario(example)
    scenario["parameter_data"][0]["ParamName"] = scenario.names[-1] = "extra"
    scenario.write()
    done = forecast(example, check=False)
    assert done.returncode == 2
    assert "its parameters extra are not the case's" in done.stderr


def test_data_worth_for_a_scenario_is_the_closed_form(example):
    scenario = with_scenario(example)
    scenario.kernel = np.random.default_rng(5).random(example.kernel.shape)
    scenario.write()
    example.run("worth", "case", "--scenario", "../wet/case.bgp", "--at", "at.csv", check=True)
    table = pd.read_csv(example / "case.worth.csv").query("target == 'O2' and name == 'o3'")
    row = scenario.kernel[1]
    with_all, without = (example.closed_form(used=used)[1] for used in (slice(None), [0, 1, 3, 4, 5]))
    np.testing.assert_allclose(
        table[["sd_now", "sd"]].iloc[0], np.sqrt([row @ with_all @ row, row @ without @ row]), 1e-6
    )


def test_functions_as_scenarios_from_python(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kernel = np.random.default_rng(0).random((4, 9))
    case = bgapest.build_case(
        np.arange(9), kernel.sum(axis=1), [0.1, 0.1, 0.1, np.inf], 1.0, [0.3, 3], fit_thetas=False
    )

    def model(values):
        return kernel @ values

    def drought(values):
        return 0.25 * model(values)

    estimate = bgapest.invert(case, model)
    samples = bgapest.sample(estimate, count=30)
    at = pd.DataFrame({"name": ["o4"], "limit": [-3.0]})
    result = bgapest.forecast(estimate, [drought, model], at=at, minus="base", model=model, samples=samples)
    changes = -0.75 * samples.values @ kernel[3]
    assert result.table["scenario"].tolist() == ["drought", "model"]
    np.testing.assert_allclose(result.table["mean"], [changes.mean(), 0], atol=1e-12)
    np.testing.assert_allclose(result.values["value"][:30], changes)
    assert not list(tmp_path.iterdir())
    with pytest.raises(bgapest.InputError, match="pass the result of sample"):
        bgapest.forecast(estimate, drought)
