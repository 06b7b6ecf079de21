"""A sampler, a method and a variogram, each added to a copy of the package just as docs/architecture.md says."""

import os
import shutil

import numpy as np
import pytest
from manual import blocks
from support import ROOT

RECIPES = {name: text for name, _, text in blocks("docs/architecture.md") if name}


@pytest.fixture
def package(tmp_path, monkeypatch):
    copy = shutil.copytree(ROOT / "bgapest", tmp_path / "source" / "bgapest")
    monkeypatch.setenv("PYTHONPATH", str(copy.parent), prepend=os.pathsep)
    return copy


def add(package, path, row):
    """One new file, and one new row in the table beside it."""
    (package.parent / path).write_text(RECIPES[path])
    table = (package.parent / path).with_name("__init__.py")
    table.write_text(table.read_text().replace('",\n)\n', f'",\n    "{row}",\n)\n', 1))


def test_a_sampler(package, example):
    add(package, "bgapest/sampling/samplers/scaled.py", "scaled:Scaled")
    example.write().invert()
    assert "--spread" in example.run("sample", "--help").stdout
    assert "did you mean scaled" in example.run("sample", "case", "--method", "scaeld").stderr
    done = example.run("sample", "case", "--method", "scaled", "--spread", 3, "--count", 2000)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Spread: 3 x the posterior's" in (example / "case.samples.rec").read_text()
    values = np.loadtxt(example / "case.samples.csv", delimiter=",", skiprows=1)[:, 1:]
    np.testing.assert_allclose(values.std(axis=0), 3 * np.sqrt(np.diag(example.closed_form()[1])), rtol=0.06)


def test_a_method(package, example):
    add(package, "bgapest/inversion/methods/linear.py", "linear:Linear")
    assert example.write().run("case", "--method", "linear").returncode == 0
    np.testing.assert_allclose(example.values()[0], example.closed_form()[0], atol=1e-6)
    assert "has already finished" in example.run("case", "--resume").stdout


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
    assert (done.returncode, hint in done.stderr) == (2, True)
