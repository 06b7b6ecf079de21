"""What is said before an inversion and after it."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bgapest.case.description import Case
from bgapest.core.events import Notice
from bgapest.inversion.driver import Driver
from bgapest.inversion.findings import cautions, fit_test
from bgapest.inversion.methods.robust import RobustState
from bgapest.output.record import final_structure_lines, group_misfit_lines
from bgapest.output.record_findings import findings_lines

_MANY = 1000  # parameters to difference


def most_jacobians(case: Case) -> int:
    settings = case.settings
    if settings.method == "robust":
        return settings.it_max_jacobians
    return settings.it_max_phi * (settings.it_max_bga if case.estimates_structure else 1)


def runs_per_iteration(case: Case) -> tuple[int, int, bool]:
    """The runs for differences, which can go side by side; the others, roughly; and whether DerivCommand runs."""
    settings = case.settings
    singles = 1 + (settings.it_max_linesearch + 2) * settings.linesearch * (settings.method == "classic")
    if settings.rank:
        drift = 1 + len(case.parameters.covariate_names)
        return sum(min(settings.rank + drift, len(one.members)) for one in case.associations), singles, False
    adjoint = settings.deriv_mode == 1
    return 0 if adjoint else int(case.interface.templates.used.sum()), singles, adjoint


def advance_notices(case: Case, on_cluster: bool) -> Iterator[Notice]:
    settings, count = case.settings, len(case.parameters.names)
    if settings.deriv_mode == 4 and not on_cluster:
        hint = "For a cluster, add --cluster htcondor --workers N (or slurm, pbs, sge, lsf), or --scheduler ADDRESS"
        yield Notice(f"deriv_mode=4: the derivative runs are made on this machine. {hint}")
    if settings.deriv_mode != 1 and not settings.rank and count >= _MANY:
        yield Notice(
            f"differencing {count} parameters costs {count} model runs for each Jacobian, and up to "
            f"{count * most_jacobians(case)} in all. With --rank 40, one takes about {41 * len(case.associations)}"
        )
    if case.categories or case.hard_data:
        yield Notice("the estimate does not use training_image or hard_data; only `bgapest sample` does", warning=True)
    for association in case.associations:
        if settings.rank > (size := len(association.members)):
            yield Notice(f"beta association {association.label} has {size} parameters, so its rank is lowered to that")


def ending_lines(case: Case, driver: Driver[Any]) -> Iterator[str]:
    """The end of the record."""
    state, problem = driver.state, driver.problem
    if state.stop != "settled":
        yield from final_structure_lines(case, state.structure)
    shares = problem.observed.misfit_shares(state.simulated, state.structure[-1])
    yield from group_misfit_lines(case, state.simulated, shares)
    if isinstance(state, RobustState):
        yield from findings_lines(problem, state, [association.label for association in case.associations])


def closing_notices(
    driver: Driver[Any], runs: Mapping[str, int], failures: int, files: Sequence[Path]
) -> Iterator[Notice]:
    """`runs` counts by command."""
    state, observed = driver.state, driver.problem.observed
    misfit, count = observed.misfit(state.simulated, state.structure[-1]), len(state.iterations)
    spread = (2 * misfit / len(observed.used)) ** 0.5
    lines = [f"\nFinished after {count} iteration{'s' * (count > 1)}: {driver.stops[state.stop]}."]
    lines.append(f"Fit: misfit phi {misfit:.5g} at the estimate; the residuals are {spread:.3g} x their error (RMS).")
    if isinstance(state, RobustState):
        yield from (Notice(text, warning=True) for text in cautions(driver.problem, state))
        test = fit_test(driver.problem, state)
        lines.append(f"Chi-square {test.statistic:.4g} for {test.freedom} degrees of freedom: {test.verdict}.")
    jacobians = f", and {runs['DerivCommand']} of DerivCommand" if runs["DerivCommand"] else ""
    lines.append(f"Model runs: {runs['Command']}{jacobians}{f' ({failures} failed)' if failures else ''}.")
    if files:
        lines.append(f"Files: {', '.join(map(str, files))}, and a .bpp and .bre for each iteration.")
    yield Notice("\n".join(lines))
