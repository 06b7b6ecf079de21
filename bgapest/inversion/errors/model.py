"""The error covariance R = sig x (the stated errors) + (any further terms).

`ErrorModel` is R as a function of the structural parameters, and `ErrorCovariance` is R at one set of their values.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.core.deferred import Generator
from bgapest.core.structure import SIG, Structure
from bgapest.inversion.errors.adjustments import Adjustments
from bgapest.inversion.errors.group_term import GroupTerm
from bgapest.inversion.errors.series import SiteProcess
from bgapest.inversion.errors.term import AddedErrors, ErrorTerm, independent, summed
from bgapest.inversion.errors.whitening import Whitening
from bgapest.inversion.observed import Observed


class ErrorModel:
    """The error covariance as a function of the structural parameters, and of the `adjustments` that it follows."""

    def __init__(self, observed: Observed, terms: Sequence[ErrorTerm] = ()) -> None:
        self.observed = observed
        self.adjustments = Adjustments()
        self._terms = tuple(terms)
        self._stated = Whitening(observed.weights, observed.correlated)

    @property
    def terms(self) -> tuple[ErrorTerm, ...]:
        """The further terms, for the present signal."""
        if not self.adjustments:
            return self._terms
        return tuple(term.with_signal(self.adjustments.signal) for term in self._terms)

    @property
    def group_terms(self) -> list[GroupTerm]:
        """The terms of --errors fitted."""
        return [term for term in self.terms if isinstance(term, GroupTerm)]

    @property
    def is_fitted(self) -> bool:
        """Whether the case asks for fitted errors."""
        return any(isinstance(term, GroupTerm) for term in self._terms)

    @property
    def adapts(self) -> bool:
        """Whether the errors follow the fit: they are fitted, or some data are inequalities."""
        return self.is_fitted or bool(self.observed.limit_sides.any())

    def with_term(self, term: ErrorTerm) -> "ErrorModel":
        """Give this model with one more term."""
        result = copy.copy(self)
        result._terms = (*self._terms, term)
        return result

    def following(self, adjustments: Adjustments) -> "ErrorModel":
        """Give this model, reading whatever these adjustments hold at the time."""
        result = copy.copy(self)
        result.adjustments = adjustments
        return result

    def stated(self) -> "ErrorModel":
        """Give this model with the stated errors alone."""
        result = self.following(Adjustments())
        result._terms = ()
        return result

    def at(self, structure: Structure) -> "ErrorCovariance":
        """Give R at these values of the structural parameters."""
        of_readings = []
        left_out = []
        processes = []
        for term in self.terms:
            part = term.covariance(structure)
            if isinstance(part, SiteProcess):
                processes.append(part)
            elif term.is_left_out:
                left_out.append(part)
            else:
                of_readings.append(part)
        targets = self.observed.values
        inflation = AddedErrors()
        if self.adjustments:
            targets = self.adjustments.targets
            inflation = independent(self.adjustments.inflation)
            processes = self._with_outlying_sites(processes)
        parts = FurtherErrors(summed(of_readings), tuple(processes), inflation, summed(left_out))
        return ErrorCovariance(self.observed, targets, structure[SIG], self._stated, parts)

    def _with_outlying_sites(self, processes: list[SiteProcess]) -> list[SiteProcess]:
        """Add the offsets that some series have to themselves, to the one steady process."""
        variances = self.adjustments.site_inflation
        if not variances.any():
            return processes
        variances = variances + sum(process.sds**2 for process in processes if process.is_steady)
        others = [process for process in processes if not process.is_steady]
        return [*others, SiteProcess(self.observed.series, np.sqrt(variances))]

    def noise_scales(self, structure: Structure) -> dict[str, float]:
        """Give, for each variance of --errors fitted, the value at which it would equal its group's white noise."""
        if not self.is_fitted:
            return {}
        errors = self.at(structure)
        variances = np.zeros(len(self.observed.values))
        variances[self.observed.used] = errors.stated_sds**2
        members = self.observed.members
        stated = {group: float(np.median(variances[rows])) for group, rows in members.items()}
        variances += errors.parts.of_readings.diagonal
        white = {group: float(np.median(variances[rows])) for group, rows in members.items()}
        scales: dict[str, float] = {}
        for term in self.group_terms:
            scales |= term.equivalents(stated if term.is_white else white)
        return scales


@dataclass(frozen=True, eq=False)
class FurtherErrors:
    """All of R but the stated errors."""

    of_readings: AddedErrors
    processes: tuple[SiteProcess, ...]
    inflation: AddedErrors  # of outliers and inequalities
    left_out: AddedErrors  # by the Jacobian


