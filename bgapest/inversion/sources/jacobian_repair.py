"""Corrects a model's own Jacobian from a few runs, and checks it at the estimate.

Both use the directions that the data see best: the leading right singular vectors of R^-1/2 H Q^1/2. A run along each
gives the true response there. The correction makes H give that, and leaves it as it is across all of them.
"""

from collections.abc import Sequence

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure
from bgapest.core.events import Finding
from bgapest.core.forward_model import Model, Run, outcomes_of
from bgapest.core.no_data import change
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.search.objective import step_scale
from bgapest.inversion.search.state import Corrections, SearchState

# The largest move of a parameter, in ln p. The check is central, so its curvature cancels and it can go further.
_CORRECTION_STEP = 0.03
_CHECK_STEP = 0.1
_CHECKED_DIRECTIONS = 5
_NEGLIGIBLE = 1e-6  # of the largest eigenvalue
_FAR_OFF = 0.15  # of a group's response: the limits are then off by as much
_NOTABLE_MISS = 0.1  # RMS, in stated errors: less may be the model's own noise


def measured_correction(linear: Linearisation, model: Model, state: SearchState, runs: int) -> Corrections:
    """Give the correction as outer products, of (n,) misses and (m,) weights."""
    directions, weights = _leading_directions(linear, runs)
    names = [f"direction {number + 1} of the Jacobian's correction" for number in range(len(directions))]
    steps, changes = _responses(linear, model, state, _scaled(linear, state, directions, _CORRECTION_STEP), names)
    if not len(steps):
        return Corrections()
    misses = changes - linear.jacobian.apply(steps.T).T
    return Corrections(misses, np.linalg.pinv(weights @ steps.T) @ weights)


def jacobian_fault(linear: Linearisation, model: Model, state: SearchState) -> Finding | None:
    """Compare the Jacobian with a central difference, group by group, and name the worst if it is far off."""
    directions, _ = _leading_directions(linear, _CHECKED_DIRECTIONS)
    if not len(directions):
        return None
    way = _scaled(linear, state, directions.sum(axis=0)[None], _CHECK_STEP)[0]
    names = [f"the Jacobian's check ({side})" for side in ("ahead", "behind")]
    steps, changes = _responses(linear, model, state, np.array([way, -way]), names)
    if len(steps) < 2:
        return None
    observed = linear.problem.observed
    actual = observed.weights * (changes[0] - changes[1])
    misses = actual - observed.weights * linear.jacobian.apply(steps[0] - steps[1])
    errors = {}
    for group, rows in observed.members.items():
        miss = np.linalg.norm(misses[rows])
        if miss > _NOTABLE_MISS * (linear.errors.sig * len(rows)) ** 0.5:
            errors[group] = float(miss / max(np.linalg.norm(actual[rows]), miss))
    worst = max(errors, key=errors.__getitem__, default=None)
    if worst is None or errors[worst] <= _FAR_OFF:
        return None
    name = observed.group_name(worst)
    text = (
        f"at the estimate, the Jacobian is {errors[worst]:.0%} off differences for the group {name}, "
        "so the limits may be too. Tighten the model's closure, raise --correction-runs, or use --budget"
    )
    return Finding("inexact Jacobian", text)


def _leading_directions(linear: Linearisation, count: int) -> tuple[Array, Array]:
    """Give the directions as rows, and the weights that find their amounts in a step."""
    drift = linear.problem.drift
    of_means = np.linalg.solve(drift.step_metric(linear.prior.diagonal()), linear.seen_drift.T)
    variances, vectors = np.linalg.eigh(linear.gram() + linear.seen_drift @ of_means)
    leading = np.argsort(-variances)[:count]
    leading = leading[variances[leading] > _NEGLIGIBLE * variances.max()]
    mixes = vectors[:, leading] / np.sqrt(variances[leading])
    directions = [linear.field(mix) + drift.apply(of_means @ mix) for mix in mixes.T]
    weights = [linear.weights(mix) for mix in mixes.T]
    return np.reshape(directions, (-1, linear.jacobian.shape[1])), np.reshape(weights, (-1, linear.jacobian.shape[1]))


def _scaled(linear: Linearisation, state: SearchState, directions: Array, peak: float) -> Array:
    sizes = np.abs(directions / step_scale(linear.problem, state)).max(axis=1, keepdims=True)
    return peak * directions / sizes


def _responses(
    linear: Linearisation, model: Model, state: SearchState, steps: Array, names: Sequence[str]
) -> tuple[Array, Array]:
    """Run the model after each step. Give the steps as written and the changes, for the runs that succeed."""
    problem = linear.problem
    here = problem.transform.forward(state.values)
    runs = []
    for step, name in zip(steps, names):
        try:
            runs.append(Run(problem.writable(here + step, model), name))
        except ModelFailure:
            continue
    pairs = [pair for pair in zip(runs, outcomes_of(model, runs)) if not isinstance(pair[1], ModelFailure)]
    made = [problem.transform.forward(run.values) - here for run, _ in pairs]
    return np.array(made), np.array([change(state.simulated, np.asarray(outcome)) for _, outcome in pairs])
