"""What the robust method adds to the end of the record."""

from collections.abc import Iterator, Sequence

import numpy as np

from bgapest.inversion.findings import cautions, fit_test
from bgapest.inversion.methods.robust import RobustState
from bgapest.inversion.problem import Problem


def findings_lines(problem: Problem, state: RobustState, labels: Sequence[int]) -> Iterator[str]:
    """`labels` are the associations'."""
    yield from ("", f" Jacobians used: {state.jacobians}")
    if len(problem.structure.free):
        yield from _structure(problem, state)
    yield from _estimates("Means and drift coefficients", problem.drift.names, state.beta, state.beta_errors)
    test = fit_test(problem, state)
    yield from ("", " Chi-square test of the fit :-", f"    2 x total objective:{test.statistic:13.4E}")
    yield f"    Degrees of freedom: {test.freedom}"
    yield f"    Probability of a larger value:{test.tail:13.4E}"
    yield f"    {'Passed' if test.passed else 'Failed'} at the 5% level: {test.verdict}"
    if state.shares:
        yield from ("", " Share of the prior variance kept by the rank :-")
        for label, share, size in zip(labels, state.shares, state.basis_sizes):
            yield f"    Beta association {label}: {share:.1%}, with {size} directions"
    if problem.bounds:
        active = np.flatnonzero(state.sides)
        yield from ("", f" Active bounds: {len(active)}")
        for i in active:
            side, bound = ("lower", problem.bounds.lower) if state.sides[i] > 0 else ("upper", problem.bounds.upper)
            yield f"    {problem.names[i]:<12} {side} bound{bound[i]:16.7E}"
    for text in cautions(problem, state):
        yield from ("", f" WARNING: {text}")


def _structure(problem: Problem, state: RobustState) -> Iterator[str]:
    structure = problem.structure
    names, values = [structure.names[entry] for entry in structure.free], state.structure[structure.free]
    yield from _estimates("Structural parameters by restricted likelihood", names, values, values * state.log_errors)
    yield "    The fit adds -0.5 ln(theta) for each variance, slope or sig without a prior, to keep it from zero."


def _estimates(heading: str, names: Sequence[str], values: np.ndarray, errors: np.ndarray) -> Iterator[str]:
    width = max(map(len, names))
    yield from ("", f" {heading} :-", f"    {'':{width}}{'estimate':>16}{'standard error':>16}")
    for name, value, error in zip(names, values, errors):
        yield f"    {name:{width}}{value:16.6E}{f'{error:.4E}' if np.isfinite(error) else 'undetermined':>16}"
