"""Which kind of parameter a forecast's spread comes from.

With a Jacobian, a kind's share is the covariance of its own part with the whole. Without one, it is judged from the
samples alone, which is rough: a kind that the data tie to the one that matters can pass for it.

A forecast is then taken as a sum of linear responses, one to each kind, with unknown weights on the parameters. With
far more parameters than samples those weights cannot be fitted, but each kind's part of the variance can: two samples
that are alike in the kind that matters have like forecasts. The likelihood of that is averaged over many trial shares,
which also tells how well the samples determine them.
"""

from collections.abc import Mapping

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.deferred import linalg

UNCLEAR = "too few samples to tell"

_TRIALS = 400
_SPARSE = 0.4  # Dirichlet's parameter: as a rule, few kinds matter
_MOST_SAMPLES = 300
_FEWEST_SAMPLES = 10
_NONLINEAR = 0.01  # of the variance, which no kind explains
_MOSTLY = 0.6


def sources_of_spread(kinds: Mapping[str, Array], values: Array, parts: Mapping[str, Array] | None = None) -> list[str]:
    """Say in words where the spread of each column of (samples, k) values comes from.

    `kinds` has each kind's (samples, parameters) values in estimation space. `parts` has its (samples, k) part in the
    linearised values, if that is known.
    """
    kinds = {name: table for name, table in kinds.items() if np.ptp(table, axis=0).any()}
    texts = [""] * values.shape[1]
    patterns, which = np.unique(~np.isnan(values), axis=1, return_inverse=True)
    likeness = {name: _likeness(table[:_MOST_SAMPLES]) for name, table in kinds.items()}
    for number, has_value in enumerate(patterns.T):
        rows = np.flatnonzero(has_value[:_MOST_SAMPLES])
        columns = np.flatnonzero(which.ravel() == number)
        if len(rows) < 2 or not kinds:
            continue
        columns = columns[np.ptp(values[np.ix_(rows, columns)], axis=0) > 0]
        own = {name: matrix[np.ix_(rows, rows)] for name, matrix in likeness.items()}
        for column, text in zip(columns, _described(own, values[np.ix_(rows, columns)])):
            texts[column] = text
    for column in range(len(texts)) if parts else ():
        assert parts
        if texts[column]:
            texts[column] = _of_parts({name: part[:, column] for name, part in parts.items()}) or texts[column]
    return texts


def _of_parts(parts: Mapping[str, Array]) -> str:
    """Give each kind's share to the nearest 10%. One that only makes up for the others has none."""
    centred = np.array([part - part.mean() for part in parts.values()])
    shares = np.maximum(centred @ centred.sum(axis=0), 0)
    if not shares.sum() > 0:
        return ""
    shares = np.round(shares / shares.sum(), 1)
    names = list(parts)
    return ", ".join(f"{names[kind]} {shares[kind]:.0%}" for kind in np.argsort(-shares, kind="stable") if shares[kind])


def _variance_shares(likeness: list[Array], values: Array) -> Array:
    """Give each kind's share in each column's variance, as (kinds, k)."""
    contrasts = linalg.helmert(len(values))  # which take the mean out
    centred = contrasts @ values
    kernels = np.array([contrasts @ matrix @ contrasts.T for matrix in likeness])
    size = len(centred)
    kernels *= size / np.maximum(np.trace(kernels, axis1=1, axis2=2), 1e-300)[:, None, None]
    trials = np.random.default_rng(0).dirichlet(np.full(len(kernels), _SPARSE), _TRIALS)
    scores = np.empty((_TRIALS, 1, values.shape[1]))
    shares = np.empty((_TRIALS, len(kernels), values.shape[1]))
    for trial, weights in enumerate(trials):
        parts = weights[:, None, None] * kernels
        factor = linalg.cho_factor(parts.sum(axis=0) + _NONLINEAR * np.eye(size))
        solved = linalg.cho_solve(factor, centred)
        misfits = (solved * centred).sum(axis=0)
        scores[trial] = -np.log(np.diag(factor[0])).sum() - size / 2 * np.log(misfits)
        explained = np.maximum((parts @ solved * centred).sum(axis=1), 1e-300)
        shares[trial] = explained / explained.sum(axis=0)
    odds = np.exp(scores - scores.max(axis=0))
    odds /= odds.sum(axis=0)
    return (odds * shares).sum(axis=0)


def _likeness(table: Array) -> Array:
    deviations = table - table.mean(axis=0)
    return deviations @ deviations.T


def _described(likeness: Mapping[str, Array], values: Array) -> list[str]:
    """Name the leading kinds, as far as the samples alone show them."""
    names = list(likeness)
    count = values.shape[1]
    if len(names) == 1:
        return [f"only {names[0]}"] * count
    if len(values) < _FEWEST_SAMPLES or not count:
        return [UNCLEAR] * count
    texts = []
    for shares in _variance_shares(list(likeness.values()), values).T:
        first, second = np.argsort(-shares)[:2]
        text = names[first] if shares[first] >= _MOSTLY else f"{names[first]} and {names[second]}"
        texts.append(f"perhaps {text}")
    return texts
