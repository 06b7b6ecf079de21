"""The likelihood of a field's simulated values, for the samplers that judge each field by its own run."""

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.inversion.errors.inequalities import log_likelihood
from bgapest.inversion.errors.model import ErrorCovariance


class DataLikelihood:
    """The likelihood under these errors.

    An inequality with an error of its own counts exactly, by the chance that it is met. One that shares a fitted error
    with other readings, or is among the `outliers`, counts by the reading that stood for it in the estimate.
    """

    def __init__(self, errors: ErrorCovariance, outliers: Indices) -> None:
        self.errors = errors
        observed = errors.observed
        sds = np.zeros(len(observed.values))
        sds[observed.used] = errors.reading_sds()
        is_exact = (observed.limit_sides != 0) & ~errors.shares_errors()
        is_exact[outliers] = False
        self._limits = np.flatnonzero(is_exact)
        self._sds = sds[is_exact]
        self._whitening = errors.whitening
        if len(self._limits):
            self._whitening = errors.whitening_without(self._limits)

    def misfit(self, simulated: Array) -> float:
        """Give minus the log of the likelihood. It is 0 for a perfect fit."""
        errors = self.errors
        if not len(self._limits):
            return errors.misfit(simulated)
        observed = errors.observed
        rows = self._limits
        with np.errstate(over="ignore"):
            of_readings = float(np.square(self._whitening.whiten(errors.targets - simulated)).sum()) / errors.sig / 2
        return of_readings - log_likelihood(
            observed.values[rows], observed.limit_sides[rows], simulated[rows], self._sds
        )
