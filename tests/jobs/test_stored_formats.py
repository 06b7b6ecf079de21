"""What a released bgapest has stored opens in this one. The samples are never rewritten."""

import json
import re
import shutil

import numpy as np
import pandas
import pytest
from processes import needs
from support import DATA, Example, bgapest

from bgapest.storage.forecasts import load_forecast


def restored(name, folder):
    example = Example(folder)
    shutil.copytree(DATA / "formats" / name, folder, dirs_exist_ok=True)
    shutil.copy(DATA / "conformance" / "model.py", folder)
    return example


def runs(path):
    return len(path.read_text().splitlines()) - 1


@pytest.mark.parametrize("name", ["state-1", "low-rank-1"])
def test_a_run_that_stopped_in_its_second_jacobian_resumes(tmp_path, name):
    example = restored(name, tmp_path)
    assert "iterations done: 1" in example.invert(resume=True)
    np.testing.assert_allclose(example.values()[0], example.closed_form()[0], atol=2e-6)
    if name == "state-1":  # another BLAS may round the low-rank directions otherwise, and so miss the journal
        assert runs(example / "case.runs.csv") == 9


def test_capped_chains_go_on(tmp_path):
    example = restored("samples-1", tmp_path)

    def rows():
        return {line.partition(",")[2] for line in (example / "case.samples.csv").read_text().splitlines()}

    stored = rows()
    done = example.run("sample", "case", "--resume", "--max-runs", 99)
    assert "Samples kept: 10" in done.stdout
    assert stored <= rows()
    assert runs(example / "case.samples.runs.csv") == 2 * (1 + 2 + 5) - 12


def test_an_earlier_exports_file_is_known_as_ours(example):
    example.write().invert()
    (example / "case.export").mkdir()
    for name, stored in (".exported.json", "exported.json"), ("case.rei", "case.rei"):
        shutil.copy(DATA / "formats" / "export-1" / stored, example / "case.export" / name)
    assert example.run("export", "case").returncode == 0


def starts(example):
    """Make the model note each of its starts from here on, and return a function that counts them."""
    model = example / "model.py"
    model.write_text("open('starts', 'a').write('.')\n" + model.read_text())
    (example / "starts").touch()
    return lambda: (example / "starts").stat().st_size


# The model runs of an unbroken job, those finished before the kill, and the job's command.
KILLED = {
    "classic-killed-1": (79, 19, ["case"]),
    "robust-killed-1": (40, 19, ["case"]),
    "isr-killed-1": (18, 13, ["sample", "case"]),
    "robust-killed-2": (40, 19, ["case"]),
}


@pytest.mark.parametrize("name", KILLED)
def test_a_killed_job_resumes_and_repeats_no_finished_run(tmp_path, name):
    example = restored(name, tmp_path)
    total, done, command = KILLED[name]
    count = starts(example)
    assert example.run(*command, "--resume").returncode == 0
    assert count() == total - done
    if name.startswith("robust"):  # its structure is fitted, and `expected` is from a fit that has since been mended
        unbroken = restored(name, tmp_path / "unbroken")
        assert unbroken.run("case", "--method", "robust").returncode == 0
        np.testing.assert_allclose(example.values(), unbroken.values())
    elif command == ["case"]:
        expected = np.loadtxt(example / "expected", skiprows=1, usecols=(3, 4, 5)).T
        np.testing.assert_allclose(example.values(), expected)
    else:
        found = np.loadtxt(example / "case.samples.csv", delimiter=",", skiprows=1)
        expected = np.loadtxt(example / "expected", delimiter=",", skiprows=1)
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("name", ["classic-finished-1", "rank-finished-1"])
def test_a_finished_run_needs_no_model_run(tmp_path, name):
    example = restored(name, tmp_path)
    count = starts(example)
    before = example.values()
    assert "has already finished" in example.run("case", "--resume").stdout
    assert (example.values() == before).all()
    for command in "sample", "report", "export":
        assert example.run(command, "case").returncode == 0
    assert count() == 0


