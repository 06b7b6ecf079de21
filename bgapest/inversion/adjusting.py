"""Brings the outliers, the inequalities and the signal into line with one linearisation, with no model run.

Each rests on what the other data predict, so all are updated together until none changes.
"""

from collections.abc import Iterator

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.core.structure import Structure
from bgapest.inversion.errors import outliers, outlying_sites
from bgapest.inversion.errors.group_term import TOO_FEW
from bgapest.inversion.errors.inequalities import equivalent_readings
from bgapest.inversion.errors.model import ErrorModel
from bgapest.inversion.likelihood import Likelihood
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.validation import CrossValidation

_MOST_ROUNDS = 40  # each admits outliers down to 0.6 of the last one's score
_SETTLED = 0.01  # in sds: the largest change of any reading's pull or weight
_SETTLED_IF_FITTED = 0.1  # the next fit of the errors changes them by as much
_SHARE_MADE = 0.6  # of each change of a reading that is already adjusted, since its neighbours change too
_ROUND_OFF = 1e-9  # of a variance: a difference below this has no digit left
_FIRST_SHARE = 1 / 3  # of the first residuals' sd: the start of every fitted error


def begin_adjusting(errors: ErrorModel, structure: Structure, simulated: Array) -> Structure:
    """Fill the adjustments from the first run, and give the structure that the search is to start with.

    Fitted errors start large, so the first steps are cautious and no early overfit has to be undone.
    """
    observed = errors.observed
    adjustments = errors.adjustments
    adjustments.targets = observed.values.copy()
    adjustments.inflation = np.zeros(len(simulated))
    adjustments.signal = observed.values.copy()
    adjustments.scores = np.zeros(len(simulated))
    adjustments.site_inflation = np.zeros(len(simulated))
    adjustments.site_scores = np.zeros(len(simulated))

    sizes = np.abs(observed.residuals(simulated))
    variances = {group: (_FIRST_SHARE * _spread(sizes[rows])) ** 2 for group, rows in observed.members.items()}
    result = dict(structure)
    for term in errors.group_terms:
        starts = term.equivalents(variances)
        result |= {one.name: starts[one.name] for one in term.parameters if one.fitted and one.can_vanish}
    return result


def adjust(linear: Linearisation, offset: Array) -> float:
    """Update the adjustments that the errors follow. Give the largest change of any round, in sds."""
    settled = _SETTLED
    if linear.problem.errors.is_fitted:
        settled = _SETTLED_IF_FITTED
    changes = []
    for _ in range(_MOST_ROUNDS):
        changes.append(_adjust_once(Likelihood(linear.at(linear.structure), offset)))
        if changes[-1] < settled:
            break
    return max(changes)


def _adjust_once(likelihood: Likelihood) -> float:
    """Make one update of all adjustments, and give its size."""
    model = likelihood.linear.problem.errors
    was_doubtful = np.abs(model.adjustments.scores) > outliers.DOUBTFUL
    was_inflated = model.adjustments.inflation > 0
    change = _adjust_readings(likelihood)
    if not model.is_fitted:
        return change
    is_new = (np.abs(model.adjustments.scores) > outliers.DOUBTFUL) & ~(was_doubtful & was_inflated)
    return max(change, _adjust_sites(likelihood, is_new), _follow_signal(likelihood))


def _adjust_readings(likelihood: Likelihood) -> float:
    """Update the outliers and the inequalities, and give the largest change."""
    model = likelihood.linear.problem.errors
    observed = model.observed
    used = observed.used
    adjustments = model.adjustments
    old_inflation = adjustments.inflation[used]
    residuals, variances = likelihood.leave_one_out()
    is_judged = np.isfinite(variances)
    least = _ROUND_OFF * likelihood.linear.errors.stated_sds**2
    variances = np.where(is_judged, np.maximum(variances - old_inflation, least), least)
    predictions = adjustments.targets[used] - residuals
    sds = np.sqrt(variances)
    for places, of_others in _small_groups_in_conflict(likelihood):
        predictions[places], sds[places] = of_others
    variances = sds**2
    residuals = adjustments.targets[used] - predictions

    scores = np.zeros(len(observed.values))
    scores[used] = is_judged * _scores(observed.values[used], observed.limit_sides[used], predictions, sds)
    targets, inflation = _wanted(model, predictions, sds, scores, is_judged)
    stays = (adjustments.is_restless & observed.is_reading)[used]
    inflation = np.where(stays, np.maximum(inflation, old_inflation), inflation)

    # A reading's weight is its share in its own fitted value, and its pull moves that value by so many sds.
    old_weights = variances / (variances + old_inflation)
    old_pulls = old_weights * residuals / sds
    weight_changes = variances / (variances + inflation) - old_weights
    pull_changes = (old_weights + weight_changes) * (targets - predictions) / sds - old_pulls
    changes = np.maximum(np.abs(weight_changes), np.abs(pull_changes))

    is_damped = (old_inflation > 0) & (changes > _SETTLED) & (changes < 1)
    weights = old_weights + _SHARE_MADE * weight_changes
    pulls = old_pulls + _SHARE_MADE * pull_changes
    targets = np.where(is_damped & ~observed.is_reading[used], predictions + sds * pulls / weights, targets)
    inflation = np.where(is_damped, variances * (1 / weights - 1), inflation)
    adjustments.targets = _with(adjustments.targets, used, targets)
    adjustments.inflation = _with(adjustments.inflation, used, inflation)
    adjustments.scores = scores
    return float(changes.max())


