"""Sections that methods add to the end of the record."""

from collections.abc import Iterator, Sequence

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.structure import Structure
from bgapest.inversion.chi_square import ChiSquare
from bgapest.inversion.problem import Problem


def structure_lines(problem: Problem, structure: Structure, log_errors: Array) -> Iterator[str]:
    """List the fitted structural parameters, if there are any."""
    model = problem.structure
    if not model.free_thetas:
        return
    names = [one.name for one in model.free_thetas]
    values = np.array([one.shown(structure[one.name]) for one in model.free_thetas])
    pairs = zip(model.free, log_errors.tolist())
    errors = np.array([one.shown_error(structure[one.name], error) for one, error in pairs if not one.group])
    yield from _estimates("Structural parameters by restricted likelihood", names, values, errors)
    yield "    The fit adds a weak prior about the start value for each that has no prior, to keep it finite."


def held_lines(problem: Problem, structure: Structure) -> Iterator[str]:
    """List the held parameters of nested structures and of times, which bgaPEST 1.0's record has no place for."""
    held = [one for own in problem.prior.associations for one in own.further_parameters if not one.fitted]
    if held:
        yield ""
        yield " Further structural parameters, as held :-"
        yield from (f"    {one.name}:{structure[one.name]:16.6E}" for one in held)


def drift_lines(problem: Problem, beta: Array, errors: Array) -> Iterator[str]:
    """List the means and drift coefficients."""
    return _estimates("Means and drift coefficients", problem.drift.names, beta, errors)


def chi_square_lines(test: ChiSquare) -> Iterator[str]:
    """Give the chi-square test."""
    outcome = "Passed" if test.passed else "Failed"
    yield ""
    yield " Chi-square test of the fit :-"
    yield f"    2 x total objective:{test.statistic:13.4E}"
    yield f"    Degrees of freedom: {test.freedom}"
    yield f"    Probability of a larger value:{test.tail:13.4E}"
    yield f"    {outcome} at the 5% level: {test.verdict}"
    yield from (f"    {remark}" for remark in test.remarks)


def active_bound_lines(problem: Problem, active_bounds: Array) -> Iterator[str]:
    """List the parameters that lie on a bound, if the problem has bounds."""
    if not problem.bounds:
        return
    yield ""
    yield f" Active bounds: {np.count_nonzero(active_bounds)}"
    for i in np.flatnonzero(active_bounds):
        if active_bounds[i] > 0:
            yield f"    {problem.names[i]:<12} lower bound{problem.bounds.lower[i]:16.7E}"
        else:
            yield f"    {problem.names[i]:<12} upper bound{problem.bounds.upper[i]:16.7E}"


def _estimates(heading: str, names: Sequence[str], values: Array, errors: Array) -> Iterator[str]:
    width = max(map(len, names))
    yield ""
    yield f" {heading} :-"
    yield f"    {'':{width}}{'estimate':>16}{'standard error':>16}"
    for name, value, error in zip(names, values, errors):
        error_text = f"{error:.4E}" if np.isfinite(error) else "undetermined"
        yield f"    {name:{width}}{value:16.6E}{error_text:>16}"
