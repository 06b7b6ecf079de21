"""An inverse problem as arrays: all that the methods and samplers know of a case.

The data are y = h(s) + e, with errors e from N(0, R). The m parameters s have the prior N(X beta, Q).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.core.bounds import Bounds, written_inside
from bgapest.core.deferred import linalg
from bgapest.core.errors import ModelFailure
from bgapest.core.forward_model import Inputs
from bgapest.core.transform import Transform
from bgapest.inversion.left_out import LeftOut
from bgapest.prior.covariance import Prior
from bgapest.text.names import Names


class Observed:
    """The data y, and the whitening W that makes R = sig I. W drops observations of weight 0.

    `correlated` gives some of the counted observations a covariance, in place of 1 / weight^2.
    """

    def __init__(self, values: Array, weights: Array, correlated: tuple[Indices, Array] | None = None) -> None:
        self.values, self.used = values, np.flatnonzero(weights)
        self._weights = weights[self.used]
        self.relative_errors = 1 / self._weights  # each counted one's sd, if sig is 1
        self.left_out = LeftOut()
        self._correlated = correlated
        self._root: Array | None = None
        self._patterns: Array | None = None
        if correlated:
            self._tied = np.searchsorted(self.used, correlated[0])
            self.relative_errors[self._tied] = np.sqrt(np.diag(correlated[1]))
            self._weights[self._tied], self._root = 1, linalg.cholesky(correlated[1], lower=True)

    def widened(self, extra: LeftOut, sig: float) -> "Observed":
        """The same data, with the error covariance R + G. It costs O(n K^2)."""
        if not extra:
            return self
        weights, correlated = np.zeros(len(self.values)), self._correlated
        weights[self.used] = (self.relative_errors**2 + extra.diagonal[self.used] / sig) ** -0.5
        if correlated:
            correlated = correlated[0], correlated[1] + np.diag(extra.diagonal[correlated[0]] / sig)
        result = Observed(self.values, weights, correlated)
        if extra.factor.size:
            patterns, sizes, _ = np.linalg.svd(result.whiten(extra.factor) / sig**0.5, full_matrices=False)
            result._patterns = patterns * np.sqrt(1 - (1 + sizes**2) ** -0.5)
        result.left_out = extra
        return result

    def whiten(self, array: Array) -> Array:
        """W array."""
        return self.weigh(array[self.used])

    def weigh(self, counted: Array) -> Array:
        """As `whiten`, for an array that has only the counted rows."""
        return self._shrunk(self._decorrelated((counted.T * self._weights).T, "N"))

    def spread(self, array: Array) -> Array:
        """W' array."""
        result = np.zeros((len(self.values), *array.shape[1:]))
        result[self.used] = self._decorrelated((self._shrunk(array).T * self._weights).T, "T")
        return result

    def draw_errors(self, random: np.random.Generator) -> Array:
        """(n,) errors for sig = 1, without any that `widened` has added."""
        noise, result = random.standard_normal(len(self.used)), np.zeros(len(self.values))
        if self._root is not None:
            noise[self._tied] = self._root @ noise[self._tied]
        result[self.used] = noise / self._weights
        return result

    def precision(self) -> tuple[Array, Indices, Array]:
        """W'W among the counted observations: its diagonal, and the positions and the block of the correlated ones."""
        diagonal = self._weights**2
        if self._root is None:
            return diagonal, np.zeros(0, np.int64), np.zeros((0, 0))
        block = linalg.cho_solve((self._root, True), np.eye(len(self._root)))
        diagonal[self._tied] = np.diag(block)
        return diagonal, self._tied, block

    def residuals(self, simulated: Array) -> Array:
        return self.whiten(self.values - simulated)

    def misfit(self, simulated: Array, sig: float) -> float:
        """(y - h)' inv(R) (y - h) / 2."""
        with np.errstate(over="ignore"):
            return float(np.square(self.residuals(simulated)).sum() / sig / 2)

    def rmse(self, simulated: Array) -> float:
        """Of the counted observations, without their weights."""
        return float(np.sqrt(np.square((self.values - simulated)[self.used]).mean()))

    def misfit_shares(self, simulated: Array, sig: float) -> Array:
        """Each observation's part of the misfit."""
        with np.errstate(over="ignore"):
            return (self.values - simulated) * self.spread(self.residuals(simulated)) / sig / 2

    def _shrunk(self, array: Array) -> Array:
        return array if self._patterns is None else array - self._patterns @ (self._patterns.T @ array)

    def _decorrelated(self, array: Array, transposed: str) -> Array:
        if self._root is not None:
            tied = array[self._tied]  # NaN for a sample whose run failed
            array[self._tied] = linalg.solve_triangular(self._root, tied, transposed, lower=True, check_finite=False)
        return array


