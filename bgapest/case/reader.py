"""From a control file to a `Case`, with all its faults reported together."""

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bgapest.case import associations as association_tables
from bgapest.case.block_tables import ControlFile
from bgapest.case.blocks import find_blocks
from bgapest.case.correlated_errors import read_correlated_errors
from bgapest.case.description import Case, EpistemicError
from bgapest.case.error_choices import with_error_choices
from bgapest.case.fixed_and_tied import read_listing
from bgapest.case.given_arrays import GivenArrays
from bgapest.case.idle_input import idle_input
from bgapest.case.matrix_file import has_matrix_file, read_matrix_file, with_matrix
from bgapest.case.method_choice import with_method
from bgapest.case.model_files import read_interface, without_model
from bgapest.case.options import BLOCKS
from bgapest.case.prior_parts import read_prior_parts
from bgapest.case.tables import read_names, read_observations, read_parameters
from bgapest.case.training_image import read_categories, read_hard_data, read_sampling
from bgapest.core.errors import Faults, InputError, nearest
from bgapest.core.settings import Settings
from bgapest.inversion.methods import METHOD_DEFAULTS, METHOD_OPTIONS, VARIANT_OPTIONS, method_of
from bgapest.text.encoding import read_plain
from bgapest.text.paths import case_variants, locate, one_listing


def find_case(name: str) -> Path:
    """Find a control file as it is spelled on disk. Its extension may be left off."""
    candidates = [name]
    if not name.lower().endswith(".bgp"):
        candidates = [f"{name}.bgp", name]
    for candidate in candidates:
        path = locate(candidate, Path())
        if os.path.isfile(path):
            return next(iter(case_variants(path)), path)
    others = []
    if os.path.isdir(path.parent):
        others = [other.name for other in path.parent.glob("*.[bB][gG][pP]")]
    raise InputError(f"{name}: there is no such control file{nearest(path.name, others)}")


@one_listing()
def read_case(
    path: Path,
    flags: Mapping[str, Any] | None = None,
    text: bytes | None = None,
    arrays: GivenArrays | None = None,
    has_model: bool = False,
) -> Case:
    """Read and check a case.

    Other files are looked for from the working folder, then beside the case. `flags` override `algorithmic_cv`.

    With `text` in place of the file's, the case has no external model unless it `has_model`. `arrays` may add to it.
    """
    faults = Faults()
    arrays = arrays or GivenArrays()
    blocks = find_blocks(text or read_plain(path), str(path), faults)
    control = ControlFile(str(path), blocks, (Path(), path.parent), faults, arrays.parts(str(path), faults))
    settings = control.attempt(_settings, flags or {})
    error = control.attempt(_error_term)
    all_names = control.attempt(read_names, "parameter_data", "ParamName")
    listing, parameter_names = control.attempt(read_listing, all_names) or (None, None)
    observation_names = control.attempt(read_names, "observation_data", "ObsName")
    parameters = control.attempt(read_parameters, parameter_names, settings)
    observations = control.attempt(read_observations, observation_names)
    labels = control.attempt(association_tables.read_labels)
    mean_form = control.attempt(association_tables.read_mean_form)
    associations = control.attempt(
        partial(association_tables.read_associations, parameters=parameters), labels, settings
    )
    extended = control.attempt(read_prior_parts, associations, parameters)
    mean_prior = control.attempt(association_tables.read_mean_prior, labels, mean_form or None)
    theta_form = settings and settings.theta_cov_form
    theta_covariance = control.attempt(association_tables.read_theta_covariance, theta_form, associations)
    matrix = None
    is_matrix = control.attempt(has_matrix_file)
    if is_matrix:
        matrix = control.attempt(read_matrix_file, parameter_names, observation_names)
    if (text and not has_model) or is_matrix:
        interface = control.attempt(without_model, parameter_names, observation_names)
    else:
        interface = control.attempt(
            lambda _: read_interface(control, settings, parameter_names, listing, observation_names)
        )
    correlated = control.attempt(partial(read_correlated_errors, given=arrays.error_covariance), observations)
    sampling = control.attempt(read_sampling)
    categories = control.attempt(read_categories, parameters)
    hard_data = control.attempt(read_hard_data, parameters)
    faults.raise_errors()
    case = Case(
        path=path,
        settings=settings,
        parameters=parameters,
        observations=observations,
        associations=extended,
        mean_prior=mean_prior,
        theta_covariance=theta_covariance,
        error=error,
        interface=interface,
        warnings=tuple(dict.fromkeys(faults.warnings)),
        correlated_errors=correlated,
        flags=tuple((flags or {}).items()),
        listing=listing,
        sampling=sampling,
        categories=categories,
        hard_data=hard_data,
    )
    if matrix is not None:
        case = with_matrix(case, matrix)
    case = replace(case, warnings=(*case.warnings, *idle_input(control, case, bool(text) and not has_model)))
    keywords = control.table("algorithmic_cv", required=False)
    in_file = [one.name for one in METHOD_OPTIONS if keywords.has(one.name)]
    case = with_method(with_error_choices(case), [*(flags or ()), *in_file])
    return replace(case, unused_keywords=_unused_keywords(case, control))


def _unused_keywords(case: Case, control: ControlFile) -> tuple[str, ...]:
    """Give the keywords of bgaPEST 1.0 that the case has, and that its method does not use."""
    found = []
    for block, names in method_of(case.settings).unused_keywords.items():
        table = control.table(block, required=False)
        found += [name for name in names if table.has(name)]
    return tuple(found)


def _settings(control: ControlFile, flags: Mapping[str, Any]) -> Settings:
    table = control.table("algorithmic_cv", required=False)
    uses_command = table.value("deriv_mode") == 1
    matters = {"jacobian_file": uses_command, "jacobian_format": uses_command, "store_Q": False}
    defaults = {"bga_conv": 10 * table.value("phi_conv")}
    unset = {name: value for name, value in METHOD_DEFAULTS.items() if not table.has(name)}
    names = [option.name for option in BLOCKS["algorithmic_cv"] if option.name not in unset]
    values = {name.lower(): table.value(name, matters.get(name, True), defaults.get(name)) for name in names}
    # The flag of one variant replaces the file's choice of another.
    others = {}
    if flags.keys() & VARIANT_OPTIONS:
        others = dict.fromkeys(VARIANT_OPTIONS, 0)
    settings = Settings(**values | unset | others | dict(flags))
    both = [name for name in VARIANT_OPTIONS if getattr(settings, name)]
    if len(both) > 1:
        raise InputError(f"{control.source}: {' and '.join(both)} are both given; keep one")
    return settings


def _error_term(control: ControlFile) -> EpistemicError:
    table = control.table("epistemic_error_term")
    sig = table.value("sig_0")
    estimated = table.value("sig_opt") == 1
    transformed = estimated and table.value("trans_sig") == 1
    alpha = table.value("alpha_trans") if transformed else None
    return EpistemicError(sig, estimated, table.value("sig_p_var", estimated), alpha)