def _small_groups_in_conflict(likelihood: Likelihood) -> Iterator[tuple[Indices, tuple[Array, Array]]]:
    """Give each small group that the other groups contradict: its places among the counted, and their predictions.

    A group with no fitted noise cannot give way, and its readings bear each other out. All other groups would then
    get large errors for its sake.
    """
    model = likelihood.linear.problem.errors
    observed = model.observed
    white = next((term for term in model.group_terms if term.is_white), None)
    small = []
    for group, rows in observed.members.items():
        is_rigid = white and white.obstacles.get(group) == TOO_FEW
        if is_rigid and 1 < len(rows) < len(observed.used) / 2 and observed.may_be_outlier[rows[0]]:
            small.append(rows)
    if not small:
        return
    validation = CrossValidation(likelihood)
    for rows in small:
        predictions, sds = validation.predict(rows)
        scores = _scores(observed.values[rows], observed.limit_sides[rows], predictions, sds)
        if np.median(np.abs(scores)) > outliers.DOUBTFUL:
            yield np.searchsorted(observed.used, rows), (predictions, sds)


def _adjust_sites(likelihood: Likelihood, is_new_outlier: Mask) -> float:
    """Update the offsets of the sites that are off as a whole, and give the largest change."""
    model = likelihood.linear.problem.errors
    adjustments = model.adjustments
    rows = outlying_sites.is_judged(model.observed)
    if not rows.any():
        return 0.0
    labels = model.observed.series.labels
    offsets, variances = likelihood.implied_offsets(rows)
    old = np.zeros(len(offsets))
    old[labels[rows]] = adjustments.site_inflation[rows]
    variances = np.where(np.isfinite(variances), np.maximum(variances - old, _ROUND_OFF * variances), 1.0)
    scores = offsets / np.sqrt(variances)
    is_busy = np.bincount(labels, is_new_outlier) > 0
    wanted = outlying_sites.wanted_variances(scores, variances, old > 0, is_busy)
    stays = np.bincount(labels, ~adjustments.is_restless) == 0
    wanted = np.where(stays, np.maximum(wanted, old), wanted)

    old_weights = variances / (variances + old)
    weight_changes = variances / (variances + wanted) - old_weights
    changes = np.abs(weight_changes) * np.maximum(np.abs(scores), 1)
    is_damped = (old > 0) & (changes > _SETTLED) & (changes < 1)
    wanted = np.where(is_damped, variances * (1 / (old_weights + _SHARE_MADE * weight_changes) - 1), wanted)
    adjustments.site_inflation = rows * wanted[labels]
    adjustments.site_scores = rows * scores[labels]
    return float(changes.max())


def _scores(values: Array, sides: Array, predictions: Array, sds: Array) -> Array:
    """Give the measured less the predicted values, in sds. An inequality that holds scores 0."""
    scores = (values - predictions) / sds
    return np.where(sides * scores < 0, 0.0, scores)


def _wanted(model: ErrorModel, predictions: Array, sds: Array, scores: Array, is_judged: Mask) -> tuple[Array, Array]:
    """Give the targets and the inflation that the counted observations' predictions call for."""
    observed = model.observed
    used = observed.used
    targets = observed.values[used]
    inflation = np.zeros(len(used))
    sides = observed.limit_sides[used]
    limits = (sides != 0) & is_judged
    if limits.any():
        targets[limits], inflation[limits] = equivalent_readings(
            targets[limits], sides[limits], predictions[limits], sds[limits]
        )
    if not model.is_fitted:
        return targets, inflation

    scores = scores * observed.may_be_outlier
    was_doubtful = (np.abs(model.adjustments.scores) > outliers.DOUBTFUL) & (model.adjustments.inflation > 0)
    waits = outliers.must_wait(scores, was_doubtful, observed.series)
    scores = np.where(waits, 0, scores)[used]
    nearer = predictions + sds * outliers.FARTHEST * np.sign(scores)
    targets = np.where(np.abs(scores) > outliers.FARTHEST, nearer, targets)
    return targets, inflation + sds**2 * outliers.inflation_factors(scores)


def _follow_signal(likelihood: Likelihood) -> float:
    """Set the signal to the fitted values. Give the largest relative change of an error's sd that this makes."""
    linear = likelihood.linear
    model = linear.problem.errors
    used = model.observed.used
    before = model.at(linear.structure).reading_sds()
    model.adjustments.signal = _with(model.adjustments.signal, used, likelihood.fitted_values()[used])
    ratios = model.at(linear.structure).reading_sds() / before
    return float(np.abs(np.log(ratios)).max())


def _with(array: Array, rows: Indices, values: Array) -> Array:
    result = array.copy()
    result[rows] = values
    return result


def _spread(sizes: Array) -> float:
    """Give the RMS of some residuals, without the largest tenth, which may be blunders."""
    return float(np.sqrt(np.square(np.minimum(sizes, np.percentile(sizes, 90))).mean()))
