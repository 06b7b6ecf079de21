"""What a finished robust run says about its own trustworthiness."""

from dataclasses import dataclass

from bgapest.inversion.methods.pcga import ENOUGH
from bgapest.inversion.methods.robust import RobustState
from bgapest.inversion.problem import Problem
from bgapest.inversion.reml import LONGEST, length_spans

_VAGUE = 1.0  # a standard error in the log: the 95% range spans a factor of 50


@dataclass(frozen=True)
class ChiSquare:
    """Twice the objective against its degrees of freedom. `tail` is the chance of a larger value."""

    statistic: float
    freedom: int
    tail: float

    @property
    def passed(self) -> bool:
        return 0.025 <= self.tail <= 0.975 or self.freedom < 1

    @property
    def verdict(self) -> str:
        if self.freedom < 1:
            return "there are too few observations to test the fit"
        if self.passed:
            return "the fit agrees with the stated errors and the prior"
        if self.tail < 0.5:
            return "the fit is worse than the stated errors and the prior allow"
        return "the fit is closer than the stated errors and the prior would suggest"


def chi_square(objective: float, observations: int, unknown_means: int) -> ChiSquare:
    from scipy.special import chdtrc

    freedom = observations - unknown_means
    return ChiSquare(2 * objective, freedom, float(chdtrc(max(freedom, 1), max(2 * objective, 0))))


def fit_test(problem: Problem, state: RobustState) -> ChiSquare:
    return chi_square(state.iterations[-1].total, len(problem.observed.used), int(problem.drift.unknown.sum()))


def cautions(problem: Problem, state: RobustState) -> list[str]:
    found = []
    if state.stop == "stalled":
        cause = state.obstacle or "the Jacobian may be inexact, or the model may print too few digits"
        found.append(
            f"the search stalled with a predicted gain of {state.gain:.3g} in phi still out of reach ({cause}). "
            "The best estimate so far is written"
            + "; if the model cannot take some values, give the parameters bounds"
            * (" failed" in state.obstacle)
        )
    elif state.stop == "limit":
        found.append("it_max_jacobians was reached. The best estimate so far is written; raise the limit and --resume")
    if state.obstacle and state.stop != "stalled":
        found.append(state.obstacle)
    entries = zip(problem.structure.free, state.log_errors)
    if vague := [problem.structure.names[entry] for entry, error in entries if error > _VAGUE]:
        found.append(f"the data barely determine the {', the '.join(vague)}; hold such a value, or give it a prior")
    for entry, span in zip(problem.structure.free, length_spans(problem)):
        if state.structure[entry] >= 0.999 * LONGEST * span > 0:
            name = problem.structure.names[entry]
            found.append(f"the {name} is at its limit, {LONGEST:g} times the extent; try var_type 1 (linear)")
    if min(state.shares, default=1) < ENOUGH:
        found.append(
            f"the rank is too small: it keeps only {min(state.shares):.0%} of an association's variance; raise it"
        )
    return found