def everything(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("arguments", [["case"], ["case", "--resume"], ["sample", "case"], ["report", "case"]])
def test_a_state_from_a_later_release_is_refused_and_left_as_it_is(example, arguments):
    example.write().invert()
    header = json.dumps({"format": 99, "release": "7.0"}).encode()
    np.savez(example / "case.state" / "state.npz", header=np.frombuffer(header, np.uint8))
    before = everything(example.folder)
    done = example.run(*arguments)
    assert done.returncode == 2
    assert "has format 99, from a later bgapest (7.0)" in done.stderr
    assert everything(example.folder) == before


def test_a_changed_byte_in_the_saved_jacobian_is_noticed(example):
    example.write().invert()
    (path,) = (example / "case.state").glob("jacobian-*.npy")
    data = bytearray(path.read_bytes())
    data[-20] ^= 1
    path.write_bytes(data)
    assert "the saved state is damaged" in example.run("sample", "case").stderr


def test_a_budget_run_that_was_killed_in_its_last_jacobian_resumes(tmp_path):
    example = restored("budget-killed-2", tmp_path)
    count = starts(example)
    assert example.run("case", "--resume").returncode == 0
    expected = np.loadtxt(example / "expected", skiprows=1, usecols=(3, 4, 5)).T
    np.testing.assert_allclose(example.values(), expected, rtol=1e-4)
    assert count() <= 30 - 12  # its first Jacobian and its trials are not made again


@needs("mf6")
@pytest.mark.parametrize("sample", ["modflow-1", "modflow-2"])
def test_an_imported_simulation_still_runs(tmp_path, sample):
    folder = shutil.copytree(DATA / "formats" / sample, tmp_path / "case")
    assert "The Jacobian agrees" in bgapest(folder, "check", "valley", "--jacobian").stdout
    assert bgapest(folder, "valley").returncode == 0
    found = np.loadtxt(folder / "valley.bre.fin", skiprows=1, usecols=2)
    expected = np.loadtxt(folder / "expected", skiprows=1, usecols=2)
    np.testing.assert_allclose(found, expected, rtol=1e-5)
    assert bgapest(folder, "export", "valley").returncode == 0


@needs("mf6")
def test_a_killed_calibration_of_an_imported_simulation_resumes(tmp_path):
    folder = shutil.copytree(DATA / "formats" / "modflow-1", tmp_path / "case")
    shutil.copytree(DATA / "formats" / "modflow-killed-2", folder, dirs_exist_ok=True)
    assert bgapest(folder, "valley", "--resume").returncode == 0
    assert runs(folder / "valley.runs.csv") == 7  # as for an unbroken job; 4 were made before the kill
    found = np.loadtxt(folder / "valley.bre.fin", skiprows=1, usecols=2)
    expected = np.loadtxt(folder / "expected", skiprows=1, usecols=2)
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def new_runs(example, *arguments):
    """Run a command, and return the MD5 of each model input. A sample's file `finished-runs` has those of its own."""
    model = example / "model.py"
    note = (
        "import hashlib\nprint(hashlib.md5(open('model.in').read().encode()).hexdigest(), file=open('inputs', 'a'))\n"
    )
    model.write_text(note + model.read_text())
    (example / "inputs").touch()
    assert example.run(*arguments).returncode == 0
    return (example / "inputs").read_text().split()


@pytest.mark.parametrize(
    ("name", "command", "most_runs"),
    [
        ("budget-killed-in-trials-2", ["case"], 40),
        ("budget-killed-3", ["case"], 40),
        ("rank-killed-2", ["case"], 60),
        ("rml-killed-2", ["sample", "case"], 10),
    ],
)
def test_a_killed_search_carries_on_and_repeats_no_input(tmp_path, name, command, most_runs):
    example = restored(name, tmp_path)
    finished = (example / "finished-runs").read_text().split()
    made = new_runs(example, *command, "--resume")
    assert 0 < len(made) <= most_runs - len(finished)
    assert not set(made[:-1]) & set(finished)  # the last may put the model's files back at the estimate


def test_a_finished_budget_keeps_its_results_and_takes_a_larger_budget(tmp_path):
    example = restored("budget-finished-2", tmp_path)
    finished = (example / "finished-runs").read_text().split()
    before = example.values()
    recorded = re.search(r"2 x total objective: +(\S+)", example.record())[1]
    assert example.run("report", "case").returncode == 0
    assert f"Twice the objective is {float(recorded):.4g}" in (example / "case.report.html").read_text("utf-8")
    assert "has already finished" in example.run("case", "--resume").stdout
    assert (example.values() == before).all()
    made = new_runs(example, "case", "--resume", "--budget", 70)
    assert 0 < len(made) <= 70 - len(finished)
    assert not set(made[:-1]) & set(finished)


def test_finished_rml_samples_need_no_model_run(tmp_path):
    example = restored("rml-finished-2", tmp_path)
    before = (example / "case.samples.csv").read_text()
    assert not new_runs(example, "sample", "case", "--resume")
    assert (example / "case.samples.csv").read_text() == before


def test_fitted_errors_and_the_folds_of_a_validation_need_no_model_run(tmp_path):
    example = restored("fitted-finished-4", tmp_path)
    names = "case.fitted-errors.csv", "case.validation.csv"
    stored = [pandas.read_csv(example / name) for name in names]
    assert new_runs(example, "case", "--resume") == []
    assert new_runs(example, "validate", "case", "--refit", "--folds", 2) == []
    for name, table in zip(names, stored):
        pandas.testing.assert_frame_equal(pandas.read_csv(example / name), table)


def test_the_estimate_of_a_sparse_matrix_opens(tmp_path):
    example = restored("matrix-finished-4", tmp_path)
    stored = pandas.read_csv(example / "case.totals.csv")
    assert example.run("case", "--resume").returncode == 0  # its other files are gone, and are written again
    pandas.testing.assert_frame_equal(pandas.read_csv(example / "case.totals.csv"), stored)
    assert "iteration" not in example.run("case", "--resume").stdout.partition("Finished")[0]


def test_a_forecast_is_reported_and_needs_no_model_run(tmp_path):
    example = restored("forecast-1", tmp_path)
    stored = pandas.read_csv(example / "case.forecast.csv")
    (outlook,) = load_forecast(example / "case.state/forecast/result.npz").outlooks
    np.testing.assert_allclose(outlook.values.mean(axis=0), stored["mean"])
    assert new_runs(example, "forecast", "case", "--at", "at.csv") == []
    pandas.testing.assert_frame_equal(pandas.read_csv(example / "case.forecast.csv"), stored)
