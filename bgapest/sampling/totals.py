"""Compares the samples' total of each association with the estimate's.

A bound or a transform skews the posterior. Where the data allow small values, the estimate sits at the bound, and every
sample lies above it. Summed over many parameters, the two can then differ severalfold.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.events import Finding
from bgapest.inversion.problem import Problem

_APART = 0.25  # of the estimate's total
_SDS_APART = 2  # of the samples' totals
_FEWEST_SAMPLES = 5


def total_findings(problem: Problem, estimate: Array, samples: Iterable[Array]) -> Iterator[Finding]:
    """Warn of each total on which the (m,) physical estimate and samples disagree."""
    owners = problem.drift.association
    totals = np.array([np.bincount(owners, sample) for sample in samples])
    if len(totals) < _FEWEST_SAMPLES:
        return
    for association, own in zip(problem.prior.associations, totals.T):
        values = estimate[association.points.columns]
        if problem.is_log(association) and (association.points.dimensions > 1 or association.is_nugget):
            continue  # the sum of a field such as K means nothing, and its samples' is always the larger
        low, middle, high = np.percentile(own, [16, 50, 84])
        gap = abs(middle - values.sum())
        sd = middle - low if middle > values.sum() else high - middle
        if len(values) > 1 and gap > _APART * np.abs(values).sum() and gap > _SDS_APART * sd:
            text = (
                f"the samples and the estimate disagree on the total of beta association {association.label}: its "
                f"values add up to {values.sum():.4g} in the estimate, and to {middle:.4g} in the samples (median). "
                "Where the data say little, a bound or a transform lifts every sample. So that total rests on the "
                "prior: check its mean and variance, or narrow the stretch that is estimated"
            )
            yield Finding("totals", text)
