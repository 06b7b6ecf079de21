"""Turns a case into the arrays that the methods work on."""

from collections.abc import Callable

import numpy as np

from bgapest.case.description import Case
from bgapest.core.arrays import Indices
from bgapest.core.structure import SIG, StructuralParameter
from bgapest.inversion.drift import Drift
from bgapest.inversion.errors.model import ErrorModel
from bgapest.inversion.errors.terms import error_terms
from bgapest.inversion.methods import method_of
from bgapest.inversion.observed import Observed
from bgapest.inversion.problem import Problem
from bgapest.inversion.structure import StructuralModel
from bgapest.jobs.priors import prior_of
from bgapest.prior.covariance import Prior


def build_problem(
    case: Case, warn: Callable[[str], None], exact: bool = False, withheld: Indices | None = None
) -> Problem:
    """Give the case as arrays. `exact` asks for the exact prior even if the method takes 1.0's view of a grid.

    The observations `withheld` get a weight of 0.
    """
    prior = prior_of(case, warn, exact or method_of(case.settings).exact_prior)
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
        matrix=case.matrix,
        solver=case.settings.solver or "auto",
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


def _drift(case: Case) -> Drift:
    parameters = case.parameters
    labels = [association.label for association in case.associations]
    names = (*(f"the mean of beta association {label}" for label in labels), *parameters.covariate_names)
    centre = np.zeros(len(names))
    precision = np.zeros((len(names), len(names)))
    if case.mean_prior:
        known = np.flatnonzero(case.mean_prior.is_known)
        centre[known] = case.mean_prior.values[known]
        precision[np.ix_(known, known)] = np.linalg.inv(case.mean_prior.covariance[np.ix_(known, known)])
    return Drift(np.searchsorted(labels, parameters.association), parameters.covariates, names, centre, precision)


def _structural_model(case: Case, prior: Prior, errors: ErrorModel) -> StructuralModel:
    """Gather the structural parameters: those of bgaPEST 1.0 in its order, and then those of any further terms."""
    thetas: list[StructuralParameter] = []
    further: list[StructuralParameter] = []
    for association in prior.associations:
        thetas += association.terms[0].parameters
        further += association.further_parameters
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
