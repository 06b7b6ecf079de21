"""Writes strip.bgp, with a year of made-up logger readings, and the true transmissivities in truth.txt.

The loggers are good to 5 mm. But each well's datum is a little off, each logger drifts, and two readings are slips.
"""

import sys
from pathlib import Path

import numpy as np
from strip import CELLS, WEEKS, WELLS, WIDTH, heads

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent))
from bgp_text import keywords, model_files, table  # noqa: E402

random = np.random.default_rng(1)
x = WIDTH * (np.arange(CELLS) + 0.5)
weeks = np.arange(1, WEEKS + 1)
truth = 300 * np.exp(np.linalg.cholesky(0.7 * np.exp(-np.abs(x[:, None] - x) / 400)) @ random.standard_normal(CELLS))

memory = np.linalg.cholesky(np.exp(-np.abs(weeks[:, None] - weeks) / 8))
readings = np.array(heads(truth.tolist())) + 0.005 * random.standard_normal((len(WELLS), WEEKS))
readings += 0.05 * random.standard_normal((len(WELLS), 1))
readings += 0.02 * random.standard_normal((len(WELLS), WEEKS)) @ memory.T
readings[2, 19] += 0.9
readings[7, 40] -= 0.5

parameters = [(f"t{cell + 1}", 300.0, "transmissivity", 1, x[cell]) for cell in range(CELLS)]
observations = []
for well, (cell, series) in enumerate(zip(WELLS, readings), 1):
    for week, head in zip(weeks, series):
        observations.append((f"w{well}_{week}", round(head, 3), "loggers", 200, f"w{well}", week, x[cell]))
blocks = [
    keywords("algorithmic_cv", method="robust", posterior_cov_flag=1),
    table("prior_mean_data", "BetaAssoc Partrans", [(1, "log")]),
    table("structural_parameter_cv", "BetaAssoc var_type struct_par_opt", [(1, 2, 0)]),
    table("structural_parameters_data", "BetaAssoc theta_0_1 theta_0_2", [(1, 0.7, 400)]),
    keywords("epistemic_error_term", sig_0=1, sig_opt=0),
    keywords("parameter_cv", ndim=1),
    keywords("parameter_groups", groupname="transmissivity", derinc=0.001),
    table("parameter_data", "ParamName StartValue GroupName BetaAssoc x1", parameters),
    keywords("observation_groups", groupname="loggers"),
    table("observation_data", "ObsName ObsValue GroupName Weight Site Time x1", observations),
    keywords("model_command_lines", Command='"python strip.py"'),
    *model_files(HERE, [row[0] for row in parameters], [row[0] for row in observations]),
]
(HERE / "strip.bgp").write_text("".join(blocks))
np.savetxt(HERE / "truth.txt", truth)
