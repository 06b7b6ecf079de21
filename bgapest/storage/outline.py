"""The facts about a run that are saved beside its state, so that the report need not read them from the record."""

import hashlib
from pathlib import Path
from typing import Any

from bgapest.case.description import Case
from bgapest.inversion.method import Method

SIG = "error variance (sig)"


def outline_of(case: Case) -> dict[str, Any]:
    """Each structural parameter's label and start value, and the number of unknown means and drift coefficients."""
    structure = {
        f"{name}, association {one.label}": float(value)
        for one in case.associations
        for name, value in zip(one.variogram.theta_names, one.thetas)
    }
    unknown = len(case.parameters.covariate_names) + (0 if case.mean_prior else len(case.associations))
    return {"structure": structure | {SIG: case.error.sig}, "unknown_means": unknown}


def ending_of(method: Method[Any], record: Path) -> dict[str, Any]:
    """How a run ended. The record's digest shows later whether another program has run the case since."""
    stop = method.stops[method.state.stop]
    return {
        "converged": stop.converged,
        "reason": stop.reason,
        "findings": method.findings(),
        "record_digest": record_digest(record),
    }


def record_digest(record: Path) -> str:
    return hashlib.sha256(record.read_bytes().replace(b"\r", b"")).hexdigest()[:24]
