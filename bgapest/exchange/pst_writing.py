"""A PEST control file, residuals and matrices at an estimate, in PEST's own units."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bgapest.case.description import Case
from bgapest.core.arrays import Array
from bgapest.core.errors import listed
from bgapest.core.no_data import flagged
from bgapest.exchange.inequalities import group_for
from bgapest.exchange.pest_terms import (
    UNKNOWN_MEAN,
    error_covariance,
    pest_bounds,
    pest_units,
    pest_weights,
    prior_covariance,
)
from bgapest.exchange.pestpp_model import file_name
from bgapest.inversion.problem import Problem
from bgapest.inversion.state import State, jacobian_of
from bgapest.pest.matrices import write_binary_matrix
from bgapest.text.names import Names

MAX_COVARIANCE = 5000  # parameters, or observations
_MOST_FORECASTS = 100  # that the user did not name
_AS_TEXT = 1000


def write_pest_files(
    folder: Path, stem: str, case: Case, problem: Problem, state: State, commands: list[str]
) -> Iterator[str]:
    """Write the PEST case into `folder`, which has the model's files already.

    Give notes on what differs from the estimate.
    """
    transform = problem.transform
    size = len(state.values)
    units = pest_units(problem, state)
    observations = case.observations.names
    write_binary_matrix(
        folder / f"{stem}.jco", jacobian_of(problem, state).rows(slice(None)) / units, observations, problem.names
    )
    options = {"base_jacobian": f"{stem}.jco"}
    if size <= MAX_COVARIANCE:
        options["parcov"] = _write_covariance(
            folder, f"{stem}.prior", prior_covariance(problem, state) * units * units[:, None], problem.names
        )
        if problem.drift.unknown.any():
            yield f"unknown means and drift get {UNKNOWN_MEAN:g} times the field's variance in the prior covariance"
    else:
        yield f"the prior covariance is left out, since it is written for at most {MAX_COVARIANCE} parameters"
    if state.left_out:
        yield "the Jacobian holds only the directions that were run; in PEST++ or pyemu its limits will be too narrow"
    if transform.power.any():
        yield "PEST has no power transform: those parameters are untransformed, with their prior linearised"
    errors = problem.errors.at(state.structure)
    weights = pest_weights(errors)
    if case.correlated_errors or errors.shares_errors().any():
        if case.correlated_errors or len(weights) <= MAX_COVARIANCE:
            options["obscov"] = _write_covariance(folder, f"{stem}.errors", error_covariance(errors), observations)
        else:
            yield f"the errors' correlations are left out, since they are written for at most {MAX_COVARIANCE} data"
    if problem.errors.is_fitted:
        yield "the weights are those of the fitted errors, and outliers have small ones"
    forecasts = case.observations.forecasts
    dry = flagged(state.simulated[forecasts])
    if dry.any():
        yield f"a dry cell or no data keeps {listed([observations[i] for i in forecasts[dry]])} from being a forecast"
        forecasts = forecasts[~dry]
    if len(forecasts) > _MOST_FORECASTS and not len(case.observations.named_forecasts):
        yield f"none of the {len(forecasts)} observations of weight 0 is a forecast; name some in the column Forecast"
    elif len(forecasts):
        options["forecasts"] = ",".join(observations[i] for i in forecasts)
    if not case.interface.templates.used.all():
        options["check_tplins"] = "false"  # or a parameter that is in no template stops PEST++
    pairs = [(case.observations.group_names[group], new) for (group, _), new in _group_names(case).items()]
    if renamed := [f"{new} is from {old}" for old, new in pairs if old != new]:
        yield f"PEST++ tells inequalities and regularisation by a group's name, so the group {listed(renamed)}"
    control = _control_lines(case, state, weights, options, commands, folder)
    (folder / f"{stem}.pst").write_text("\n".join([*control, ""]), "utf-8")
    rows = zip(observations.tolist(), _observation_groups(case), case.observations.values, state.simulated, weights)
    lines = [f" {name} {group} {y:.12g} {h:.12g} {y - h:.12g} {weight:.12g}" for name, group, y, h, weight in rows]
    head = [
        " MODEL OUTPUTS AT END OF OPTIMISATION ITERATION NO. 0:-",
        "",
        " Name Group Measured Modelled Residual Weight",
    ]
    (folder / f"{stem}.rei").write_text("\n".join([*head, *lines, ""]), "utf-8")


def _write_covariance(folder: Path, stem: str, matrix: Array, names: Names) -> str:
    if len(names) > _AS_TEXT:
        write_binary_matrix(folder / f"{stem}.jcb", matrix, names, names)
        return f"{stem}.jcb"
    with (folder / f"{stem}.cov").open("w", encoding="utf-8") as file:
        file.write(f"{len(names)} {len(names)} 1\n")
        for row in matrix.tolist():
            file.writelines(" ".join(f"{value:.16E}" for value in row[i : i + 8]) + "\n" for i in range(0, len(row), 8))
        file.write("\n".join(["* row and column names", *names.tolist(), ""]))
    return f"{stem}.cov"


def _group_names(case: Case) -> dict[tuple[int, float], str]:
    """Give the name that PEST++ is to have for each group's readings, and for each side of its inequalities."""
    observations = case.observations
    kinds = dict.fromkeys(zip(observations.group.tolist(), _sides(case).tolist()))
    empty = set(range(len(observations.group_names))) - {group for group, _ in kinds}
    every = sorted([*kinds, *((group, 0.0) for group in empty)])
    return {(group, side): group_for(observations.group_names[group], side) for group, side in every}


