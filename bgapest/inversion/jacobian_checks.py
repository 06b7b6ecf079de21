"""Signs that a Jacobian is not what the user takes it for. Each function gives the text of a warning, or nothing."""

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import listed
from bgapest.inversion.linearisation import Linearisation

_JUMP = 20  # times the step's own relative size, and an observation's error
_TINY_STEP = 1e-4  # of a prior sd
_FEW_UNITS = 3  # of the last digit


def dead_associations(linear: Linearisation) -> str:
    """Associations that no observation responds to, counted or not."""
    problem, alive = linear.problem, np.asarray(linear.jacobian.any(axis=0))
    dead = [
        f"association {problem.label(index)} (that of {problem.names[block.members[0]]})"
        for index, block in enumerate(problem.prior.blocks)
        if not alive[block.columns].any()
    ]
    if not dead:
        return ""
    return (
        f"no observation responds to {listed(dead)}, so only the prior informs it. Check that the model reads the "
        "files that its templates make, and that derinc or derinclb moves the printed digits"
    )


def lost_steps(linear: Linearisation, steps: Array, structure: Array) -> str:
    """Values so near 0 that their relative step moved nothing. `steps` is (m,), in estimation space."""
    problem = linear.problem
    tiny = np.abs(steps) < _TINY_STEP * np.sqrt(problem.prior.diagonal(structure))
    lost = np.flatnonzero(tiny & ~problem.transform.log & ~linear.jacobian.any(axis=0))
    if not len(lost):
        return ""
    names = listed([problem.names[i] for i in lost])
    return (
        f"no observation responds to the derivative step of {names}, whose value is near 0; set derinclb for its group"
    )


def jumps(linear: Linearisation, steps: Array, simulated: Array, sig: float) -> str:
    """A derivative run that moved an observation by more than its whole size, as a flag of the model's own would."""
    problem, (sizes, columns) = linear.problem, _largest_changes(linear, steps)
    used, usual = problem.observed.used, np.maximum(np.abs(simulated), np.abs(problem.observed.values))
    errors = sig**0.5 * problem.observed.relative_errors
    limit = np.maximum(usual[used] * np.maximum(1, _JUMP * np.abs(problem.derinc[columns[used]])), _JUMP * errors)
    for i in used[sizes[used] > limit][:1]:
        return (
            f"the derivative step of {problem.names[columns[i]]} moved observation {problem.observation(i)} by "
            f"{sizes[i]:.4g}, from {simulated[i]:.6g}. If the model wrote a flag or did not converge there, the "
            "Jacobian is wrong; if not, lower derinc"
        )
    return ""


def few_digits(linear: Linearisation, steps: Array, before: Array, after: Array) -> str:
    """Derivative runs that moved only the last digit. `after` is from values that are not round."""
    problem, sizes = linear.problem, _largest_changes(linear, steps)[0]
    moved = problem.observed.used[(before != after)[problem.observed.used]]
    units = np.minimum(last_digit(before[moved]), last_digit(after[moved]))
    coarse = np.flatnonzero(sizes[moved] <= (_FEW_UNITS + 0.5) * units)
    if 2 * len(coarse) <= len(moved):
        return ""
    names = listed([problem.observation(i) for i in moved[coarse]])
    return (
        f"the model prints too few digits: no derivative run moved {names} by more than {_FEW_UNITS} units of the last "
        f"digit ({units[coarse[0]]:g}), so the Jacobian is mostly rounding. Print more digits, or raise derinc"
    )


def last_digit(values: Array) -> Array:
    """The unit of each value's last decimal digit, or 0 if it has over 9 digits."""
    leading = np.floor(np.log10(np.where(values == 0, 1, np.abs(values))))
    result = np.zeros(len(values))
    for digits in range(9, 0, -1):
        unit = 10.0 ** np.clip(leading + 1 - digits, -300, 300)
        result = np.where(np.abs(values / unit - np.rint(values / unit)) < 1e-14 * 10**digits, unit, result)
    return result


def _largest_changes(linear: Linearisation, steps: Array) -> tuple[Array, np.ndarray]:
    """For each observation: the most that one derivative run moved it, and that run's parameter."""
    jacobian, rows = linear.jacobian, max(2**20 // len(steps), 1)
    columns = np.concatenate(
        [np.abs(jacobian[i : i + rows] * steps).argmax(axis=1) for i in range(0, len(jacobian), rows)]
    )
    return np.abs(jacobian[np.arange(len(jacobian)), columns] * steps[columns]), columns
