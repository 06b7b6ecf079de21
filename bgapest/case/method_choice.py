"""Chooses a case's method, or checks that the one that the user named can do what the case asks."""

from collections.abc import Collection
from dataclasses import replace

from bgapest.case.bounds import effective_bounds
from bgapest.case.description import Case
from bgapest.core.errors import InputError
from bgapest.inversion.method import AnyMethod
from bgapest.inversion.methods import METHOD_OPTIONS, METHODS, VARIANT_OPTIONS, method_of
from bgapest.prior.variograms import CLASSIC_VARIOGRAMS


def with_method(case: Case, given: Collection[str]) -> Case:
    """Give the case with its method and its bounds settled. `given` names the method options that the user set.

    If no method is named, the first in the table that takes all of the input is used.
    """
    case = replace(case, bounds=effective_bounds(case))
    named = case.settings.method
    given = [name for name in given if name not in VARIANT_OPTIONS or getattr(case.settings, name)]
    candidates = [method for method in METHODS if not named or method.keyword() == named]
    candidates = [method for method in candidates if not method.variant_of or method.selected_by in given]
    able = [method for method in candidates if not _not_taken(method, case, given)]
    if not able:
        # Of two that are as close, take the variant that the user asked for.
        closest = min(candidates, key=lambda method: (len(_not_taken(method, case, given)), not method.variant_of))
        problem = f"the {closest.keyword()} method does not take {' or '.join(_not_taken(closest, case, given))}"
        if closest.variant_of:
            problem = f"with {closest.selected_by}, {problem}"
        raise InputError(f"{case.path}: {problem}; {_remedy(case, given)}")
    settings = case.settings.changed(method=able[0].keyword())
    try:
        warnings = method_of(settings).check_settings(settings, given, bool(case.bounds), bool(case.mean_prior))
    except InputError as error:
        raise InputError(f"{case.path}: {error}") from None
    return replace(case, settings=settings, warnings=(*case.warnings, *warnings))


def _remedy(case: Case, given: Collection[str]) -> str:
    """Say how to reach a method that does take all of the input."""
    able = [method for method in METHODS if not _not_taken(method, case, given)]
    if not able:
        return "leave that out"
    needed = [method.selected_by for method in able if method.variant_of]
    if needed and needed[0] not in given and case.settings.method != "classic":
        return f"give {needed[0]} too, or leave that out"
    return f"use --method {able[0].keyword()}, or leave the method out"


def _not_taken(method: AnyMethod, case: Case, given: Collection[str]) -> list[str]:
    """Name the parts of the input that the method would have to ignore."""
    associations = case.associations
    extensions = {
        "bounds (LowerBound, UpperBound)": case.bounds,
        "drift columns": case.parameters.covariate_names,
        "var_type above 2": any(one.variogram not in CLASSIC_VARIOGRAMS for one in associations),
        "holding one theta of two": any(len(set(one.estimated)) > 1 for one in associations),
        "shared thetas": any(one.shares is not None for one in associations),
        "Time, PriorSD, nested_structures or great circles": not all(one.is_plain for one in associations),
        "a beta_0 of none": case.mean_prior and not case.mean_prior.is_known.all(),
        "a matrix as the model": case.matrix is not None,
        "obs_cov_file": case.correlated_errors,
        "the column Inequality": case.observations.sides is not None,
    }
    found = [name for name, used in extensions.items() if used and not method.extended]
    for option in METHOD_OPTIONS:
        value = getattr(case.settings, option.name)
        at_default = option.kind.choices and value == option.default
        if option.name in given and option.name != "method" and option not in method.options and not at_default:
            found.append(f"{option.name}={value}" if option.kind.choices else option.name)
    return found