@dataclass(frozen=True, eq=False)
class Drift:
    """The drift X beta, in estimation space, and the prior of its coefficients.

    There is a mean for each association, then one for each column of `covariates`. A precision of 0 means unknown.
    """

    association: Indices
    covariates: Array
    names: tuple[str, ...]
    centre: Array
    precision: Array

    @property
    def means(self) -> int:
        return len(self.names) - self.covariates.shape[1]

    @property
    def unknown(self) -> Mask:
        return np.diag(self.precision) == 0

    @cached_property
    def root(self) -> Array:
        """L with L L' the covariance of the coefficients that have a prior, and zero rows for the others."""
        known = ~self.unknown
        result = np.zeros((len(known), known.sum()))
        result[known] = np.linalg.cholesky(np.linalg.inv(self.precision[np.ix_(known, known)]))
        return result

    def apply(self, beta: Array) -> Array:
        """X beta."""
        means = beta[self.association]
        return means + self.covariates @ beta[self.means :] if self.covariates.size else means

    def project(self, rows: Array, power: int = 1) -> Array:
        """rows X, with every entry of both raised to `power`."""
        covariates, result = self.covariates**power, np.empty((len(rows), len(self.names)))
        for row, out in zip(rows, result):
            row = row if power == 1 else row**power
            out[: self.means] = row.sum() if self.means == 1 else np.bincount(self.association, row)
            out[self.means :] = row @ covariates
        return result

    def rows(self, chosen: slice | Indices) -> Array:
        return np.hstack([self.association[chosen, None] == np.arange(self.means), self.covariates[chosen]])

    def gram(self, weights: Array) -> Array:
        """X' diag(weights) X."""
        result = np.zeros((len(self.names),) * 2)
        result[: self.means, : self.means] = np.diag(np.bincount(self.association, weights))
        result[self.means :] = self.project(self.covariates.T * weights)
        result[:, self.means :] = result[self.means :].T
        return result

    def fit(self, field: Array) -> Array:
        """The beta whose X beta is nearest. A field that is constant in each association gives just those values."""
        beta = np.zeros(len(self.names))
        beta[self.association] = field
        rest = field - self.apply(beta)
        return (
            beta + np.linalg.solve(self.gram(np.ones(len(field))), self.project(rest[None])[0]) if rest.any() else beta
        )


@dataclass(frozen=True, eq=False)
class Structure:
    """The structural parameters: every association's thetas in order, then sig.

    Each entry takes the value of its `owner`, which is itself unless it is shared.
    `search` and `precision` cover the `free` entries only.
    """

    start: Array
    names: tuple[str, ...]
    owner: Indices
    free: Indices
    search: Transform
    precision: Array

    def with_free(self, values: Array) -> Array:
        result = self.start.copy()
        result[self.free] = values
        return result[self.owner]

    def penalty(self, values: Array) -> float:
        """The user's prior on the free entries."""
        change = values - self.start[self.free]
        return float(change @ self.precision @ change / 2)


@dataclass(frozen=True, eq=False)
class Problem:
    """A case's arrays. `start` and `bounds` are (m,) in physical space, and `derinc` is (m,) too."""

    names: Names
    start: Array
    transform: Transform
    prior: Prior
    drift: Drift
    observed: Observed
    structure: Structure
    derinc: Array
    bounds: Bounds | None = None
    observation_names: Names | None = None
    labels: tuple[int, ...] = ()  # the associations' BetaAssoc

    @cached_property
    def estimation_bounds(self) -> Bounds | None:
        return self.bounds and self.bounds.transformed(self.transform)

    def limits(self, values: Array, deviations: Array) -> tuple[Array, Array]:
        """The 95% limits in physical space, from standard deviations in estimation space."""
        estimate, back = self.transform.forward(values), self.transform.back_clipped
        lower, upper = back(estimate - 2 * deviations), back(estimate + 2 * deviations)
        return (self.bounds.clip(lower), self.bounds.clip(upper)) if self.bounds else (lower, upper)

    def widened(self, extra: LeftOut, sig: float) -> "Problem":
        """With what a Jacobian leaves out counted as error."""
        return replace(self, observed=self.observed.widened(extra, sig)) if extra else self

    def observation(self, index: int) -> str:
        return self.observation_names[index] if self.observation_names else f"number {index + 1}"

    def label(self, block: int) -> int:
        return self.labels[block] if self.labels else block + 1

    def allows(self, values: Array) -> bool:
        """Whether (m,) physical values lie inside the bounds and the transforms' domains."""
        return not (self.transform.outside(values).any() or (self.bounds and self.bounds.outside(values).any()))

    def writable(self, estimate: Array, inputs: Inputs) -> Array:
        """From (m,) in estimation space to the physical values that the model would get, or else `ModelFailure`."""
        values = self.transform.back(estimate)
        for i in np.flatnonzero(self.transform.outside(values))[:1]:
            raise ModelFailure(
                f"the step takes {self.names[i]} to {estimate[i]:.6g} in estimation space, "
                "which no physical value matches"
            )
        return self.rounded(values, inputs)

    def rounded(self, values: Array, inputs: Inputs) -> Array:
        """(m,) physical values as the model would get them."""
        written = written_inside(values, self.bounds, inputs)
        for i in np.flatnonzero(self.transform.outside(written))[:1]:
            raise ModelFailure(f"{values[i]:.6g} is rounded to 0 for {inputs.field_of(i)}; {inputs.more_digits(i)}")
        return written

    def relative_scale(self, values: Array) -> Array:
        """The change in estimation space that a relative change of 1 would make: 1 under log, |p| untransformed."""
        return np.abs(values) / self.transform.slope(values)
