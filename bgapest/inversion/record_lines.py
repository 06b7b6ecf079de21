"""Sections that methods add to the end of the record."""

from collections.abc import Iterator, Sequence

import numpy as np

from bgapest.core.arrays import Array
from bgapest.inversion.chi_square import ChiSquare
from bgapest.inversion.problem import Problem


def structure_lines(problem: Problem, structure: Array, log_errors: Array) -> Iterator[str]:
    """The fitted structural parameters, if there are any."""
    free = problem.structure.free
    if len(free):
        names, values = [problem.structure.names[entry] for entry in free], structure[free]
        yield from _estimates("Structural parameters by restricted likelihood", names, values, values * log_errors)
        yield "    The fit adds -0.5 ln(theta) for each variance, slope or sig without a prior, to keep it from zero."


def drift_lines(problem: Problem, beta: Array, errors: Array) -> Iterator[str]:
    return _estimates("Means and drift coefficients", problem.drift.names, beta, errors)


def chi_square_lines(test: ChiSquare) -> Iterator[str]:
    yield from ("", " Chi-square test of the fit :-", f"    2 x total objective:{test.statistic:13.4E}")
    yield f"    Degrees of freedom: {test.freedom}"
    yield f"    Probability of a larger value:{test.tail:13.4E}"
    yield f"    {'Passed' if test.passed else 'Failed'} at the 5% level: {test.verdict}"


def active_bound_lines(problem: Problem, active_bounds: Array) -> Iterator[str]:
    if problem.bounds:
        yield from ("", f" Active bounds: {np.count_nonzero(active_bounds)}")
        for i in np.flatnonzero(active_bounds):
            side, bound = ("lower", problem.bounds.lower) if active_bounds[i] > 0 else ("upper", problem.bounds.upper)
            yield f"    {problem.names[i]:<12} {side} bound{bound[i]:16.7E}"


def _estimates(heading: str, names: Sequence[str], values: Array, errors: Array) -> Iterator[str]:
    width = max(map(len, names))
    yield from ("", f" {heading} :-", f"    {'':{width}}{'estimate':>16}{'standard error':>16}")
    for name, value, error in zip(names, values, errors):
        yield f"    {name:{width}}{value:16.6E}{f'{error:.4E}' if np.isfinite(error) else 'undetermined':>16}"
