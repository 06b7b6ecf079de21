"""What a released bgapest has stored opens in this one. The samples are never rewritten."""

import shutil

import numpy as np
import pytest
from support import DATA, Example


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

    stored, done = rows(), example.run("sample", "case", "--resume", "--max-runs", 99)
    assert "Samples kept: 10" in done.stdout
    assert stored <= rows()
    assert runs(example / "case.samples.runs.csv") == 2 * (1 + 2 + 5) - 12


def test_an_earlier_exports_file_is_known_as_ours(example):
    example.write().invert()
    (example / "case.export").mkdir()
    for name, stored in (".exported.json", "exported.json"), ("case.rei", "case.rei"):
        shutil.copy(DATA / "formats" / "export-1" / stored, example / "case.export" / name)
    assert example.run("export", "case").returncode == 0
