"""Turns a case's associations into the prior covariance."""

from collections.abc import Callable, Sequence

import numpy as np

from bgapest.case.description import Association, Case
from bgapest.case.idle_input import can_be_stretched
from bgapest.core.arrays import Array, Indices
from bgapest.core.structure import StructuralParameter, theta_name
from bgapest.prior.anisotropy_fit import FittedAnisotropy
from bgapest.prior.covariance import AssociationPrior, InTime, Prior
from bgapest.prior.geometry import Anisotropy, on_sphere
from bgapest.prior.lattice import Lattice, declared_lattice
from bgapest.prior.points import PointSet
from bgapest.prior.scaling import Scales
from bgapest.prior.space_time import SpaceTime
from bgapest.prior.term import AssociationInput, PriorTerm
from bgapest.prior.terms import prior_terms
from bgapest.prior.terms.variogram import VariogramTerm
from bgapest.prior.variograms import LINEAR, NUGGET, Variogram

_LINEAR_LENGTH = 10  # times the widest distance in the case, as in bgaPEST 1.0
_TIME_LENGTH = "correlation length in time"


def prior_of(case: Case, warn: Callable[[str], None], exact: bool) -> Prior:
    """Give the case's prior. Unless it is to be `exact`, a declared grid counts as it does in bgaPEST 1.0."""
    places = [_places(case, association, warn, exact) for association in case.associations]
    linear_length = 0.0
    if any(LINEAR in _variograms(association) for association in case.associations):
        pairs = zip(places, case.associations)
        widest = max(points.diameter for points, association in pairs if set(_variograms(association)) != {NUGGET})
        linear_length = _LINEAR_LENGTH * (widest or 1.0)
    return Prior([_association_prior(case, index, points, linear_length) for index, points in enumerate(places)])


def _variograms(association: Association) -> list[Variogram]:
    return [association.variogram, *(one.variogram for one in association.nested)]


def _points(association: Association, members: Indices, coordinates: Array, lattice: Lattice | None = None) -> PointSet:
    if association.is_on_sphere:
        return PointSet(members, on_sphere(coordinates), Anisotropy(), is_on_sphere=True)
    return PointSet(members, coordinates, association.anisotropy, lattice)


def _places(case: Case, association: Association, warn: Callable[[str], None], exact: bool) -> PointSet:
    """Give the points that the variograms hold among: the distinct places if there are times, else the parameters."""
    if association.in_time:
        places = association.in_time.layout.places
        return _points(association, np.arange(len(places)), places)
    coordinates = case.parameters.coordinates[association.members]
    lattice = None if exact else _declared_lattice(association, coordinates, warn)
    return _points(association, association.members, coordinates, lattice)


def _association_prior(case: Case, index: int, places: PointSet, linear_length: float) -> AssociationPrior:
    association = case.associations[index]
    label = association.label
    anisotropy = _fitted_anisotropy(case, index)
    given = AssociationInput(
        label, places, association.variogram, _thetas(case, association), linear_length, anisotropy
    )
    terms: list[PriorTerm] = list(prior_terms(given, case.settings))
    for number, one in enumerate(association.nested, 2):
        names = [theta_name(f"{theta} of structure {number}", label) for theta in one.variogram.theta_names]
        thetas = _parameters(names, one.thetas, one.is_fitted)
        own = one.anisotropy or anisotropy
        terms.append(VariogramTerm(AssociationInput(label, places, one.variogram, thetas, linear_length, own)))
    points = places
    if association.in_time:
        points = _points(association, association.members, case.parameters.coordinates[association.members])
    scales = None if association.sds is None else Scales(association.sds)
    return AssociationPrior(label, points, tuple(terms), None, _in_time(case, association, places), scales, anisotropy)


def _parameters(names: Sequence[str], values: Sequence[float], is_fitted: bool) -> tuple[StructuralParameter, ...]:
    return tuple(StructuralParameter(name, float(value), is_fitted) for name, value in zip(names, values))


def _owner(case: Case, association: Association) -> Association | None:
    """Give the other association whose thetas this one takes, if there is one."""
    if association.shares is None or case.associations[association.shares] is association:
        return None
    return case.associations[association.shares]


def _thetas(case: Case, association: Association) -> tuple[StructuralParameter, ...]:
    owner = _owner(case, association)
    thetas = []
    for theta, value, fitted in zip(association.variogram.theta_names, association.thetas, association.estimated):
        shared_with = theta_name(theta, owner.label) if owner else ""
        name = theta_name(theta, association.label)
        alpha = association.search_alpha
        thetas.append(StructuralParameter(name, float(value), fitted, shared_with=shared_with, search_alpha=alpha))
    return tuple(thetas)


def _in_time(case: Case, association: Association, places: PointSet) -> InTime | None:
    given = association.in_time
    if given is None:
        return None
    layout = given.layout
    times = PointSet(np.arange(len(layout.times)), layout.times[:, None], Anisotropy())
    thetas = [StructuralParameter("variance in time", 1.0)]
    if given.variogram is not NUGGET:
        name = theta_name(_TIME_LENGTH, association.label)
        thetas.append(StructuralParameter(name, given.length, given.is_fitted))
    term = VariogramTerm(AssociationInput(association.label, times, given.variogram, tuple(thetas)))
    return InTime(SpaceTime(layout, times, places), term)


def _fitted_anisotropy(case: Case, index: int) -> FittedAnisotropy | None:
    if not (case.settings.fit_anisotropy and can_be_stretched(case, index)):
        return None
    association = case.associations[index]
    return FittedAnisotropy(association.label, association.anisotropy, case.parameters.coordinates[association.members])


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
