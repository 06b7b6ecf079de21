"""Imports run one way: the table in docs/architecture.md."""

import ast
import subprocess
import sys

import pytest
from support import ROOT

MAY_IMPORT = {
    "core": "",
    "text": "core",
    "pest": "core text",
    "prior": "core",
    "case": "core text pest prior inversion sampling",
    "model": "core text pest",
    "inversion": "core text prior",
    "sampling": "core prior inversion",
    "forecasting": "core",
    "output": "core text prior case inversion sampling forecasting",
    "report": "core text prior case inversion sampling forecasting",
    "exchange": "core text pest prior case inversion",
    "modflow": "core text pest prior case forecasting",
    "storage": "core text case model inversion modflow forecasting",
    "jobs": "core text pest prior case model inversion sampling storage output report exchange modflow forecasting",
    "api": "core text prior case model inversion sampling output exchange jobs",
    "cli": "core case inversion sampling output jobs",
}
NUMERICS = ("prior", "inversion", "sampling", "forecasting")


def imports(layer):
    for path in (ROOT / "bgapest" / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_every_folder_has_a_place():
    assert {path.parent.name for path in ROOT.glob("bgapest/*/__init__.py")} == set(MAY_IMPORT)


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_direction(layer):
    used = {name.split(".")[1] for name in imports(layer) if name.startswith("bgapest.")}
    assert used - {layer, "__version__"} <= set(MAY_IMPORT[layer].split())


@pytest.mark.parametrize("layer", NUMERICS)
def test_numerics_see_no_file_process_or_terminal(layer):
    assert not {name.split(".")[0] for name in imports(layer)} & {"os", "sys", "pathlib", "subprocess", "click", "tqdm"}


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("bgapest.cli", {"scipy", "numpy.random", "pandas", "pyemu"}),
        ("bgapest.jobs.estimate", {"scipy.sparse", "pandas", "pyemu", "bgapest.jobs.forecast"}),
    ],
)
def test_a_start_loads_nothing_heavy(module, heavy):
    code = f"import sys, numpy; before = set(sys.modules); import {module}; print(*set(sys.modules) - before)"
    assert not heavy & set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
