"""Fitted errors, inequalities and validation through the command line: files, resuming, the report and the export."""

import shutil

import numpy as np
import pandas
import pytest
from support import Example

import bgapest
from bgapest.jobs.estimate_files import EstimateOnDisk


def loggers(folder):
    """Return a case of 8 wells with 6 readings each. They have offsets, and o3 is a slip and o5 a non-detect."""
    example = Example(folder, count=48)
    site = np.arange(48) // 6
    values = example.observed + 0.3 * np.random.default_rng(0).standard_normal(8)[site]
    values[[2, 4]] += [2, 1]
    example.column("observation_data", "ObsValue", values.round(5))
    example.column("observation_data", "Site", [f"w{number}" for number in site])
    example.column("observation_data", "Time", np.arange(48) % 6)
    example.column("observation_data", "Inequality", np.where(np.arange(48) == 4, "less", "none"))
    del example.settings["it_max_bga"], example.settings["it_max_phi"]
    return example


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    example = loggers(tmp_path_factory.mktemp("done") / "work").write()
    return example, example.run("case", "--errors", "fitted")


@pytest.fixture
def finished(done, tmp_path):
    shutil.copytree(done[0].folder, tmp_path / "work")
    return loggers(tmp_path / "work")


def test_the_summary_the_record_and_the_tables_say_what_was_learnt(done):
    example, process = done
    assert process.returncode == 0
    assert process.stderr == ""
    for text in process.stdout, example.record():
        assert "sites' offsets 0.1" in text  # those that were drawn have an RMS of 0.2
        assert "48 readings are worth 8 independent ones" in text
        assert "Inequalities: 1; the estimate meets all" in text
    assert "Outliers, which have lost their pull: o3 (+" in process.stdout
    errors = pandas.read_csv(example / "case.fitted-errors.csv", index_col="group")
    assert errors.stated["Heads"] == pytest.approx(0.001**0.5)
    values = pandas.read_csv(example / "case.fitted-values.csv", index_col="name")
    words = (example / "case.post.cov").read_text().partition("*")[0].split()
    matrix = np.array(words[3:], float).reshape(12, 12)
    np.testing.assert_allclose(values.sd**2, np.diag(example.kernel @ matrix @ example.kernel.T), rtol=1e-3)


def test_validate_runs_no_model_and_the_report_shows_it(finished):
    runs = (finished / "case.runs.csv").read_bytes()
    (finished / "model.py").unlink()
    process = finished.run("validate", "case", "--by", "site")
    assert process.returncode == 0
    assert "Left out by site, in 8 folds." in process.stdout
    assert (finished / "case.runs.csv").read_bytes() == runs
    table = pandas.read_csv(finished / "case.validation.csv")
    pandas.testing.assert_frame_equal(table, bgapest.validate(bgapest.read_case(finished / "case.bgp")), rtol=1e-7)
    pytest.importorskip("matplotlib")
    assert finished.run("report", "case").returncode == 0
    page = (finished / "case.report.html").read_text("utf-8")
    for text in "Fitted errors", "<td>o3</td><td>Heads</td>", "Left out in 8 folds":
        assert text in page


def test_validate_keeps_a_file_of_the_user_s(finished):
    (finished / "case.validation.csv").write_text("mine")
    assert "move it away" in finished.run("validate", "case").stderr
    assert (finished / "case.validation.csv").read_text() == "mine"


def test_refits_leave_the_results_alone_and_are_not_made_twice(finished):
    results = finished.results()
    model_input = (finished / "model.in").read_bytes()
    assert finished.run("validate", "case", "--refit", "--folds", 2).returncode == 0
    table = (finished / "case.validation.csv").read_bytes()
    assert finished.results() == results
    assert (finished / "model.in").read_bytes() == model_input
    (finished / "model.py").unlink()
    assert finished.run("validate", "case", "--refit", "--folds", 2).returncode == 0
    assert (finished / "case.validation.csv").read_bytes() == table


def test_a_run_that_is_stopped_after_every_phase_gives_the_same_files(done, tmp_path, monkeypatch):
    example = loggers(tmp_path / "work").write()
    save = EstimateOnDisk.save
    phases = []

    def save_and_stop(files, state):
        save(files, state)
        phases.append(state.phase)
        if len(phases) % 2 == 0 and not state.stop:  # each job saves once at its start
            raise KeyboardInterrupt

    monkeypatch.setattr(EstimateOnDisk, "save", save_and_stop)
    for _ in range(100):
        try:
            bgapest.invert(bgapest.read_case(example / "case.bgp"), errors="fitted", resume=True)
        except KeyboardInterrupt:
            continue
        break
    assert phases.count("refit") > 2
    assert example.results() == done[0].results()


@pytest.mark.parametrize(
    ("old", "new", "named"), [(" w7 5 ", " w6 5 ", "Site, Time"), (" less", " greater", "the column Inequality")]
)
def test_an_edit_makes_the_estimate_stale(finished, old, new, named):
    assert named in finished.edit("case.bgp", old, new).run("validate", "case").stderr


def test_a_run_with_stated_errors_is_not_resumed_with_fitted_ones(example):
    example.settings["method"] = "robust"
    example.write().invert()
    process = example.run("case", "--resume", "--errors", "fitted")
    assert process.returncode == 2
    assert "errors=stated" in process.stderr


@pytest.mark.filterwarnings("ignore")
def test_the_export_carries_the_errors_and_the_inequality(finished, monkeypatch):
    pyemu = pytest.importorskip("pyemu")
    assert finished.run("export", "case").returncode == 0
    monkeypatch.chdir(finished / "case.export")
    pst = pyemu.Pst("case.pst")
    assert list(pst.less_than_obs_constraints) == ["o5"]
    errors = pandas.read_csv(finished / "case.fitted-errors.csv").iloc[0]
    assert 1 / pst.observation_data.weight["o1"] == pytest.approx(errors.total, rel=0.02)
    covariance = pyemu.Cov.from_ascii("case.errors.cov").to_dataframe()
    assert covariance.o3.o3 > 3
    assert covariance.o1.o2 == pytest.approx(errors.offset**2 + errors.shared**2, rel=0.02)

    assert finished.run("import", "case.export/case.pst", "--force").returncode == 0
    assert " less\n" in (finished / "case.export" / "case.bgp").read_text()


@pytest.mark.parametrize("prior_betas", [0, 1])
@pytest.mark.parametrize(("value", "said"), [(None, "within the prior's reach"), (400, "cannot reach o2 (400, where")])
def test_check_names_data_beyond_the_prior_s_reach(example, prior_betas, value, said):
    example["prior_mean_cv"]["prior_betas"] = prior_betas
    example["observation_data"][1]["ObsValue"] = value or example.observed[1]
    process = example.write().run("check", "case", "--run")
    assert said in (process.stderr if value else process.stdout)
    assert "o1" not in process.stderr
