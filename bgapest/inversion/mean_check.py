"""Checks that the observations really respond to each unknown mean.

Heads between fixed heads do not change when all conductivities are scaled, so H X should be 0. But rounding in the
model's output leaves it slightly off, and cokriging would then move the mean without limit. One or two model runs with
a long step tell a true response from that noise.
"""

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure, listed
from bgapest.core.forward_model import Model, simulate
from bgapest.inversion.cokriging import unseen
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.problem import Problem

_CANCELLED = 0.1  # of the response that there would be if no sensitivities cancelled
_STEPS = 20  # derivative steps in one probe
_CONFIRMED = 3 / _STEPS  # of the predicted response


def probe_means(linear: Linearisation, model: Model, values: Array, simulated: Array, noisy: bool) -> None:
    """Run the model along the least seen blend of the unknown means, far enough to rise above its noise.

    A `noisy` Jacobian has a rounding error in every column, whose sum can look like any response.
    """
    problem = linear.problem
    drift, whiten, unknown = problem.drift, problem.observed.whiten, np.flatnonzero(problem.drift.unknown)
    if not len(unknown):
        return
    seen = whiten(drift.project(linear.jacobian))[:, unknown]
    sizes = np.linalg.norm(whiten(np.sqrt(drift.project(linear.jacobian, power=2)))[:, unknown], axis=0)
    blends = np.linalg.eigh((seen / sizes).T @ (seen / sizes))[1]
    weakest, others = blends[:, 0], np.linalg.qr(seen / sizes @ blends[:, 1:])[0]
    beta = np.zeros(len(drift.names))
    beta[unknown] = weakest / sizes
    way = drift.apply(beta)
    way /= np.abs(way / _reach(problem, values)).max()
    if not noisy:
        uncancelled = whiten(np.array([np.abs(row) @ np.abs(way) for row in linear.jacobian]))
        if np.linalg.norm(whiten(linear.jacobian @ way)) > _CANCELLED * np.linalg.norm(uncancelled):
            return
    estimate = problem.transform.forward(values)
    for sign in 1, -1:  # curvature can hide a true response on one side, but not on both
        try:
            moved = problem.writable(estimate + sign * way, model)
            change = whiten(simulate(model, moved, "a check of the means") - simulated)
        except ModelFailure:
            return
        predicted = whiten(linear.jacobian @ (problem.transform.forward(moved) - estimate))
        change -= others @ (others.T @ change)  # noise tilts the blend a little towards those that are seen
        if np.linalg.norm(change) >= _CONFIRMED * np.linalg.norm(predicted):
            return
    names = [drift.names[i] for i in unknown[np.abs(weakest) > 0.05]]
    raise unseen(f"{'a joint change of ' * (len(names) > 1)}{listed(names)} beyond the Jacobian's own noise")


def _reach(problem: Problem, values: Array) -> Array:
    sizes = problem.relative_scale(values)
    for term in problem.prior.terms(problem.structure.start):
        sizes[term.block.columns] = sizes[term.block.columns].max() or term.variance**0.5
    return sizes * np.minimum(_STEPS * np.abs(problem.derinc), 0.5)
