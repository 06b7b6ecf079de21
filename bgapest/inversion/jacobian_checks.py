"""Signs that a Jacobian is not what the user takes it for. Each function gives the text of a warning, or nothing."""

import numpy as np

from bgapest.core.arrays import Array, Indices, first_true
from bgapest.core.errors import listed
from bgapest.inversion.linearisation import Linearisation

_JUMP = 20  # times the step's own relative size, and an observation's error: no smooth model responds so much
_TINY_STEP = 1e-4  # of a prior sd: a tenth of what the usual derinc gives for a value of that size
_SMALL_SHARE = 0.01  # of the association's largest step: a vague prior alone does not make a value near 0
_FEW_UNITS = 3  # of the last digit: a difference of so few is a third rounding
_MOST_DIGITS = 9  # beyond these, rounding is of no account


def dead_associations(linear: Linearisation) -> str:
    """Name the associations that no observation responds to, counted or not."""
    problem = linear.problem
    seen = linear.jacobian.seen_parameters()
    dead = []
    for association in problem.prior.associations:
        if not seen[association.points.columns].any():
            first = problem.names[association.points.members[0]]
            dead.append(f"association {association.label} (that of {first})")
    if not dead:
        return ""
    return (
        f"no observation responds to {listed(dead)}, so only the prior informs it. Check that the model reads the "
        "files that its templates make, and that derinc or derinclb moves the printed digits"
    )


def lost_steps(linear: Linearisation, steps: Array) -> str:
    """Name the values so near 0 that their relative step moved nothing. `steps` is (m,), in estimation space."""
    problem = linear.problem
    seen = linear.jacobian.seen_parameters()
    sizes = np.abs(steps)
    tiny = sizes < _TINY_STEP * np.sqrt(linear.prior.diagonal())
    for association in problem.prior.associations:
        columns = association.points.columns
        tiny[columns] &= sizes[columns] < _SMALL_SHARE * sizes[columns].max()
    lost = np.flatnonzero(tiny & ~problem.transform.log & ~seen)
    if not len(lost):
        return ""
    names = listed([problem.names[i] for i in lost])
    return (
        f"no observation responds to the derivative step of {names}, whose value is near 0; set derinclb for its group"
    )


def jumps(linear: Linearisation, steps: Array, simulated: Array) -> str:
    """Name a derivative run that moved an observation by more than its whole size, as a dry cell's flag would."""
    problem = linear.problem
    used = problem.observed.used
    changes, causes = _largest_changes(linear, steps)
    sizes = np.maximum(np.abs(simulated), np.abs(problem.observed.values))
    relative_limits = np.maximum(1, _JUMP * np.abs(problem.derinc[causes[used]]))
    limits = np.maximum(sizes[used] * relative_limits, _JUMP * linear.errors.stated_sds)
    place = first_true(changes[used] > limits)
    if place is None:
        return ""
    row = used[place]
    return (
        f"the derivative step of {problem.names[causes[row]]} moved observation {problem.observed.name(row)} by "
        f"{changes[row]:.4g}, from {simulated[row]:.6g}. If the model wrote a flag or did not converge there, the "
        "Jacobian is wrong; if not, lower derinc"
    )


def few_digits(linear: Linearisation, steps: Array, before: Array, after: Array) -> str:
    """Warn if the derivative runs moved most observations by only a few units of their last printed digit.

    `before` and `after` are the outputs on either side of the first step. Both show the digits, since round start
    values can give round outputs.
    """
    observed = linear.problem.observed
    changes, _ = _largest_changes(linear, steps)
    moved = observed.used[(before != after)[observed.used]]
    units = np.minimum(last_digit(before[moved]), last_digit(after[moved]))
    coarse = np.flatnonzero(changes[moved] <= (_FEW_UNITS + 0.5) * units)
    if 2 * len(coarse) <= len(moved):
        return ""
    names = listed([observed.name(i) for i in moved[coarse]])
    return (
        f"the model prints too few digits: no derivative run moved {names} by more than {_FEW_UNITS} units of the last "
        f"digit ({units[coarse[0]]:g}), so the Jacobian is mostly rounding. Print more digits, or raise derinc"
    )


def last_digit(values: Array) -> Array:
    """Give the unit of each value's last decimal digit, or 0 if it has over 9 digits."""
    exponents = np.floor(np.log10(np.where(values == 0, 1, np.abs(values))))
    result = np.zeros(len(values))
    for digits in range(_MOST_DIGITS, 0, -1):
        unit = 10.0 ** np.clip(exponents + 1 - digits, -300, 300)
        multiples = values / unit
        is_whole = np.abs(multiples - np.rint(multiples)) < 1e-14 * 10**digits
        result = np.where(is_whole, unit, result)
    return result


def _largest_changes(linear: Linearisation, steps: Array) -> tuple[Array, Indices]:
    """Give, for each observation, the most that one derivative run moved it, and that run's parameter."""
    largest = []
    causes = []
    for rows in linear.jacobian.row_batches():
        changes = np.abs(rows * steps)
        largest.append(changes.max(axis=1))
        causes.append(changes.argmax(axis=1))
    return np.concatenate(largest), np.concatenate(causes)
