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
# Of that, for the means. If each layer's were free, the best fit would lower some layers to let another vary less.
_SHARED_MEAN, _OWN_MEAN = 0.5, 0.05
_LENGTH = 0.2  # of the model's longer side
_THETA_SD = 0.5  # of a guess
_FITTED_FROM = 15  # sites with a measurement
_SNAPPED_FROM = 10_000  # cells in a layer
_MANY_CELLS = 50_000  # in a layer: from here on, products with the prior are slow unless they go by FFT
_FULL_COVARIANCE = 2000  # parameters


@dataclass(frozen=True)
class Layer:
    """One association: some parameters of one field."""

    rows: Indices
    group: str
    kind: str
    length: float
    description: str


def layers_of(layout: Layout, grids: list[Grid], parameters: Parameters) -> tuple[list[Layer], Array]:
    """The associations, and every parameter's (x, y)."""
    layers, nodes = [], layout["nodes"]
    points = np.zeros((len(nodes), 2))
    for field, stem in zip(layout.fields, parameters.stems):
        grid, own = grids[field.model], nodes[field.start : field.stop]
        points[field.start : field.stop] = grid.centres[grid.place(own)]
        length = float(
            f"{_LENGTH * np.ptp(grid.outlines[grid.place(np.flatnonzero(grid.active))], axis=(0, 1)).max():.3g}"
        )
        levels = np.zeros(len(own), int) if field.kind == "recharge" else grid.layer[own]
        for level in np.unique(levels).tolist():
            rows = field.start + np.flatnonzero(levels == level)
            points[rows] = _on_a_lattice(points[rows], grid.angle)
            what = f"a multiplier of the {field.kind} of {field.package}" if field.package else field.kind.upper()
            where = f", layer {level + 1}" * (
                field.kind != "recharge"
            ) + f" of {layout.models[field.model]['name']}" * (len(grids) > 1)
            group = stem + f"_layer{level + 1}" * (field.kind != "recharge")
            layers.append(Layer(rows, group, field.kind, length, f"{what}{where}: {len(rows)} cells"))
    return layers, points


def _on_a_lattice(points: Array, angle: float) -> Array:
    """Many uneven cells get their centres moved, by under half the smallest cell, so that products can go by FFT."""
    if len(points) < _SNAPPED_FROM or find_lattice(points):
        return points
    cos, sin = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    turn = np.array([[cos, -sin], [sin, cos]])
    local = (points - points[0]) @ turn
    for axis in local.T:
        gaps = np.diff(np.unique(axis))
        spacing = gaps[gaps > 1e-7 * np.ptp(axis)].min(initial=np.inf) * (1 - 1e-6)
        axis[:] = np.floor(axis / spacing + 0.5) * spacing if np.isfinite(spacing) else axis
    moved = local @ turn.T + points[0]
    return moved if find_lattice(moved) else points


def awkward_layers(layers: list[Layer], points: Array) -> list[str]:
    return [layer.group for layer in layers if len(layer.rows) > _MANY_CELLS and not find_lattice(points[layer.rows])]


def fits_structure(measurements: list[Measurement]) -> bool:
    return len({one.site for one in measurements if one.weight}) >= _FITTED_FROM


def control_text(
    layout: Layout,
    layers: list[Layer],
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
    settings |= {"theta_cov_form": 1} if fits_structure(measurements) else {}
    settings |= {"budget": budget} if budget else {"deriv_mode": 1, "jacobian_file": f"{name}.jco"}
    commands = {"Command": f"{PROGRAM} run {name}"} | ({} if budget else {"DerivCommand": f"{PROGRAM} jacobian {name}"})
    blocks = [keywords_block("algorithmic_cv", settings), *_prior_blocks(layers, large, fits_structure(measurements))]
    blocks += [
        keywords_block("model_command_lines", commands),
        table_block("model_input_files", {"TemplateFile": f"{name}.tpl", "ModInFile": f"{name}.values.txt"}),
        table_block("model_output_files", {"InstructionFile": f"{name}.ins", "ModOutFile": f"{name}.simulated.txt"}),
        *_observation_blocks(measurements),
        *_parameter_blocks(layout, layers, points, start),
    ]
    return "".join(f"# {' '.join(line.split())}".rstrip() + "\n" for line in head) + "\n" + "".join(blocks)


def template_text(layout: Layout) -> bytes:
    return b"ptf ~\n" + b"".join(b"~%-12s~\n" % name for name in layout["names"].tolist())


def instruction_text(layout: Layout) -> bytes:
    return b"pif ~\n" + b"".join(b"l1 !%s!\n" % name for name in layout["observations"].tolist())


def _prior_blocks(layers: list[Layer], large: bool, fitted: bool) -> Iterator[str]:
    labels, variances = {"BetaAssoc": np.arange(1, len(layers) + 1)}, [VARIANCES[layer.kind] for layer in layers]
    if large:
        yield table_block("Q_compression_cv", labels | {"Toep_flag": 0}, "Only the posterior's diagonal is written.")
    yield keywords_block("prior_mean_cv", {"prior_betas": 1, "beta_cov_form": 2})
    kinds = np.array([layer.kind for layer in layers])
    covariance = (_SHARED_MEAN * (kinds[:, None] == kinds) + _OWN_MEAN * np.eye(len(layers))) * variances
    means = {f"beta_cov_{number}": column.round(6) for number, column in enumerate(covariance, 1)}
    comment = "Each field is the simulation's own values (PriorMean) times exp(a mean + a correlated part).\n"
    comment += "The layers' means mostly move together. Raise the diagonal for a layer whose values you doubt."
    yield table_block("prior_mean_data", labels | {"Partrans": "log", "beta_0": 0} | means, comment)
    of_k = [layer.kind == "k" for layer in layers]
    columns = {"var_type": 2, "struct_par_opt": [int(fitted and one) for one in of_k]}
    columns["share_with"] = [of_k.index(True) + 1 if one else label for label, one in enumerate(of_k, 1)]
    comment = "Exponential variograms. The layers of K share one, which struct_par_opt=1 fits to the data."
    yield table_block("structural_parameter_cv", labels | columns, comment)
    thetas = {"theta_0_1": variances, "theta_0_2": [layer.length for layer in layers]}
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


def _parameter_blocks(layout: Layout, layers: list[Layer], points: Array, start: Array) -> Iterator[str]:
    yield table_block("parameter_groups", {"groupname": [layer.group for layer in layers]})
    yield keywords_block("parameter_cv", {"ndim": 2})
    labels, start = np.zeros(len(start), int), np.char.mod("%.8g", start)
    for label, layer in enumerate(layers):
        labels[layer.rows] = label
    columns = {"ParamName": layout["names"].astype(str), "StartValue": start, "PriorMean": start}
    columns |= {"GroupName": np.array([layer.group for layer in layers])[labels], "BetaAssoc": labels + 1}
    yield table_block(
        "parameter_data", columns | {f"x{axis + 1}": np.char.mod("%.13g", points[:, axis]) for axis in (0, 1)}
    )
