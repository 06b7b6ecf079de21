"""Brings a saved state of an earlier format up to today's, in memory. Each step takes a header one format on."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from bgapest.core.events import Refit
from bgapest.core.structure import Structure

Header = dict[str, Any]

# Format 1 had one flat list of fields for each kind of state.
_CLASSIC_1 = {
    "proposal": "proposal.estimate",
    "regularisation": "proposal.regularisation",
    "before_step": "proposal.simulated_before",
    "structure_converged": "fit.converged",
    "structural_objective": "fit.objective",
}
_ROBUST_1 = {
    "estimate": "point.estimate",
    "beta": "point.beta",
    "energies": "point.prior_terms",
    "sides": "point.active_bounds",
    "damping": "control.damping",
    "allowance": "control.limit_factor",
    "handed_over": "control.handed_over",
    "crawls": "control.slow_steps",
    "jacobians": "progress.jacobians",
    "age": "progress.steps_on_jacobian",
    "gain": "progress.predicted_gain",
    "refit_gain": "progress.refit_gain",
    "verdict": "ending.verdict",
    "obstacle": "ending.obstacle",
    "log_errors": "ending.log_structure_errors",
    "beta_errors": "ending.beta_errors",
    "basis_sizes": "basis.sizes",
    "basis_lengths": "basis.lengths",
    "shares": "basis.shares",
}
_SAMPLER_1 = {
    "runs": "runs.total",
    "failures": "runs.failed",
    "evaluated": "runs.evaluated",
    "capped": "runs.capped",
    "proposals": "proposals.made",
    "moves": "proposals.accepted",
    "outside": "proposals.outside_bounds",
    "above_maximum": "proposals.above_maximum",
    "walks": "walks.live",
    "fields": "walks.fields",
    "simulated": "walks.simulated",
    "started": "walks.started",
    "step_sizes": "walks.final_sizes",
}

# Format 2 had other words for these fields and phases, and its structural parameters had no names.
_FIELDS_2 = {
    "anchor": "offset",
    "spending.holds": "spending.was_linear",
    "soundings.fixed": "directions.drift_counts",
    "soundings.sources": "directions.seeds",
}
_PHASES_2 = {"prepare": "plan", "survey": "linearise", "descend": "approach"}
_NAMELESS = "#"  # with its position, stands for a structural parameter's name until the case gives that


def _from_1(header: Header) -> Header:
    old = header["values"]
    paths = _SAMPLER_1 if "chain_of" in old else _CLASSIC_1 | _ROBUST_1
    values = {paths.get(name, name): value for name, value in old.items()}
    if "history" in old:
        values["history"] = [_history_entry_from_1(entry) for entry in old["history"]]
    if "obstacle" in old:
        values["ending.obstacle"] = _obstacle_from_1(old["obstacle"])
    files = {"jacobian": header.get("jacobian"), "basis.vectors": header.get("basis")}
    large = {name: {"file": file} for name, file in files.items() if file}
    return {"format": 2, "about": header["about"], "values": values, "large": large}


def _history_entry_from_1(entry: dict[str, Any]) -> dict[str, Any]:
    if "structure" in entry:
        return {"record": "Refit", **entry}
    return {"record": "Iteration", **entry}


def _obstacle_from_1(text: str) -> dict[str, str] | None:
    """Tell an obstacle's kind from its words, which were all that format 1 saved."""
    if not text:
        return None
    kind = "unwritable step"
    if " failed" in text:
        kind = "failed run"
    elif "step is lost" in text:
        kind = "rounding"
    return {"record": "Finding", "kind": kind, "text": text}


def _from_2(header: Header) -> Header:
    if "structure" not in header["values"]:  # a sampler's state is as it was
        return header | {"format": 3}
    values = {}
    for name, value in header["values"].items():
        values[_FIELDS_2.get(name, name).replace("soundings.", "directions.")] = value
    values["phase"] = _PHASES_2.get(values["phase"], values["phase"])
    if values["phase"] == "linearise":  # format 2 cleared these counts after the Jacobian's runs, not before
        values["progress.steps_on_jacobian"] = 0
        values["progress.rounds_on_jacobian"] = 0
    values["structure"] = _by_position(values["structure"])
    for entry in values["history"]:
        if entry["record"] == "Refit":
            entry["structure"] = _by_position(entry["structure"])
    if "spending.spent" in values:  # a budget saved only where its steps began
        values["spending.base_values"] = values["values"]
        values["spending.base_simulated"] = values["simulated"]
    outline = header["about"].get("outline")
    if outline:
        starts = outline["structure"].items()
        outline["structure"] = {name.replace(", association", " of beta association"): start for name, start in starts}
    return header | {"format": 3, "values": values}


def _by_position(values: Iterable[float]) -> dict[str, float]:
    return {f"{_NAMELESS}{position}": float(value) for position, value in enumerate(values)}


def _from_3(header: Header) -> Header:
    """Format 4 adds the adjustments of fitted errors and inequalities, which no earlier state had."""
    return header | {"format": 4}


_STEPS = {1: _from_1, 2: _from_2, 3: _from_3}


def migrated(header: Header) -> Header:
    """Bring a header up to today's format. `header["values"]` must hold the small arrays too."""
    while header["format"] in _STEPS:
        header = _STEPS[header["format"]](header)
    return header


def with_structure_names(values: dict[str, Any], names: Sequence[str]) -> dict[str, Any]:
    """Finish the migration of an estimate's values: give its structural parameters the case's `names`, in order."""
    if f"{_NAMELESS}0" not in values["structure"]:
        return values

    def named(structure: Structure) -> Structure:
        return dict(zip(names, structure.values(), strict=True))

    history = []
    for entry in values["history"]:
        if isinstance(entry, Refit):
            entry = replace(entry, structure=named(entry.structure))
        history.append(entry)
    return values | {"structure": named(values["structure"]), "history": history}
