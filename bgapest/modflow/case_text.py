"""The control file, the template and the instructions of an imported simulation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bgapest.case.writer import comment_lines, keywords_block, numbers_or_none, table_block
from bgapest.core.arrays import Array, Indices
from bgapest.modflow.grid import Grid
from bgapest.modflow.layout import PROGRAM, Field, Layout
from bgapest.modflow.parameters import Parameters
from bgapest.modflow.table.measurement import Measurement
from bgapest.prior.lattice import find_lattice

# The starting variance of ln p within a field.
VARIANCES = {"k": 1.0, "k33": 1.0, "ss": 0.5, "sy": 0.1, "recharge": 0.1, "conductance": 0.5}
_MEAN = 0.5  # of that, for the variance of its mean
_ALIKE = 3.0  # a factor in K
_LAYER_SPACING = 0.7  # lengths, which makes the correlation between neighbouring layers a half
_LENGTH = 0.2  # of the model's longer side
_THETA_SD = 0.5  # of a guess
_FITTED_FROM = 15  # sites with a measurement
_SNAPPED_FROM = 10_000  # cells in a layer
_MANY_CELLS = 50_000  # in a layer: from here on, products with the prior are slow unless they go by FFT
_FULL_COVARIANCE = 2000  # parameters


@dataclass(frozen=True)
class Unit:
    """One association: one quantity in a layer, or in a stack of like layers."""

    rows: Indices
    group: str
    kind: str
    length: float
    description: str


def units_of(layout: Layout, grids: list[Grid], parameters: Parameters) -> tuple[list[Unit], Array]:
    """Choose the associations, and give them with every parameter's x, y and layer."""
    units = []
    nodes = layout["nodes"]
    points = np.zeros((len(nodes), 3))
    for field, stem, start in zip(layout.fields, parameters.stems, parameters.starts):
        grid = grids[field.model]
        own = nodes[field.start : field.stop]
        if field.kind == "recharge":
            levels = np.ones(len(own), int)
        else:
            levels = grid.layer[own] + 1
        points[field.start : field.stop] = np.column_stack([grid.centres[grid.place(own)], levels])
        width = np.ptp(grid.outlines[grid.place(np.flatnonzero(grid.active))], axis=(0, 1)).max()
        length = float(f"{_LENGTH * width:.3g}")
        if field.kind == "k":
            stacks = _stacks(levels, start)
        else:
            stacks = [[level] for level in np.unique(levels).tolist()]
        for stack in stacks:
            rows = field.start + np.flatnonzero(np.isin(levels, stack))
            points[rows] = _on_a_lattice(points[rows], grid.angle)
            group = stem
            if field.kind != "recharge":
                group += "_" + _span(stack).replace(" to ", "-").replace(" ", "")
            units.append(Unit(rows, group, field.kind, length, _description(layout, field, stack, len(rows))))
    return units, points


def _span(stack: list[int]) -> str:
    if len(stack) == 1:
        return f"layer {stack[0]}"
    return f"layers {stack[0]} to {stack[-1]}"


def _description(layout: Layout, field: Field, stack: list[int], cells: int) -> str:
    text = field.kind.upper()
    if field.package:
        text = f"a multiplier of the {field.kind} of {field.package}"
    if field.kind != "recharge":
        text += f", {_span(stack)}"
    if len(layout.models) > 1:
        text += f" of {layout.models[field.model]['name']}"
    text += f": {cells} cells"
    if len(stack) > 1:
        text += ". They are alike, so neighbouring layers are correlated"
    return text


def _stacks(levels: Indices, values: Array) -> list[list[int]]:
    """Find the runs of neighbouring layers of a like K, as in one aquifer.

    Heads see only the sum of their transmissivities. If they were independent, the best fit would put all the flow and
    all the variation into one of them, and would end farther from the truth than it began.
    """
    stacks: list[list[int]] = []
    typical = {level: np.log(values[levels == level]).mean() for level in np.unique(levels).tolist()}
    for level, own in typical.items():
        joins = stacks and stacks[-1][-1] == level - 1 and abs(own - typical[stacks[-1][0]]) <= np.log(_ALIKE)
        if joins:
            stacks[-1].append(level)
        else:
            stacks.append([level])
    return stacks


def _on_a_lattice(points: Array, angle: float) -> Array:
    """Move the centres of many uneven cells, by under half the smallest cell, so that products can go by FFT."""
    if len(points) < _SNAPPED_FROM or find_lattice(points):
        return points
    cos = np.cos(np.radians(angle))
    sin = np.sin(np.radians(angle))
    turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    local = (points - points[0]) @ turn
    for axis in local.T[:2]:
        gaps = np.diff(np.unique(axis))
        spacing = gaps[gaps > 1e-7 * np.ptp(axis)].min(initial=np.inf) * (1 - 1e-6)
        if np.isfinite(spacing):
            axis[:] = np.floor(axis / spacing + 0.5) * spacing
    moved = local @ turn.T + points[0]
    if find_lattice(moved):
        return moved
    return points


