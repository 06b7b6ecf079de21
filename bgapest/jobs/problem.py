"""Turns a case into the arrays that the methods work on."""

from collections.abc import Callable

import numpy as np

from bgapest.case.description import Association, Case
from bgapest.core.arrays import Array, Indices
from bgapest.core.structure import SIG, StructuralParameter, theta_name
from bgapest.inversion.drift import Drift
from bgapest.inversion.errors.model import ErrorModel
from bgapest.inversion.errors.terms import error_terms
from bgapest.inversion.methods import method_of
from bgapest.inversion.observed import Observed
from bgapest.inversion.problem import Problem
from bgapest.inversion.structure import StructuralModel
from bgapest.prior.covariance import AssociationPrior, Prior
from bgapest.prior.lattice import Lattice, declared_lattice
from bgapest.prior.points import PointSet
from bgapest.prior.term import AssociationInput
from bgapest.prior.terms import prior_terms
from bgapest.prior.variograms import LINEAR, NUGGET

_LINEAR_LENGTH = 10  # times the widest distance in the case, as in bgaPEST 1.0


def build_problem(
    case: Case, warn: Callable[[str], None], exact: bool = False, withheld: Indices | None = None
) -> Problem:
    """Give the case as arrays. `exact` asks for the exact prior even if the method takes 1.0's view of a grid.

    The observations `withheld` get a weight of 0.
    """
    prior = _prior(case, warn, exact or method_of(case.settings).exact_prior)
    errors = error_model(case, withheld)
    return Problem(
        names=case.parameters.names,
        start=case.parameters.start,
        transform=case.transform,
        prior=prior,
        drift=_drift(case),
        errors=errors,
        structure=_structural_model(case, prior, errors),
        derinc=case.parameters.derinc[case.parameters.group],
        bounds=case.bounds,
    )


def observed_of(case: Case) -> Observed:
    """Give the case's observations."""
    observations = case.observations
    correlated = None
    if case.correlated_errors:
        correlated = case.correlated_errors.members, case.correlated_errors.covariance
    return Observed(
        values=observations.values,
        weights=observations.weights,
        correlated=correlated,
        names=observations.names,
        groups=observations.group,
        group_names=observations.group_names,
        sites=observations.sites,
        times=observations.times,
        places=observations.places,
        sides=observations.sides,
        choices=observations.error_choices,
    )


def error_model(case: Case, withheld: Indices | None = None) -> ErrorModel:
    """Give the case's observations, with the model of their errors."""
    observed = observed_of(case)
    if withheld is not None:
        observed = observed.without(withheld)
    return ErrorModel(observed, error_terms(observed, case.settings))


def _prior(case: Case, warn: Callable[[str], None], exact: bool) -> Prior:
    point_sets = []
    for association in case.associations:
        coordinates = case.parameters.coordinates[association.members]
        if exact:
            lattice = None
        else:
            lattice = _declared_lattice(association, coordinates, warn)
        point_sets.append(PointSet(association.members, coordinates, association.anisotropy, lattice))

    linear_length = 0.0
    if any(association.variogram is LINEAR for association in case.associations):
        pairs = zip(point_sets, case.associations)
        widest = max(points.diameter for points, association in pairs if association.variogram is not NUGGET)
        linear_length = _LINEAR_LENGTH * (widest or 1.0)

    priors = []
    for association, points in zip(case.associations, point_sets):
        thetas = _thetas(case, association)
        given = AssociationInput(association.label, points, association.variogram, thetas, linear_length)
        priors.append(AssociationPrior(association.label, points, prior_terms(given, case.settings)))
    return Prior(priors)


def _thetas(case: Case, association: Association) -> tuple[StructuralParameter, ...]:
    thetas = []
    for theta, value, fitted in zip(association.variogram.theta_names, association.thetas, association.estimated):
        shared_with = ""
        if association.shares is not None and case.associations[association.shares] is not association:
            shared_with = theta_name(theta, case.associations[association.shares].label)
        name = theta_name(theta, association.label)
        alpha = association.search_alpha
        thetas.append(StructuralParameter(name, float(value), fitted, shared_with=shared_with, search_alpha=alpha))
    return tuple(thetas)


def _declared_lattice(association: Association, points: Array, warn: Callable[[str], None]) -> Lattice | None:
    """Give the grid that Toep_flag=1 declares, if the points really are one."""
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
    parameters = case.parameters
    labels = [association.label for association in case.associations]
    names = (*(f"the mean of beta association {label}" for label in labels), *parameters.covariate_names)
    centre = np.zeros(len(names))
    precision = np.zeros((len(names), len(names)))
    if case.mean_prior:
        means = slice(len(labels))
        centre[means] = case.mean_prior.values
        precision[means, means] = np.linalg.inv(case.mean_prior.covariance)
    return Drift(np.searchsorted(labels, parameters.association), parameters.covariates, names, centre, precision)


def _structural_model(case: Case, prior: Prior, errors: ErrorModel) -> StructuralModel:
    """Gather the structural parameters: those of bgaPEST 1.0 in its order, and then those of any further terms."""
    thetas: list[StructuralParameter] = []
    further: list[StructuralParameter] = []
    for association in prior.associations:
        variogram, *others = association.terms
        thetas += variogram.parameters
        further += [parameter for term in others for parameter in term.parameters]
    further += [parameter for term in errors.terms for parameter in term.parameters]
    sig = StructuralParameter(SIG, float(case.error.sig), case.error.estimated, search_alpha=case.error.search_alpha)

    count = len(StructuralModel([*thetas, sig]).free)
    precision = np.zeros((count, count))
    if case.theta_covariance is not None:
        covered = slice(len(case.theta_covariance))
        precision[covered, covered] = np.linalg.inv(case.theta_covariance)
    if sig.fitted and case.error.prior_variance:
        precision[-1, -1] = 1 / case.error.prior_variance
    return StructuralModel([*thetas, sig, *further], precision)
