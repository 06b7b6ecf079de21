"""Writes methane.bgp and footprints.npz for a made-up network of towers, and the true emissions in truth.txt.

The truth is an inventory times a random factor that is smooth in space and time. The east emits more than listed.
"""

import sys
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent))
from bgp_text import keywords, table  # noqa: E402

WEEKS = 24
TOWERS = 12
A_WEEK = 3  # readings at each tower
ERROR = 5.0  # ppb
CELL_AREA = 111.2**2  # km2 of one degree squared, at the equator

random = np.random.default_rng(1)
longitudes, latitudes = (axis.ravel() for axis in np.meshgrid(np.arange(2.5, 18), np.arange(44.5, 54)))
places = 111.2 * np.column_stack([longitudes * np.cos(np.radians(49)), latitudes])
is_east = longitudes > 10

basins = places[random.choice(len(places), 8, replace=False)]
inventory = 4 + 25 * np.exp(-cdist(places, basins, "sqeuclidean") / 120**2).sum(axis=1)  # kg/km2 a week
weeks = np.arange(WEEKS)
in_time = np.linalg.cholesky(np.exp(-np.abs(weeks[:, None] - weeks) / 6))
in_space = np.linalg.cholesky(np.exp(-cdist(places, places) / 300))
factors = np.exp(0.5 * in_time @ random.standard_normal((WEEKS, len(places))) @ in_space.T)
truth = (inventory * np.where(is_east, 1.5, 1.0) * factors).ravel()


def footprint(tower: np.ndarray, week: int) -> np.ndarray:
    """Return the ppb that each cell's emission adds to one reading. The air has come from upwind, over two weeks."""
    wind = random.normal([90, 20], 80)
    row = np.zeros((WEEKS, len(places)))
    for step, back in enumerate((0, 0, 1)):
        width = 70 + 50 * step
        plume = np.exp(-np.square(places - (tower - step * wind)).sum(axis=1) / width**2) * (70 / width) ** 2
        row[max(week - back, 0)] += np.where(plume > 0.01, 2 * plume, 0)
    return row.ravel()


towers = places[random.choice(len(places), TOWERS, replace=False)]
readings = [(tower, week, number) for tower in range(TOWERS) for week in range(WEEKS) for number in range(A_WEEK)]
footprints = sparse.csr_array(np.array([footprint(towers[tower], week) for tower, week, _ in readings]))
measured = footprints @ truth + ERROR * random.standard_normal(len(readings))

parameters = []
for week in range(WEEKS):
    for cell, listed in enumerate(inventory.tolist()):
        place = float(longitudes[cell]), float(latitudes[cell])
        total = f"{'east' if is_east[cell] else 'west'}_{'spring' if week < WEEKS / 2 else 'summer'}"
        kilotonnes = float(CELL_AREA * np.cos(np.radians(place[1])) / 1e6)
        parameters.append((f"c{cell + 1}_w{week + 1}", listed, "ch4", 1, *place, week, listed, total, kilotonnes))
observations = [
    (f"t{tower + 1}_{week + 1}_{number + 1}", value, "ch4", 1 / ERROR, f"t{tower + 1}", week + number / A_WEEK)
    for (tower, week, number), value in zip(readings, measured.tolist())
]
blocks = [
    keywords("algorithmic_cv", posterior_cov_flag=1, Q_compression_flag=1),
    table("Q_compression_cv", "BetaAssoc Toep_flag", [(1, 0)]),
    keywords("model_command_lines", MatrixFile="footprints.npz"),
    table("prior_mean_data", "BetaAssoc Partrans", [(1, "log")]),
    table("structural_parameter_cv", "BetaAssoc var_type struct_par_opt distance", [(1, 2, 1, "great_circle")]),
    table("structural_parameters_data", "BetaAssoc theta_0_1 theta_0_2 time_length", [(1, 0.5, 500.0, 3.0)]),
    keywords("epistemic_error_term", sig_0=1, sig_opt=0),
    keywords("parameter_cv", ndim=2),
    table("parameter_groups", "groupname", [("ch4",)]),
    table("observation_groups", "groupname", [("ch4",)]),
    table(
        "parameter_data",
        "ParamName StartValue GroupName BetaAssoc x1 x2 Time PriorMean total_1 TotalWeight",
        parameters,
    ),
    table("observation_data", "ObsName ObsValue GroupName Weight Site Time", observations),
]
(HERE / "methane.bgp").write_text("\n".join(blocks))
sparse.save_npz(HERE / "footprints.npz", footprints)
rows = [f"{row[-2]} {row[-1]:.7g} {row[1]:.7g} {value:.7g}\n" for row, value in zip(parameters, truth)]
(HERE / "truth.txt").write_text("".join(["total weight inventory truth\n", *rows]))
