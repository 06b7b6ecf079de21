"""Turns a case into the arrays that the methods work on."""

from collections.abc import Callable

import numpy as np

from bgapest.case.description import Association, Case
from bgapest.core.arrays import Array
from bgapest.core.transform import Transform
from bgapest.inversion.methods import method_of
from bgapest.inversion.problem import Drift, Observed, Problem, Structure
from bgapest.prior.covariance import Block, Prior
from bgapest.prior.lattice import Lattice, declared_lattice
from bgapest.prior.variograms import NUGGET


def build_problem(case: Case, warn: Callable[[str], None], exact: bool = False) -> Problem:
    """The case as arrays. `exact` asks for the exact prior even if the method takes 1.0's view of a declared grid."""
    exact = exact or method_of(case.settings).exact_prior
    blocks = []
    for association in case.associations:
        points = case.parameters.coordinates[association.members]
        lattice = None if exact else _declared(association, points, warn)
        blocks.append(Block(association.members, points, association.variogram, association.anisotropy, lattice))
    return Problem(
        names=case.parameters.names,
        start=case.parameters.start,
        transform=case.transform,
        prior=Prior(blocks),
        drift=_drift(case),
        observed=observed_of(case),
        structure=_structure(case),
        derinc=case.parameters.derinc[case.parameters.group],
        bounds=case.bounds,
        observation_names=case.observations.names,
        labels=tuple(association.label for association in case.associations),
    )


def observed_of(case: Case) -> Observed:
    observations, errors = case.observations, case.correlated_errors
    return Observed(observations.values, observations.weights, (errors.members, errors.covariance) if errors else None)


def _declared(association: Association, points: Array, warn: Callable[[str], None]) -> Lattice | None:
    if association.grid is None or association.variogram is NUGGET or len(points) == 1:
        return None
    found = declared_lattice(points, association.grid)
    start = f"{association.grid_place}: Toep_flag=1, but the points of beta association {association.label}"
    if found is None:
        warn(f"{start} are not the declared rows, columns and layers in order; their exact covariance is used")
        return None
    lattice, even = found
    if not even:
        warn(
            f"{start} are unevenly spaced. As in bgaPEST 1.0, any k steps on an axis count as its first k steps; "
            "set Toep_flag=0 for the exact covariance"
        )
    return lattice


def _drift(case: Case) -> Drift:
    parameters, labels = case.parameters, [association.label for association in case.associations]
    names = (*(f"the mean of beta association {label}" for label in labels), *parameters.covariate_names)
    centre, precision, means = np.zeros(len(names)), np.zeros((len(names),) * 2), slice(len(labels))
    if case.mean_prior:
        centre[means], precision[means, means] = case.mean_prior.values, np.linalg.inv(case.mean_prior.covariance)
    return Drift(np.searchsorted(labels, parameters.association), parameters.covariates, names, centre, precision)


def _structure(case: Case) -> Structure:
    entries = [
        (f"{name} of beta association {association.label}", value, estimated, association.search_alpha)
        for association in case.associations
        for name, value, estimated in zip(association.variogram.theta_names, association.thetas, association.estimated)
    ]
    entries.append(("error variance (sig)", case.error.sig, case.error.estimated, case.error.search_alpha))
    names, values, estimated, alphas = zip(*entries)
    starts, owner = np.cumsum([0, *(len(one.thetas) for one in case.associations)]), np.arange(len(names))
    for start, one in zip(starts, case.associations):
        if one.shares is not None:
            owner[start : start + len(one.thetas)] += starts[one.shares] - start
    free = np.flatnonzero(estimated & (owner == np.arange(len(names))))
    precision = np.zeros((len(free), len(free)))
    if case.theta_covariance is not None:
        count = len(case.theta_covariance)
        precision[:count, :count] = np.linalg.inv(case.theta_covariance)
    if case.error.estimated and case.error.prior_variance:
        precision[-1, -1] = 1 / case.error.prior_variance
    alpha = np.array([alphas[i] or 0.0 for i in free])
    return Structure(
        np.array(values), names, owner, free, Transform(np.zeros(len(free), bool), alpha != 0, alpha), precision
    )
