"""The control file, the template and the instructions of an imported simulation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from bgapest.case.writer import keywords_block, table_block
from bgapest.core.arrays import Array, Indices
from bgapest.modflow.command import PROGRAM
from bgapest.modflow.grid import Grid
from bgapest.modflow.layout import Layout
from bgapest.modflow.observed import Measurement
from bgapest.modflow.parameters import Parameters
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
    """The associations, and every parameter's x, y and layer."""
    units, nodes = [], layout["nodes"]
    points = np.zeros((len(nodes), 3))
    for field, stem, start in zip(layout.fields, parameters.stems, parameters.starts):
        grid, own = grids[field.model], nodes[field.start : field.stop]
        levels = np.ones(len(own), int) if field.kind == "recharge" else grid.layer[own] + 1
        points[field.start : field.stop] = np.column_stack([grid.centres[grid.place(own)], levels])
        width = np.ptp(grid.outlines[grid.place(np.flatnonzero(grid.active))], axis=(0, 1)).max()
        for stack in _stacks(levels, start) if field.kind == "k" else np.unique(levels)[:, None].tolist():
            rows = field.start + np.flatnonzero(np.isin(levels, stack))
            points[rows] = _on_a_lattice(points[rows], grid.angle)
            what = f"a multiplier of the {field.kind} of {field.package}" if field.package else field.kind.upper()
            span = f"layer {stack[0]}" if len(stack) == 1 else f"layers {stack[0]} to {stack[-1]}"
            where = f", {span}" * (field.kind != "recharge")
            where += f" of {layout.models[field.model]['name']}" * (len(grids) > 1)
            group = stem + f"_{span}".replace(" to ", "-").replace(" ", "") * (field.kind != "recharge")
            alike = ". They are alike, so neighbouring layers are correlated" * (len(stack) > 1)
            text = f"{what}{where}: {len(rows)} cells{alike}"
            units.append(Unit(rows, group, field.kind, float(f"{_LENGTH * width:.3g}"), text))
    return units, points


def _stacks(levels: Indices, values: Array) -> list[list[int]]:
    """Runs of neighbouring layers of a like K, as in one aquifer.

    Heads see only the sum of their transmissivities. If they were independent, the best fit would put all the flow and
    all the variation into one of them, and would end farther from the truth than it began.
    """
    stacks: list[list[int]] = []
    typical = {level: np.log(values[levels == level]).mean() for level in np.unique(levels).tolist()}
    for level, own in typical.items():
        joins = stacks and stacks[-1][-1] == level - 1 and abs(own - typical[stacks[-1][0]]) <= np.log(_ALIKE)
        stacks[-1].append(level) if joins else stacks.append([level])
    return stacks


def _on_a_lattice(points: Array, angle: float) -> Array:
    """Many uneven cells get their centres moved, by under half the smallest cell, so that products can go by FFT."""
    if len(points) < _SNAPPED_FROM or find_lattice(points):
        return points
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    turn = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    local = (points - points[0]) @ turn
    for axis in local.T[:2]:
        gaps = np.diff(np.unique(axis))
        spacing = gaps[gaps > 1e-7 * np.ptp(axis)].min(initial=np.inf) * (1 - 1e-6)
        axis[:] = np.floor(axis / spacing + 0.5) * spacing if np.isfinite(spacing) else axis
    moved = local @ turn.T + points[0]
    return moved if find_lattice(moved) else points


def awkward_units(units: list[Unit], points: Array) -> list[str]:
    return [unit.group for unit in units if len(unit.rows) > _MANY_CELLS and not find_lattice(points[unit.rows])]


def fits_structure(measurements: list[Measurement]) -> bool:
    return len({one.site for one in measurements if one.weight}) >= _FITTED_FROM


def control_text(
    layout: Layout,
    units: list[Unit],
    points: Array,
    start: Array,
    measurements: list[Measurement],
    budget: int,
    head: list[str],
) -> str:
    """A `budget` of 0 uses the adjoint. `head` is the comment at the top."""
    name, large = layout.name, len(start) > _FULL_COVARIANCE
    settings: dict[str, Any] = {
        "method": "robust",
        "phi_conv": 0.1,
        "posterior_cov_flag": 1,
        "Q_compression_flag": int(large),
    }
    settings["par_anisotropy"] = 1
    settings |= {"theta_cov_form": 1} if fits_structure(measurements) else {}
    settings |= {"budget": budget} if budget else {"deriv_mode": 1, "jacobian_file": f"{name}.jco"}
    commands = {"Command": f"{PROGRAM} run {name}"} | ({} if budget else {"DerivCommand": f"{PROGRAM} jacobian {name}"})
    blocks = [keywords_block("algorithmic_cv", settings), *_prior_blocks(units, large, fits_structure(measurements))]
    blocks += [
        keywords_block("model_command_lines", commands),
        table_block("model_input_files", {"TemplateFile": f"{name}.tpl", "ModInFile": f"{name}.values.txt"}),
        table_block("model_output_files", {"InstructionFile": f"{name}.ins", "ModOutFile": f"{name}.simulated.txt"}),
        *_observation_blocks(measurements),
        *_parameter_blocks(layout, units, points, start),
    ]
    return "".join(f"# {' '.join(line.split())}".rstrip() + "\n" for line in head) + "\n" + "".join(blocks)


def template_text(layout: Layout) -> bytes:
    return b"ptf ~\n" + b"".join(b"~%-12s~\n" % name for name in layout["names"].tolist())


def instruction_text(layout: Layout) -> bytes:
    return b"pif ~\n" + b"".join(b"l1 !%s!\n" % name for name in layout["observations"].tolist())


def _prior_blocks(units: list[Unit], large: bool, fitted: bool) -> Iterator[str]:
    labels, variances = {"BetaAssoc": np.arange(1, len(units) + 1)}, [VARIANCES[unit.kind] for unit in units]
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
    comment = "Each Weight is 1 / sd. If the sds are only relative, set sig_opt=1."
    yield keywords_block("epistemic_error_term", {"sig_0": 1, "sig_opt": 0}, comment)


def _or_none(values: list[float]) -> list[str]:
    return [repr(float(value)) if np.isfinite(value) else "none" for value in values]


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
    columns = {column: [getattr(one, name) for one in measurements] for column, name in attributes.items()}
    columns |= {f"x{axis + 1}": _or_none([one.point[axis] for one in measurements]) for axis in (0, 1)}
    yield table_block("observation_data", columns, "A row of Weight 0 is a forecast, and its ObsValue is not used.")


def _parameter_blocks(layout: Layout, units: list[Unit], points: Array, start: Array) -> Iterator[str]:
    yield table_block("parameter_groups", {"groupname": [unit.group for unit in units]})
    yield keywords_block("parameter_cv", {"ndim": 3})
    labels, start = np.zeros(len(start), int), np.char.mod("%.8g", start)
    for label, unit in enumerate(units):
        labels[unit.rows] = label
    columns = {"ParamName": layout["names"].astype(str), "StartValue": start, "PriorMean": start}
    columns |= {"GroupName": np.array([unit.group for unit in units])[labels], "BetaAssoc": labels + 1}
    yield table_block(
        "parameter_data", columns | {f"x{axis + 1}": np.char.mod("%.13g", points[:, axis]) for axis in range(3)}
    )
