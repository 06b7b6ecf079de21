"""The files that a sampling job writes."""

import math
import os
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path

import numpy as np

from bgapest.inversion.problem import Problem
from bgapest.output.ensembles import RowFile, write_columns, write_ensemble
from bgapest.sampling.catalogue import SAMPLERS, Schedule, heeds
from bgapest.sampling.summary import Summary
from bgapest.text.names import Names
from bgapest.text.paths import replacing

SUFFIXES = ("csv", "bin", "stats.csv", "obs.csv", "fit.csv", "rec", "runs.csv")


def sample_file(stem: Path, suffix: str) -> Path:
    return stem.with_name(f"{stem.name}.{suffix}")


def write_samples(
    stem: Path, summary: Summary, problem: Problem, values: RowFile, simulated: tuple[Names, RowFile] | None
) -> list[Path]:
    """The ensemble itself comes last, so that it stands only beside a whole set."""
    tally, written = summary.tally, []

    def path(suffix: str) -> Path:
        written.append(sample_file(stem, suffix))
        return written[-1]

    write_columns(path("stats.csv"), {"name": problem.names.tolist()}, summary.columns)
    if simulated:
        names, rows = simulated
        write_ensemble(path("obs.csv"), names, rows, tally.filled)
        errors = [problem.observed.rmse(rows.get(slot)) for slot in tally.filled]
        labels = {"real_name": tally.filled.astype(str), "chain": (tally.chain_of[tally.filled] + 1).astype(str)}
        write_columns(
            path("fit.csv"),
            {k: v.tolist() for k, v in labels.items()},
            {"misfit": np.array(summary.misfits), "rmse": np.array(errors)},
        )
    with replacing(path("rec"), durable=True) as file:
        file.write("".join(line + os.linesep for line in record_lines(summary)).encode())
    write_ensemble(path("bin" if summary.settings.format == "binary" else "csv"), problem.names, values, tally.filled)
    return written[::-1]


def headline(summary: Summary) -> Iterator[str]:
    def shown(value: float) -> str:
        return "unknown" if math.isnan(value) else f"{value:.5g}"

    settings, tally = summary.settings, summary.tally
    yield f"Sampler: {settings.method}"
    yield f"Seed: {settings.seed}"
    yield f"Samples kept: {len(tally.filled)}"
    if SAMPLERS[settings.method].kind == "chain":
        schedule = Schedule.of(settings)
        yield f"Chains: {schedule.chains}, each with a burn-in of {schedule.burn_in} steps, thinned by {schedule.thin}"
    yield f"Model runs: {tally.runs}"
    yield f"Failed model runs: {tally.failures}"
    if misfits := [misfit for misfit in summary.misfits if not math.isnan(misfit)]:
        yield f"Misfit phi of the samples (median): {np.median(misfits):.5g}"
    if tally.outside:
        yield f"Proposals outside the bounds: {tally.outside}"
    yield f"Acceptance rate: {summary.acceptance:.4g}"
    if settings.tune and tally.step_sizes:
        sizes = ", ".join(f"{size:.4g}" for size in tally.step_sizes)
        yield f"Tuned {'pcn_step' if settings.method == 'pcn' else 'phi'}: {sizes}"
    yield f"Effective sample size (least of any parameter): {shown(summary.worst('ess'))}"
    yield f"Split R-hat (largest of any parameter): {shown(summary.worst('rhat'))}"


def record_lines(summary: Summary) -> Iterator[str]:
    yield from ("bgapest sampling record", "", *headline(summary), "")
    yield from (f"WARNING: {text}" for text in (*summary.notes, *summary.cautions()))
    yield from ("", "Settings:")
    for name, value in asdict(summary.settings).items():
        if value is not None and heeds(summary.settings.method, name):
            yield f"  {name}={value}"
