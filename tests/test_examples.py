import re
import runpy
import subprocess
import sys

import numpy as np
from support import ROOT, bgapest, copy_example


def test_aquifer(tmp_path):
    folder = copy_example("aquifer", tmp_path)
    assert bgapest(folder, "aquifer.bgp").returncode == 0
    report = subprocess.check_output([sys.executable, "compare.py"], cwd=folder, text=True)
    error, uniform, inside = map(float, re.findall(r": ([\d.]+)", report))
    assert error < 0.7 * uniform
    assert inside >= 85


def test_aquifer_adjoint_matches_differences():
    flow, random = runpy.run_path(str(ROOT / "examples" / "aquifer" / "flow.py")), np.random.default_rng(0)
    k, step = np.exp(2 + random.standard_normal(384)), 1e-4 * random.standard_normal(384)
    change = (flow["solve"](k + step)[1] - flow["solve"](k - step)[1])[:, flow["WELLS"]].ravel() / 2
    np.testing.assert_allclose(flow["jacobian"](k) @ step, change, atol=1e-6 * np.abs(change).max())
