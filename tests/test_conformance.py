"""Against the files that bgaPEST 1.0 wrote."""

import runpy
import subprocess
import sys

import pytest
from support import BGAPEST, DATA, SHARED

CASES = sorted((DATA / "conformance" / "cases").iterdir())


def test_all_cases_are_present():
    assert len(CASES) == 20


@pytest.mark.parametrize("case", CASES, ids=lambda path: path.name)
def test_conformance(case):
    assert runpy.run_path(str(DATA / "conformance" / "check.py"))["check"](case, BGAPEST) is None


@pytest.mark.skipif(not SHARED.exists(), reason="the USGS examples are not part of the project")
def test_first_outer_iteration_of_a_published_case():
    command = [sys.executable, SHARED / "usgs" / "check.py", "--outer", "1", "3_layer/case2.bgp"]
    assert subprocess.run(command).returncode == 0
