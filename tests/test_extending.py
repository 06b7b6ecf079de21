"""Each recipe of docs/architecture.md works, when it is carried out on a copy of the package."""

import os
import re
import shutil

import numpy as np
import pytest
from manual import blocks
from scipy.optimize import minimize_scalar
from support import ROOT

RECIPES = {name: text for name, _, text in blocks("docs/architecture.md") if name}


@pytest.fixture
def package(tmp_path, monkeypatch):
    copy = shutil.copytree(ROOT / "bgapest", tmp_path / "source" / "bgapest")
    monkeypatch.setenv("PYTHONPATH", str(copy.parent), prepend=os.pathsep)
    return copy


def add(package, path, row):
    """Add one new file, and one new row in the table beside it."""
    (package.parent / path).write_text(RECIPES[path])
    table = (package.parent / path).with_name("__init__.py")
    before, end, after = table.read_text().partition("\n)")
    table.write_text(f'{before}\n    "{row}",{end}{after}')


def test_a_sampler(package, example):
    add(package, "bgapest/sampling/samplers/scaled.py", "scaled:Scaled")
    example.write().invert()
    assert "--spread" in example.run("sample", "--help").stdout
    assert "did you mean scaled" in example.run("sample", "case", "--method", "scaeld").stderr
    done = example.run("sample", "case", "--method", "scaled", "--spread", 3, "--count", 2000)
    assert done.returncode == 0
    assert done.stderr == ""
    assert "Spread: 3 x the posterior's" in (example / "case.samples.rec").read_text()
    values = np.loadtxt(example / "case.samples.csv", delimiter=",", skiprows=1)[:, 1:]
    np.testing.assert_allclose(values.std(axis=0), 3 * np.sqrt(np.diag(example.closed_form()[1])), rtol=0.06)


def test_a_method(package, example):
    add(package, "bgapest/inversion/methods/linear.py", "linear:Linear")
    assert example.write().run("case", "--method", "linear").returncode == 0
    np.testing.assert_allclose(example.values()[0], example.closed_form()[0], atol=1e-6)
    assert "has already finished" in example.run("case", "--resume").stdout


@pytest.mark.parametrize(
    ("path", "row", "flag", "of_errors", "of_prior"),
    [
        ("bgapest/inversion/errors/terms/group_offset.py", "group_offset:GroupOffset", "--offset-variance", 1, 0),
        ("bgapest/prior/terms/nugget.py", "nugget:AddedNugget", "--added-nugget", 0, 1),
    ],
)
def test_a_term_is_fitted_and_used(package, example, path, row, flag, of_errors, of_prior):
    add(package, path, row)
    example["prior_mean_cv"]["prior_betas"] = 1
    done = example.write().run("case", flag, 0.05)
    assert done.returncode == 0
    kernel = example.kernel
    count, size = kernel.shape
    data = example.observed - kernel.sum(axis=1)  # the prior mean is 1, with the variance 2

    def covariances(log):
        prior = example.prior_covariance() + 2 + of_prior * np.exp(log) * np.eye(size)
        errors = 0.001 * np.eye(count) + of_errors * np.exp(log)
        return prior, kernel @ prior @ kernel.T + errors

    def objective(log):
        _, total = covariances(log)
        weak_prior = ((log - np.log(0.05)) ** 4 + np.log(10) ** 4) ** 0.25
        return (np.linalg.slogdet(total)[1] + data @ np.linalg.solve(total, data)) / 2 + weak_prior

    best = minimize_scalar(objective, bounds=(-12, 4)).x
    fitted = re.search(r"(?:offsets|added nugget of beta association 1) +(\S+E\S+) ", example.record())[1]
    assert float(fitted) == pytest.approx(np.exp(best), rel=0.01)
    prior, total = covariances(np.log(float(fitted)))
    np.testing.assert_allclose(example.values()[0], 1 + prior @ kernel.T @ np.linalg.solve(total, data), atol=1e-5)


def test_a_variogram(package, example):
    (row,) = (text for _, _, text in blocks("docs/architecture.md") if text.startswith("Variogram("))
    table = package / "prior" / "variograms.py"
    table.write_text(table.read_text().replace("),\n)\n", f"),\n{row})\n", 1))
    example["structural_parameter_cv"][0]["var_type"] = 6
    assert example.write().run().returncode == 0
    distances = np.linalg.norm(example.points[:, None] - example.points, axis=2)
    np.testing.assert_allclose(example.values()[0], example.closed_form(0.3 / (1 + distances**2 / 4))[0], atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "block", "hint"),
    [
        (["case", "--method", "robsut"], {}, "did you mean robust?"),
        (["case"], {"algorithmic_cv": {"method": "clasic"}}, "did you mean classic?"),
        (["case", "--method", "pcga"], {}, "for pcga, set rank instead"),
        (["sample", "case", "--method", "gibs"], {}, "did you mean gibbs?"),
        (["sample", "case"], {"sampling_cv": {"method": "rejction"}}, "did you mean rejection?"),
    ],
)
def test_a_name_that_is_in_no_table_is_refused_with_the_nearest(example, arguments, block, hint):
    example.blocks |= block
    done = example.write().run(*arguments)
    assert done.returncode == 2
    assert hint in done.stderr
