"""The control file, the template and the instructions of an imported simulation."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bgapest.case.writer import comment_lines, keywords_block, numbers_or_none, table_block
from bgapest.core.arrays import Array
from bgapest.modflow.associations import Unit
from bgapest.modflow.layout import PROGRAM, Layout
from bgapest.modflow.table.measurement import Measurement

_LAYER_SPACING = 0.7  # lengths, which makes the correlation between neighbouring layers a half
_THETA_SD = 0.5  # of a guess
_FITTED_FROM = 15  # sites with a measurement
_FULL_COVARIANCE = 2000  # parameters
_NUGGET = 0
_EXPONENTIAL = 2


def fits_structure(measurements: list[Measurement]) -> bool:
    """Whether there are enough sites to fit the variogram."""
    return len({one.site for one in measurements if one.weight}) >= _FITTED_FROM


def prior_lines(units: list[Unit], measurements: list[Measurement]) -> Iterator[str]:
    """Say what the import has chosen, for the screen and for the top of the control file."""
    counted = sum(bool(one.weight) for one in measurements)
    yield f"Observations: {counted}, and {len(measurements) - counted} forecasts."
    yield (
        "The prior is centred on the simulation's own values. Its variogram is exponential, with a length of "
        f"{units[0].length:g} and a variance of ln K of {units[0].variance:g}."
    )
    kinds = {unit.kind.name for unit in units}
    if "k" in kinds and fits_structure(measurements):
        yield "Those two are fitted to the data."
    elif "k" in kinds:
        yield "Those two are held, since there are too few wells to fit them."
    if kinds == {"k"} and any(one.weight and one.kind == "flow" for one in measurements):
        yield "Only K is estimated. Flows often need more: --estimate adds recharge, a streambed and others."


def control_text(
    layout: Layout,
    units: list[Unit],
    points: Array,
    start: Array,
    lower: Array,
    measurements: list[Measurement],
    method: dict[str, int],
    head: list[str],
) -> str:
    """Give the text of the control file.

    `lower` has the bounds, or NaN. `method` has further settings; with no budget among them, the adjoint is used.
    `head` is the comment at the top.
    """
    name = layout.name
    large = len(start) > _FULL_COVARIANCE
    settings: dict[str, Any] = {
        "method": "robust",
        "errors": "fitted",
        "phi_conv": 0.1,
        "posterior_cov_flag": 1,
        "Q_compression_flag": int(large),
        "par_anisotropy": 1,
    }
    if fits_structure(measurements):
        settings["theta_cov_form"] = 1
    commands = {"Command": f"{PROGRAM} run {name}"}
    if "budget" not in method:
        settings |= {"deriv_mode": 1, "jacobian_file": f"{name}.jco"}
        commands["DerivCommand"] = f"{PROGRAM} jacobian {name}"
    settings |= method
    blocks = [keywords_block("algorithmic_cv", settings), *_prior_blocks(units, large, fits_structure(measurements))]
    blocks += [
        keywords_block("model_command_lines", commands),
        table_block("model_input_files", {"TemplateFile": f"{name}.tpl", "ModInFile": f"{name}.values.txt"}),
        table_block("model_output_files", {"InstructionFile": f"{name}.ins", "ModOutFile": f"{name}.simulated.txt"}),
        *_observation_blocks(measurements),
        *_parameter_blocks(layout, units, points, start, lower),
    ]
    return comment_lines(head) + "".join(blocks)


def template_text(layout: Layout) -> bytes:
    """Give the template, which has a line for each parameter."""
    return b"ptf ~\n" + b"".join(b"~%-12s~\n" % name for name in layout["names"].tolist())


def instruction_text(layout: Layout) -> bytes:
    """Give the instruction file, which has a line for each observation."""
    return b"pif ~\n" + b"".join(b"l1 !%s!\n" % name for name in layout["observations"].tolist())


def _prior_blocks(units: list[Unit], large: bool, fitted: bool) -> Iterator[str]:
    labels = {"BetaAssoc": np.arange(1, len(units) + 1)}
    if large:
        yield table_block("Q_compression_cv", labels | {"Toep_flag": 0}, "Only the posterior's diagonal is written.")
    yield keywords_block("prior_mean_cv", {"prior_betas": 1, "beta_cov_form": 1})
    transforms = ["log" if unit.kind.is_logged else "none" for unit in units]
    means = {"Partrans": transforms, "beta_0": 0, "beta_cov_1": [unit.mean_variance for unit in units]}
    comment = "Each field is the simulation's own values (PriorMean) times exp(a mean + a correlated part)."
    yield table_block("prior_mean_data", labels | means, comment)
    spacing = {"vertical_ratio": [float(f"{(_LAYER_SPACING * unit.length) ** 2:.3g}") for unit in units]}
    comment = "x3 is the layer. Within a field, one layer's step counts as the root of vertical_ratio."
    yield table_block("parameter_anisotropy", labels | {"horiz_angle": 0, "horiz_ratio": 1} | spacing, comment)
    shares = [unit.kind.name == "k" and not unit.zone for unit in units]
    columns = {
        "var_type": [_NUGGET if unit.kind.is_independent else _EXPONENTIAL for unit in units],
        "struct_par_opt": [int(fitted and unit.kind.name == "k") for unit in units],
        "share_with": [shares.index(True) + 1 if one else label for label, one in enumerate(shares, 1)],
    }
    comment = "Exponential variograms (2), which struct_par_opt=1 fits to the data. The layers' fields of K share one."
    yield table_block("structural_parameter_cv", labels | columns, comment)
    lengths = [-1 if unit.kind.is_independent else unit.length for unit in units]
    thetas = {"theta_0_1": [unit.variance for unit in units], "theta_0_2": lengths}
    in_time = {}
    if any(unit.kind.is_in_time for unit in units):
        in_time = {"time_length": numbers_or_none([unit.time_length for unit in units])}
    yield table_block(
        "structural_parameters_data", labels | thetas | in_time, "Guesses: the variance of ln p, and a length."
    )
    if fitted:
        guesses = [theta for pair in zip(*thetas.values()) for theta in pair if theta > 0]
        spreads = [float(f"{(_THETA_SD * theta) ** 2:.3g}") for theta in guesses]
        comment = "The prior variance of each theta above, in order. Heads alone say little about them."
        yield table_block("structural_parameters_cov", {"theta_cov_1": spreads}, comment)
    comment = "Each Weight is 1 / sd. With errors=fitted, that is the floor of the errors."
    yield keywords_block("epistemic_error_term", {"sig_0": 1, "sig_opt": 0}, comment)


def _observation_blocks(measurements: list[Measurement]) -> Iterator[str]:
    yield table_block("observation_groups", {"groupname": list(dict.fromkeys(one.group for one in measurements))})
    attributes = {
        "ObsName": "name",
        "ObsValue": "value",
        "GroupName": "group",
        "Weight": "weight",
        "Site": "site",
        "Time": "time",
    }
    if any(one.inequality != "none" for one in measurements):
        attributes["Inequality"] = "inequality"
    columns = {column: [getattr(one, name) for one in measurements] for column, name in attributes.items()}
    columns |= {f"x{axis + 1}": numbers_or_none([one.point[axis] for one in measurements]) for axis in (0, 1)}
    yield table_block("observation_data", columns, "A row of Weight 0 is a forecast, and its ObsValue is not used.")


def _parameter_blocks(layout: Layout, units: list[Unit], points: Array, start: Array, lower: Array) -> Iterator[str]:
    groups: dict[str, Any] = {"groupname": [unit.group for unit in units]}
    if not all(unit.kind.is_logged for unit in units):  # a step in proportion to a value of 0 would be none
        groups["derinclb"] = [0.0 if unit.kind.is_logged else 0.01 for unit in units]
    yield table_block("parameter_groups", groups)
    yield keywords_block("parameter_cv", {"ndim": 3})
    labels = np.zeros(len(start), int)
    start = np.char.mod("%.10g", start)
    for label, unit in enumerate(units):
        labels[unit.rows] = label
    columns: dict[str, Any] = {"ParamName": layout["names"].astype(str), "StartValue": start, "PriorMean": start}
    columns |= {"GroupName": np.array([unit.group for unit in units])[labels], "BetaAssoc": labels + 1}
    times = np.full(len(start), np.inf)
    for unit in (unit for unit in units if unit.times is not None):
        times[unit.rows] = unit.times
    if np.isfinite(times).any():
        columns["Time"] = numbers_or_none(times.tolist())
    if not np.isnan(lower).all():
        columns["LowerBound"] = numbers_or_none(lower.round(6).tolist())
    yield table_block(
        "parameter_data", columns | {f"x{axis + 1}": np.char.mod("%.13g", points[:, axis]) for axis in range(3)}
    )
