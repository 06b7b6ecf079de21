"""Names the blocks and the switches of a case that would have no effect."""

from collections.abc import Iterator

import numpy as np

from bgapest.case.block_tables import ControlFile
from bgapest.case.description import Case
from bgapest.prior.variograms import NUGGET

_SWITCHES = {
    "parameter_anisotropy": "par_anisotropy",
    "Q_compression_cv": "Q_compression_flag",
    "structural_parameters_cov": "theta_cov_form",
}
_OF_A_COMMAND = ("model_input_files", "model_output_files")


def idle_input(control: ControlFile, case: Case, is_built: bool) -> Iterator[str]:
    """Give a warning for each. Files often keep a block whose switch is set to 0, which is no oversight."""
    keywords = control.table("algorithmic_cv", required=False)
    places = {block.label: block.place() for block in control.blocks}
    if is_built:
        places = dict.fromkeys(places, control.source)
    for label, switch in _SWITCHES.items():
        if label in places and not getattr(case.settings, switch.lower()) and not keywords.has(switch):
            yield f"{places[label]}: {label} has no effect, since {switch} is not set in algorithmic_cv; set it to 1"
    if is_built and case.settings.theta_cov_form and case.theta_covariance is None:
        yield f"{control.source}: structural_parameters_cov has no effect, since no theta is fitted"
    if is_built and case.mean_prior is None and control.table("prior_mean_data").has("beta_0"):
        yield f"{control.source}: beta_0 has no effect, since prior_betas is not set in prior_mean_cv; set it to 1"
    if is_built and case.settings.par_anisotropy and case.parameters.coordinates.shape[1] == 1:
        yield f"{control.source}: parameter_anisotropy has no effect on points along a line"
    if is_built or case.matrix is not None:
        for label in (*_OF_A_COMMAND, *["model_command_lines"] * (case.matrix is None)):
            if label in places:
                yield f"{places[label]}: {label} has no effect, since the model is a function or a matrix"
    if case.settings.fit_anisotropy and not any(
        can_be_stretched(case, index) for index in range(len(case.associations))
    ):
        yield "fit_anisotropy has no effect: it needs a variogram on points that spread in two directions, on a plane"


def can_be_stretched(case: Case, index: int) -> bool:
    """Whether an association has an anisotropy that could be fitted."""
    association = case.associations[index]
    following = [one.variogram for one in association.nested if one.anisotropy is None]
    if association.is_on_sphere or all(variogram is NUGGET for variogram in (association.variogram, *following)):
        return False
    return int(np.count_nonzero(np.ptp(case.parameters.coordinates[association.members], axis=0))) > 1
