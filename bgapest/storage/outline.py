"""The facts about a run that are saved beside its state, so that the report need not read them from the record."""

import hashlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

from bgapest.inversion.method import Method
from bgapest.inversion.problem import Problem


def outline_of(problem: Problem) -> dict[str, Any]:
    """Give each structural parameter's start value, and the number of unknown means and drift coefficients."""
    structure = problem.structure.without_groups(problem.structure.start)
    return {"structure": structure, "unknown_means": int(problem.drift.unknown.sum())}


def ending_of(method: Method[Any], record: Path) -> dict[str, Any]:
    """Say how a run ended. The record's digest shows later whether another program has run the case since."""
    stop = method.stops[method.state.stop]
    return {
        "converged": stop.converged,
        "reason": stop.reason,
        "findings": method.findings(),
        "fit_test": asdict(method.fit_test()),
        "record_digest": record_digest(record),
    }


def record_digest(record: Path) -> str:
    """Give a hash of the record that is the same on all systems."""
    return hashlib.sha256(record.read_bytes().replace(b"\r", b"")).hexdigest()[:24]
