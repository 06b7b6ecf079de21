"""Checks that the observations really respond to each unknown mean.

Heads between fixed heads do not change when all conductivities are scaled, so H X should be 0. But rounding in the
model's output leaves it slightly off, and cokriging would then move the mean without limit. One or two model runs with
a long step tell a true response from that noise.
"""

from typing import NamedTuple

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure, listed
from bgapest.core.forward_model import Model, simulate
from bgapest.inversion.cokriging import Singular
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.problem import Problem

_UNSEEN = 1e-6  # of a row's norm: below this, H X is the round-off of printed sensitivities
_ALIKE = 1e-14  # of the largest eigenvalue: below this, a joint change of the means is seen only in round-off
_CANCELLED = 0.1  # of the response that there would be if no sensitivities cancelled
_STEPS = 20  # derivative steps in one probe
_LONGEST_PROBE = 0.5  # relative to the values, so that the model still runs
_CONFIRMED = 3 / _STEPS  # of the predicted response: three times what noise alone would give
_NAMED = 0.05  # in an eigenvector of length 1: a mean with less takes no part worth naming
ONE_SIDED_REMEDY = "give the means a prior (prior_betas=1), or add a reading that is no inequality"
_REMEDY = "Give the means a prior (prior_betas=1), drop a drift column, or add an observation that depends on"


class _WeakestChange(NamedTuple):
    """The change of the means that the data see least."""

    beta: Array
    names: list[str]  # of the means that take part in it
    other_responses: Array  # orthonormal columns, which span the whitened responses to all other changes


def unseen_mean_error(means: str) -> Singular:
    """Make the error for some means that no observation responds to."""
    return Singular(
        f"the cokriging system is singular: no observation responds to {means} (as with heads alone between "
        f"fixed heads). {_REMEDY} it"
    )


def check_means_are_bounded(linear: Linearisation) -> None:
    """Raise `Singular` if only inequalities respond to an unknown mean, and all would let it run off the same way."""
    drift = linear.problem.drift
    observed = linear.problem.observed
    if not (drift.unknown.any() and observed.limit_sides.any()):
        return
    responses = linear.jacobian.drift_response(drift)
    for index in np.flatnonzero(drift.unknown):
        own = responses[observed.used, index]
        responds = np.abs(own) > _UNSEEN * np.abs(own).max()
        pushes = set(np.sign(own * observed.limit_sides[observed.used])[responds].tolist())
        if pushes in ({-1}, {1}):
            raise Singular(f"only inequalities respond to {drift.names[index]}, and from one side; {ONE_SIDED_REMEDY}")


def check_means_are_seen(linear: Linearisation) -> None:
    """Raise `Singular` if the Jacobian shows no response to an unknown mean, or the same response to several."""
    drift = linear.problem.drift
    unknown = np.flatnonzero(drift.unknown)
    if not len(unknown):
        return
    chosen = np.ix_(linear.problem.observed.used, unknown)
    seen = linear.jacobian.drift_response(drift)[chosen]
    row_norms = np.sqrt(linear.jacobian.drift_response(drift, power=2)[chosen])
    blind = unknown[(np.abs(seen) <= _UNSEEN * row_norms).all(axis=0)]
    if len(blind):
        raise unseen_mean_error(listed([drift.names[i] for i in blind]))

    # Scale the columns and then the rows, so that no units matter.
    seen = seen / np.abs(seen).max(axis=0)
    seen /= np.maximum(np.abs(seen).max(axis=1, keepdims=True), 1e-3)
    eigenvalues, eigenvectors = np.linalg.eigh(seen.T @ seen)
    if eigenvalues[0] <= _ALIKE * eigenvalues[-1]:
        names = listed([drift.names[i] for i in unknown[np.abs(eigenvectors[:, 0]) > 1e-3]])
        raise Singular(f"the cokriging system is singular: the observations cannot tell apart {names}. {_REMEDY} one")


def probe_means(linear: Linearisation, model: Model, values: Array, simulated: Array, noisy: bool) -> None:
    """Run the model along the change of the unknown means that the data see least. Raise `Singular` if none respond.

    A `noisy` Jacobian has a rounding error in every column, whose sum can look like any response.
    """
    problem = linear.problem
    drift = problem.drift
    if not drift.unknown.any():
        return
    weakest = _weakest_change(linear)
    step = drift.apply(weakest.beta)
    step /= np.abs(step / _longest_steps(problem, values)).max()
    if not noisy and not _cancels(linear, step):
        return  # the Jacobian's response is beyond doubt

    whiten = linear.errors.whiten
    estimate = problem.transform.forward(values)
    for sign in 1, -1:  # curvature can hide a true response on one side, but not on both
        try:
            moved = problem.writable(estimate + sign * step, model)
            change = whiten(simulate(model, moved, "a check of the means") - simulated)
        except ModelFailure:
            return  # a failed run proves nothing
        predicted = whiten(linear.jacobian.apply(problem.transform.forward(moved) - estimate))
        # Noise mixes a little of the other changes into the weakest, so their responses do not count.
        change -= weakest.other_responses @ (weakest.other_responses.T @ change)
        if np.linalg.norm(change) >= _CONFIRMED * np.linalg.norm(predicted):
            return  # the response is real
    means = listed(weakest.names)
    if len(weakest.names) > 1:
        means = f"a joint change of {means}"
    raise unseen_mean_error(f"{means} beyond the Jacobian's own noise")


def _weakest_change(linear: Linearisation) -> _WeakestChange:
    """Find the change of the unknown means to which the Jacobian predicts the least response."""
    drift = linear.problem.drift
    whiten = linear.errors.whiten
    unknown = np.flatnonzero(drift.unknown)
    # Scale each mean's response by the root sum of squares of its sensitivities, so that no units matter.
    row_norms = np.sqrt(linear.jacobian.drift_response(drift, power=2))
    scales = np.linalg.norm(whiten(row_norms)[:, unknown], axis=0)
    responses = whiten(linear.jacobian.drift_response(drift))[:, unknown] / scales
    _, eigenvectors = np.linalg.eigh(responses.T @ responses)  # the weakest comes first

    beta = np.zeros(len(drift.names))
    beta[unknown] = eigenvectors[:, 0] / scales
    names = [drift.names[i] for i in unknown[np.abs(eigenvectors[:, 0]) > _NAMED]]
    other_responses, _ = np.linalg.qr(responses @ eigenvectors[:, 1:])
    return _WeakestChange(beta, names, other_responses)


def _cancels(linear: Linearisation, step: Array) -> bool:
    """Whether the sensitivities nearly cancel along this step, so that what is left may be their error."""
    uncancelled = linear.errors.norm(linear.jacobian.uncancelled(step))
    return linear.errors.norm(linear.jacobian.apply(step)) <= _CANCELLED * uncancelled


def _longest_steps(problem: Problem, values: Array) -> Array:
    """Give the (m,) limits of a probe, in estimation space."""
    sizes = problem.relative_scale(values)
    for block in problem.prior.at(problem.structure.start).blocks:
        columns = block.correlation.points.columns
        sizes[columns] = sizes[columns].max() or block.variance**0.5
    return sizes * np.minimum(_STEPS * np.abs(problem.derinc), _LONGEST_PROBE)
