"""An estimate's prior, errors and bounds as PEST and pyemu take them."""

import math
from dataclasses import replace

import numpy as np

from bgapest.core.arrays import Array, Mask
from bgapest.inversion.errors.model import ErrorCovariance
from bgapest.inversion.errors.term import AddedErrors, independent
from bgapest.inversion.problem import Problem
from bgapest.inversion.state import State

UNKNOWN_MEAN = 1e4  # its variance, over the field's own


def pest_units(problem: Problem, state: State) -> Array:
    """Give the (m,) change of log10 p, or of p itself, for each unit of our estimation space."""
    transform = problem.transform
    return np.where(transform.log, 1 / math.log(10), transform.slope(state.values))


def pest_bounds(lower: Array, upper: Array, values: Array, positive: Mask) -> tuple[Array, Array]:
    """Give the bounds with one far from the values wherever there is none, since PEST needs both."""
    far = np.maximum(1e10, 1e5 * np.abs(values))
    least = np.where(positive, np.minimum(1e-10, 1e-5 * values), -far)
    return np.where(np.isfinite(lower), lower, least), np.where(np.isfinite(upper), upper, far)


def prior_covariance(problem: Problem, state: State) -> Array:
    """Give the (m, m) prior covariance in estimation space, with that of the means. Unknown ones get a large one."""
    cells = np.arange(len(state.values))
    drift = problem.drift
    covariance = problem.prior.at(state.structure).between(cells, cells)
    means = drift.rows(cells)
    vague = means[:, drift.unknown]
    largest = (vague**2 / np.diag(covariance)[:, None]).max(axis=0)
    root = np.hstack([means @ drift.root, vague * np.sqrt(UNKNOWN_MEAN / largest)])
    return covariance + root @ root.T


def pest_weights(errors: ErrorCovariance) -> Array:
    """Give 1 over the sd of each reading's whole error, with any inflation as an outlier."""
    observed = errors.observed
    weights = np.zeros(len(observed.values))
    if not errors.parts.inflation and not observed.correlated:
        return observed.weights / math.sqrt(errors.sig)
    weights[observed.used] = (errors.reading_sds() ** 2 + _outliers_inflation(errors)[observed.used]) ** -0.5
    return weights


def _outliers_inflation(errors: ErrorCovariance) -> Array:
    """Give the (n,) inflation without that of the inequalities, since PEST++ has its own way with those."""
    if not errors.parts.inflation:
        return np.zeros(len(errors.targets))
    return errors.parts.inflation.diagonal * errors.observed.is_reading


def error_covariance(errors: ErrorCovariance) -> Array:
    """Give the (n, n) covariance of the readings' errors. A weight of 0 becomes a huge variance."""
    is_counted = errors.observed.weights != 0
    inflation = independent(_outliers_inflation(errors))
    of_readings = replace(errors, parts=replace(errors.parts, inflation=inflation, left_out=AddedErrors()))
    matrix = of_readings.multiply_locally(np.diag(is_counted.astype(float)))
    matrix += of_readings.added.factor @ of_readings.added.factor.T
    return matrix + np.diag(1e30 * ~is_counted)
