"""How much of the data's information is masked by what a Jacobian leaves out, and the warning if that is most of it."""

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.events import Finding
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.problem import Problem

_FAR_OFF = 10  # errors (RMS): residuals beyond this are no fit at all
_MOSTLY_MASKED = 0.1  # of the misfit is left, at most, once what is left out counts as error


def masked_share(problem: Problem, linear: Linearisation) -> float:
    """Give the share of the data's independent pieces of information that is lost to what is left out.

    `linear` counts that as error, and `problem` does not.
    """
    with_left_out = _information(linear)
    without = _information(Linearisation(problem, linear.jacobian, linear.structure))
    return max(1 - with_left_out / max(without, 1e-300), 0)


def masked_misfit(
    problem: Problem, linear: Linearisation, simulated: Array, setting: str, remedy: str
) -> list[Finding]:
    """Warn of large residuals that pass for the effect of what a small budget or rank (the `setting`) leaves out."""
    residuals = problem.errors.at(linear.structure).mean_square(simulated) ** 0.5
    if not residuals > _FAR_OFF:
        return []
    if linear.errors.mean_square(simulated) > _MOSTLY_MASKED * residuals**2:
        return []
    text = f"the {setting} is too small to fit the data: the residuals are {residuals:.3g} x their error"
    return [Finding(f"small {setting}", f"{text}; {remedy}")]


def _information(linear: Linearisation) -> float:
    """Give the degrees of freedom for signal: the number of independent things that the data tell of the field."""
    signals = np.maximum(np.linalg.eigvalsh(linear.gram()), 0)
    return float((signals / (signals + linear.errors.sig)).sum())
