"""What is said before an inversion and after it."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bgapest.case.description import Case
from bgapest.core.errors import listed, plural
from bgapest.core.events import Notice
from bgapest.inversion.errors.model import ErrorModel
from bgapest.inversion.errors.unfitted import unfitted_notices
from bgapest.inversion.method import MANY_RUNS, Cost, Method
from bgapest.inversion.methods import method_of
from bgapest.output.record import final_structure_lines, group_misfit_lines


def advance_notices(case: Case, cost: Cost, on_cluster: bool) -> Iterator[Notice]:
    """Give what is said before the first model run."""
    settings = case.settings
    count = cost.parallel_runs
    if settings.deriv_mode == 4 and not on_cluster:
        hint = "For a cluster, add --cluster htcondor --workers N (or slurm, pbs, sge, lsf), or --scheduler ADDRESS"
        yield Notice(f"deriv_mode=4: the derivative runs are made on this machine. {hint}")
    if not cost.budget and (usual := count * cost.usual_jacobians) >= MANY_RUNS:
        yield Notice(
            f"each Jacobian costs {count} model runs: about {usual} in all, and up to {count * cost.most_jacobians}. "
            "With --budget 300, the whole estimate takes 300"
        )
    if method_of(settings).own_jacobian and settings.deriv_mode == 1:
        yield Notice(f"with {method_of(settings).selected_by}, DerivCommand is not used")
    elif count and (settings.correction_runs or settings.check_jacobian):
        yield Notice("correction_runs and check_jacobian are not used, since they are for the model's own Jacobian")
    elif case.matrix is not None and (settings.correction_runs or settings.check_jacobian):
        yield Notice("correction_runs and check_jacobian are not used, since the model is a matrix")
    if case.unused_keywords:
        yield Notice(f"the {settings.method} method does not use {', '.join(case.unused_keywords)}")
    if case.categories or case.hard_data:
        yield Notice("the estimate does not use training_image or hard_data; only `bgapest sample` does", warning=True)
    for association in case.associations:
        if settings.rank > (size := len(association.members)):
            yield Notice(f"beta association {association.label} has {size} parameters, so its rank is lowered to that")


def error_notices(errors: ErrorModel) -> Iterator[Notice]:
    """Name the terms of the fitted errors that cannot be had. One that the user has set is a warning."""
    yield from unfitted_notices(errors)
    observed = errors.observed
    for term in errors.group_terms:
        for column in term.columns:
            for group, obstacle in term.obstacles.items():
                if observed.choice(column.name, group):
                    yield Notice(f"the {column.name} of {observed.group_name(group)} is not used: {obstacle}", True)


def ending_lines(case: Case, method: Method[Any]) -> Iterator[str]:
    """Give the end of the record."""
    state = method.state
    problem = method.problem
    if state.stop != "settled":
        yield from final_structure_lines(case, state.structure)
    shares = problem.errors.at(state.structure).misfit_shares(state.simulated)
    yield from group_misfit_lines(case, problem.observed.residuals(state.simulated), shares)
    yield from method.record_lines()
    for finding in method.findings():
        yield ""
        yield f" WARNING: {finding.text}"


def dry_lines(vetoes: Sequence[str], dry: Sequence[str]) -> Iterator[str]:
    """Name the observations whose flags have made runs fail, and the wells that the estimate leaves dry."""
    if vetoes:
        yield (
            f"Runs failed because the model had {listed(vetoes)} dry, which may have held the fit back. "
            "A column DryLevel in observation_data lets the search go on there."
        )
    if dry:
        yield f"The estimate leaves {listed(dry)} dry, though a water level was measured."


def closing_notices(
    method: Method[Any], runs: Mapping[str, int], failures: int, files: Sequence[Path], dry: Sequence[str] = ()
) -> Iterator[Notice]:
    """Give the summary of a finished estimate. `runs` counts the runs of each command."""
    state = method.state
    errors = method.problem.errors.at(state.structure)
    misfit = errors.misfit(state.simulated)
    spread = errors.mean_square(state.simulated) ** 0.5
    count = len(state.iterations)
    lines = [f"\nFinished after {plural(count, 'iteration')}: {method.stops[state.stop].reason}."]
    lines.append(f"Fit: misfit phi {misfit:.5g} at the estimate; the residuals are {spread:.3g} x their error (RMS).")
    lines += method.summary_lines()
    lines += dry
    yield from (Notice(finding.text, warning=True) for finding in method.findings())
    jacobians = ""
    if runs["DerivCommand"]:
        jacobians = f", and {runs['DerivCommand']} of DerivCommand"
    if method.problem.matrix is None:
        lines.append(f"Model runs: {runs['Command']}{jacobians}{f' ({failures} failed)' if failures else ''}.")
    else:
        lines.append("Model runs: none, since the model is a matrix.")
    if files:
        lines.append(f"Files: {', '.join(map(str, files))}, and a .bpp and .bre for each iteration.")
    yield Notice("\n".join(lines))