def awkward_units(units: list[Unit], points: Array) -> list[str]:
    """Name the associations whose cells are many and uneven, so that their products are slow."""
    return [unit.group for unit in units if len(unit.rows) > _MANY_CELLS and not find_lattice(points[unit.rows])]


def fits_structure(measurements: list[Measurement]) -> bool:
    """Whether there are enough sites to fit the variogram."""
    return len({one.site for one in measurements if one.weight}) >= _FITTED_FROM


def prior_lines(units: list[Unit], measurements: list[Measurement]) -> Iterator[str]:
    """Say what the import has chosen, for the screen and for the top of the control file."""
    counted = sum(bool(one.weight) for one in measurements)
    yield f"Observations: {counted}, and {len(measurements) - counted} forecasts."
    yield (
        "The prior is centred on the simulation's own values. Its variogram is exponential, with a length of "
        f"{units[0].length:g} and a variance of ln K of {VARIANCES['k']:g}."
    )
    kinds = {unit.kind for unit in units}
    if "k" in kinds and fits_structure(measurements):
        yield "Those two are fitted to the data."
    elif "k" in kinds:
        yield "Those two are held, since there are too few wells to fit them."
    if kinds == {"k"} and any(one.weight and one.kind == "flow" for one in measurements):
        yield "Only K is estimated. Flows often need more: --estimate adds recharge, conductance, storage or k33."


def control_text(
    layout: Layout,
    units: list[Unit],
    points: Array,
    start: Array,
    measurements: list[Measurement],
    budget: int,
    head: list[str],
) -> str:
    """Give the text of the control file. A `budget` of 0 uses the adjoint, and `head` is the comment at the top."""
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
    if budget:
        settings["budget"] = budget
    else:
        settings |= {"deriv_mode": 1, "jacobian_file": f"{name}.jco"}
        commands["DerivCommand"] = f"{PROGRAM} jacobian {name}"
    blocks = [keywords_block("algorithmic_cv", settings), *_prior_blocks(units, large, fits_structure(measurements))]
    blocks += [
        keywords_block("model_command_lines", commands),
        table_block("model_input_files", {"TemplateFile": f"{name}.tpl", "ModInFile": f"{name}.values.txt"}),
        table_block("model_output_files", {"InstructionFile": f"{name}.ins", "ModOutFile": f"{name}.simulated.txt"}),
        *_observation_blocks(measurements),
        *_parameter_blocks(layout, units, points, start),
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
    variances = [VARIANCES[unit.kind] for unit in units]
    if large:
        yield table_block("Q_compression_cv", labels | {"Toep_flag": 0}, "Only the posterior's diagonal is written.")
    yield keywords_block("prior_mean_cv", {"prior_betas": 1, "beta_cov_form": 1})
    means = {"Partrans": "log", "beta_0": 0, "beta_cov_1": [_MEAN * variance for variance in variances]}
    comment = "Each field is the simulation's own values (PriorMean) times exp(a mean + a correlated part)."
    yield table_block("prior_mean_data", labels | means, comment)
    spacing = {"vertical_ratio": [float(f"{(_LAYER_SPACING * unit.length) ** 2:.3g}") for unit in units]}
    comment = "x3 is the layer. Within a field, one layer's step counts as the root of vertical_ratio."
    yield table_block("parameter_anisotropy", labels | {"horiz_angle": 0, "horiz_ratio": 1} | spacing, comment)
    of_k = [unit.kind == "k" for unit in units]
    columns = {"var_type": 2, "struct_par_opt": [int(fitted and one) for one in of_k]}
    columns["share_with"] = [of_k.index(True) + 1 if one else label for label, one in enumerate(of_k, 1)]
    comment = "Exponential variograms. The fields of K share one, which struct_par_opt=1 fits to the data."
    yield table_block("structural_parameter_cv", labels | columns, comment)
    thetas = {"theta_0_1": variances, "theta_0_2": [unit.length for unit in units]}
    yield table_block("structural_parameters_data", labels | thetas, "Guesses: the variance of ln p, and a length.")
    if fitted:
        spreads = [float(f"{(_THETA_SD * theta) ** 2:.3g}") for pair in zip(*thetas.values()) for theta in pair]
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


def _parameter_blocks(layout: Layout, units: list[Unit], points: Array, start: Array) -> Iterator[str]:
    yield table_block("parameter_groups", {"groupname": [unit.group for unit in units]})
    yield keywords_block("parameter_cv", {"ndim": 3})
    labels = np.zeros(len(start), int)
    start = np.char.mod("%.10g", start)
    for label, unit in enumerate(units):
        labels[unit.rows] = label
    columns = {"ParamName": layout["names"].astype(str), "StartValue": start, "PriorMean": start}
    columns |= {"GroupName": np.array([unit.group for unit in units])[labels], "BetaAssoc": labels + 1}
    yield table_block(
        "parameter_data", columns | {f"x{axis + 1}": np.char.mod("%.13g", points[:, axis]) for axis in range(3)}
    )
