"""The `.bpr` record. Nothing in it depends on the clock, the folder, the workers or resuming."""

import os
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from bgapest.case.description import Case
from bgapest.core.arrays import Array
from bgapest.core.events import Iteration, Refit
from bgapest.core.structure import SIG, Structure
from bgapest.output.record_header import header_lines, theta_lines
from bgapest.text.held_files import is_held
from bgapest.text.paths import replacing

_REQUESTED = "    ***STRUCTURAL PARAMETERS FOR WHICH OPTIMIZATION WAS REQUESTED***"


def write_record(case: Case, history: Iterable[Iteration | Refit], ending: Iterable[str] = ()) -> None:
    """Write the whole record afresh."""
    lines = chain(header_lines(case), *(_entry_lines(case, entry) for entry in history), ending)
    with replacing(case.output("bpr"), durable=True) as file:
        file.write(_encoded(lines))


def extend_record(case: Case, entry: Iteration | Refit) -> None:
    """Add an entry in place, so that `tail -f` follows it.

    It is written afresh at the end, so a torn end does no harm.
    """
    try:
        with case.output("bpr").open("ab") as file:
            file.write(_encoded(_entry_lines(case, entry)))
    except OSError as error:
        if not is_held(error, case.output("bpr")):
            raise


def _encoded(lines: Iterable[str]) -> bytes:
    return "".join(line + os.linesep for line in lines).encode(errors="replace")


def _entry_lines(case: Case, entry: Iteration | Refit) -> Iterator[str]:
    if isinstance(entry, Refit):
        yield ""
        yield _REQUESTED
        yield from _structure_lines(case, entry.structure, final=False)
        yield from ("", _REQUESTED) if entry.converged else ()
        return
    yield ""
    yield ""
    yield " " + "*" * 35
    yield f"    Outer Iteration Number:{entry.outer:11}"
    yield f"    Inner Iteration Number:{entry.inner:11}"
    yield ""
    for label, phi in ("Total", entry.total), ("Misfit", entry.misfit), ("Regularization", entry.regularisation):
        yield f"{label:>27} PHI :{phi:13.4E}"
    yield ""
    for what, suffix in ("parameter", "bpp"), ("residual", "bre"):
        yield f"        For current {what} values see file :- {case.name}.{suffix}.{entry.outer}_{entry.inner}"


def _structure_lines(case: Case, structure: Structure, final: bool) -> Iterator[str]:
    when = "Final" if final else "Current"
    for association in case.associations:
        if final or any(association.estimated):
            yield f"    {when} Structural Parameters for Beta Association: {association.label:4}"
            yield f"        Variogram type: {association.variogram.name}"
            yield from theta_lines(association, [structure[name] for name in association.theta_names])
    if final or case.error.estimated:
        label = "Final sigma" if final else "sigma"
        yield "    Epistemic Uncertainty :-"
        yield f"        {label} (epistemic) ={structure[SIG]:14.6E}"


def final_structure_lines(case: Case, structure: Structure) -> list[str]:
    """Give the record's list of the final structural parameters."""
    return ["", "    ***FINAL STRUCTURAL PARAMETERS***", *_structure_lines(case, structure, final=True)]


def group_misfit_lines(case: Case, residuals: Array, shares: Array) -> Iterator[str]:
    """Give the record's table of the misfit by group. `shares` has each observation's part of the misfit."""
    observations = case.observations
    counted = observations.weights > 0
    residuals = residuals[counted]
    group = observations.group[counted]
    width = max(16, int(observations.group_names.lengths.max()))
    yield ""
    yield " Final misfit by observation group :-"
    yield f"    {'Group':<{width}}{'Counted':>9}{'Misfit':>14}{'RMS residual':>14}"
    for index, name in enumerate(observations.group_names.tolist()):
        own = residuals[group == index]
        with np.errstate(over="ignore"):
            misfit = shares[counted][group == index].sum()
            if len(own):
                spread = f"{np.sqrt(np.square(own).mean()):14.4E}"
            else:
                spread = f"{'-':>14}"
        yield f"    {name:<{width}}{len(own):9}{misfit:14.4E}{spread}"