def _sides(case: Case) -> Array:
    if case.observations.sides is None:
        return np.zeros(len(case.observations.values))
    return case.observations.sides


def _observation_groups(case: Case) -> list[str]:
    names = _group_names(case)
    return [names[kind] for kind in zip(case.observations.group.tolist(), _sides(case).tolist())]


def _control_lines(
    case: Case, state: State, weights: Array, options: dict[str, str], commands: list[str], folder: Path
) -> Iterator[str]:
    parameters = case.parameters
    observations = case.observations
    interface = case.interface
    rows = case.listing or parameters
    derinc = dict(zip(map(str.lower, parameters.group_names.tolist()), parameters.derinc.tolist()))
    derinc = {group: derinc.get(group, 0.01) for group in map(str.lower, rows.group_names.tolist())}
    groups = dict.fromkeys(_group_names(case).values())
    yield "pcf"
    yield "* control data"
    yield "restart estimation"
    yield f"{len(rows.names)} {len(observations.names)} {len(derinc)} 0 {len(groups)}"
    yield f"{len(interface.template_files)} {len(interface.instruction_files)} {case.settings.precision} point 1 0 0"
    yield from ("10.0 -3.0 0.3 0.03 10", "10.0 10.0 0.001", "0.1", "0 0.005 4 4 0.005 4", "1 1 1", "* parameter groups")
    if parameters.derinclb is None:
        floors = []
    else:
        floors = parameters.derinclb.tolist()
    least = dict(zip(map(str.lower, parameters.group_names.tolist()), floors))
    yield from (
        f"{group} relative {abs(step)!r} {least.get(group, 0.0)!r} switch 2.0 parabolic"
        for group, step in derinc.items()
    )
    yield "* parameter data"
    yield from _parameter_lines(case, state.values)
    yield "* observation groups"
    yield from groups
    yield "* observation data"
    entries = zip(
        observations.names.tolist(), observations.values.tolist(), weights.tolist(), _observation_groups(case)
    )
    yield from (f"{name} {value!r} {weight!r} {group}" for name, value, weight, group in entries)
    yield "* model command line"
    yield from commands
    yield "* model input/output"
    pairs = zip(interface.template_files + interface.instruction_files, interface.input_files + interface.output_files)
    yield from (
        " ".join(('"{}"' if " " in name else "{}").format(file_name(name, folder)) for name in pair) for pair in pairs
    )
    yield from (f"++{name}({value})" for name, value in options.items())


def _parameter_lines(case: Case, values: Array) -> Iterator[str]:
    rows = case.listing or case.parameters
    listing = case.listing
    log = case.transform.log
    if case.bounds:
        lower = case.bounds.lower
        upper = case.bounds.upper
    else:
        lower, upper = np.outer([-np.inf, np.inf], np.ones(len(values)))
    kinds = np.where(log, "log", "none")
    scale = np.ones(len(values))
    offset = np.zeros(len(values))
    positive = case.transform.positive
    if listing:
        own = listing.estimated
        scale = listing.scale
        offset = listing.offset
        kinds = np.where(own, kinds[listing.source], np.where(listing.ratio == 0, "fixed", "tied"))
        lower = np.where(own, lower[listing.source], -np.inf)
        upper = np.where(own, upper[listing.source], np.inf)
        values = listing.expand(values)
        positive = own & positive[listing.source]
    kinds = np.where(lower == upper, "fixed", kinds)  # PEST++ refuses equal bounds
    is_held = lower == upper
    lower = np.where(is_held, -np.inf, lower)
    upper = np.where(is_held, np.inf, upper)
    lower, upper = pest_bounds(lower, upper, values, positive)
    columns = (kinds, np.where(kinds == "log", "factor", "relative"), values, lower, upper)
    groups = np.char.lower(rows.group_names.tolist())[rows.group]
    for entry in zip(rows.names.tolist(), *(column.tolist() for column in (*columns, groups, scale, offset))):
        yield " ".join(map(str, entry)) + " 1"
    if listing:
        for row in np.flatnonzero(kinds == "tied"):
            yield f"{rows.names[row]} {case.parameters.names[listing.source[row]]}"
