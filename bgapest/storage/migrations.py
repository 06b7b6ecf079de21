"""Brings a saved state of an earlier format up to today's, in memory. Each step takes a header one format on."""

from typing import Any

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


def _from_1(header: Header) -> Header:
    old = header["values"]
    paths = _SAMPLER_1 if "chain_of" in old else _CLASSIC_1 | _ROBUST_1
    values = {paths.get(name, name): value for name, value in old.items()}
    if "history" in old:
        values["history"] = [
            {"record": "Refit" if "structure" in one else "Iteration", **one} for one in old["history"]
        ]
    if "obstacle" in old:  # only its words were saved
        text = old["obstacle"]
        kind = "failed run" if " failed" in text else "rounding" if "step is lost" in text else "unwritable step"
        values["ending.obstacle"] = {"record": "Finding", "kind": kind, "text": text} if text else None
    files = {"jacobian": header.get("jacobian"), "basis.vectors": header.get("basis")}
    large = {name: {"file": file} for name, file in files.items() if file}
    return {"format": 2, "about": header["about"], "values": values, "large": large}


_STEPS = {1: _from_1}


def migrated(header: Header) -> Header:
    """`header["values"]` must hold the small arrays too."""
    while header["format"] in _STEPS:
        header = _STEPS[header["format"]](header)
    return header