@dataclass(frozen=True, eq=False)
class ErrorCovariance:
    """The error covariance R at one structure. Whitened errors are independent, and have the variance `sig`.

    With the stated errors alone, the whitening does not depend on sig. So whitened products outlive a change of sig.
    `targets` are the data y: the measured values, but for any that stand in for an outlier or an inequality.
    """

    observed: Observed
    targets: Array
    sig: float
    stated: Whitening  # of the stated errors alone
    parts: FurtherErrors

    @cached_property
    def added(self) -> AddedErrors:
        """The sum of the further errors that are not processes. The columns of what is left out come last."""
        return summed([self.parts.of_readings, self.parts.inflation, self.parts.left_out])

    @cached_property
    def whitening(self) -> Whitening:
        """The matrix W."""
        return self.stated.widened(self.added, self.sig, self.parts.processes)

    def reading_sds(self) -> Array:
        """Give the sd of each counted reading's whole error, as if none were an outlier or an inequality."""
        variances = self.site_variances()
        if self.parts.of_readings:
            variances += np.square(self.parts.of_readings.factor).sum(axis=1)
        return np.sqrt(variances[self.observed.used])

    def site_variances(self) -> Array:
        """Give the (n,) variance of the readings' errors, without those that several sites share."""
        variances = np.zeros(len(self.targets))
        variances[self.observed.used] = self.stated_sds**2
        if self.parts.of_readings:
            variances += self.parts.of_readings.diagonal
        for process in self.parts.processes:
            variances += process.sds**2
        return variances

    def shares_errors(self) -> Mask:
        """Say which of the n readings have an error in common with others."""
        shares = np.zeros(len(self.targets), bool)
        if self.parts.of_readings:
            shares |= self.parts.of_readings.factor.any(axis=1)
        for process in self.parts.processes:
            shares |= process.sds > 0
        return shares

    def multiply_locally(self, array: Array) -> Array:
        """Give R times (n, j), without the added errors of low rank. Rows of weight 0 must hold 0."""
        used = self.observed.used
        result = np.zeros_like(array)
        result[used] = self.stated_sds[:, None] ** 2 * array[used]
        if self.observed.correlated:
            members, covariance = self.observed.correlated
            result[members] = self.sig * covariance @ array[members]
        if self.added:
            result += self.added.diagonal[:, None] * array
        for process in self.parts.processes:
            result += process.multiply(array)
        return result

    def whitening_without(self, rows: Indices, local: bool = False) -> Whitening:
        """Give W for all but some rows. If `local`, it is without the added errors of low rank."""
        kept = self.observed.without(rows)
        added = self.added
        if local:
            added = independent(added.diagonal)
        return Whitening(kept.weights, kept.correlated).widened(added, self.sig, self.parts.processes)

    @property
    def stated_sds(self) -> Array:
        """The stated standard deviation of each counted observation."""
        return self.sig**0.5 * self.stated.relative_sds

    def whiten(self, array: Array) -> Array:
        """Give W array, which has a row for each counted observation."""
        return self.whitening.whiten(array)

    def residuals(self, simulated: Array) -> Array:
        """Give the whitened y - h."""
        return self.whiten(self.targets - simulated)

    def norm(self, change: Array) -> float:
        """Give the length of an (n,) change of the observations, in standard deviations."""
        return float(np.linalg.norm(self.whiten(change))) / self.sig**0.5

    def misfit(self, simulated: Array) -> float:
        """Give the data's part of the objective, (y - h)' inv(R) (y - h) / 2."""
        with np.errstate(over="ignore"):
            return float(np.square(self.residuals(simulated)).sum() / self.sig / 2)

    def mean_square(self, simulated: Array) -> float:
        """Give chi2 / n: the mean square of the residuals, in standard deviations."""
        return 2 * self.misfit(simulated) / len(self.observed.used)

    def misfit_shares(self, simulated: Array) -> Array:
        """Give each observation's part of the misfit."""
        with np.errstate(over="ignore"):
            weighted = self.whitening.transposed(self.residuals(simulated))
            return (self.targets - simulated) * weighted / self.sig / 2

    def draw(self, random: Generator) -> Array:
        """Draw (n,) errors from N(0, R)."""
        noise = random.standard_normal(len(self.observed.used))
        errors = self.sig**0.5 * self.stated.colour(noise)
        if self.added:
            errors += self.added.draw(random)
        for process in self.parts.processes:
            errors += process.draw(random)
        return errors
