"""Every keyword and column of the control file."""

from bgapest.case.sampling_options import SAMPLING_BLOCKS
from bgapest.core.options import (
    BOUND,
    COUNT,
    INTEGER,
    NAME,
    NOT_NEGATIVE,
    NOT_ZERO,
    NUMBER,
    POSITIVE,
    REQUIRED,
    SWITCH,
    TEXT,
    WHOLE,
    Option,
    choice,
    one_of,
)
from bgapest.inversion.errors.terms import ERROR_COLUMNS
from bgapest.inversion.methods import METHOD_OPTIONS
from bgapest.prior.variograms import VARIOGRAMS

_ASSOCIATION = Option("BetaAssoc", INTEGER, REQUIRED, "The beta association that the row describes.")
_MEAN_PRIOR = (
    Option("prior_betas", SWITCH, 0, "1: the means have a prior. 0: they are unknown."),
    Option("beta_cov_form", one_of(0, 1, 2), 0, "Covariance of the prior means: 1 diagonal, 2 full."),
)

_SIDES = choice(
    "none",
    "less",
    "greater",
    hints=[(word, "write less") for word in ("<", "<=", "lt", "less_than")]
    + [(word, "write greater") for word in (">", ">=", "gt", "greater_than")],
)
_VAR_TYPES = ", ".join(f"{code} {variogram.name}" for code, variogram in enumerate(VARIOGRAMS))

BLOCKS: dict[str, tuple[Option, ...]] = {
    "algorithmic_cv": (
        Option("structural_conv", NUMBER, 0.001, "Ends the structural fit: a change in its objective or, if negative, "
               "a relative change in the structural parameters."),
        Option("phi_conv", NUMBER, 0.001, "Ends an inner loop: a change in total phi."),
        Option("bga_conv", NUMBER, "10 x phi_conv", "Ends the run: a change in total phi between outer iterations."),
        Option("it_max_structural", WHOLE, 10, "Function evaluations for each structural fit."),
        Option("it_max_phi", COUNT, 10, "Inner iterations in each outer one."),
        Option("it_max_bga", COUNT, 10, "Outer iterations."),
        Option("linesearch", SWITCH, 0, "1: search along each step, at the cost of model runs."),
        Option("it_max_linesearch", WHOLE, 4, "Function evaluations for each line search."),
        Option("theta_cov_form", one_of(0, 1, 2), 0, "Prior covariance of the thetas: 0 none, 1 diagonal, 2 full."),
        Option("Q_compression_flag", SWITCH, 0, "1: read Q_compression_cv, and write only the posterior's diagonal."),
        Option("par_anisotropy", SWITCH, 0, "1: read parameter_anisotropy."),
        Option("deriv_mode", one_of(0, 1, 4), 0, "1: run DerivCommand. 0 or 4: finite differences.", "deriv_method"),
        Option("posterior_cov_flag", SWITCH, 0, "1: write the posterior covariance and the 95% limits."),
        Option("jacobian_file", TEXT, "scratch.jco", "The file that DerivCommand writes."),
        Option("jacobian_format", choice("binary", "ascii"), "binary", "The form of that file."),
        Option("precision", choice("single", "double"), "single", "double writes up to 17 digits into template fields "
               "of over 14 characters. single writes at most 8, as bgaPEST 1.0 does."),
        Option("store_Q", TEXT, "T", "No effect."),
        *METHOD_OPTIONS,
    ),
    "prior_mean_cv": _MEAN_PRIOR,
    "prior_mean_data": (
        _ASSOCIATION,
        Option("Partrans", choice("none", "log", "power"), REQUIRED, "The transform to estimation space."),
        Option("alpha_trans", NOT_ZERO, 50, "The power transform's exponent."),
        Option("beta_0", BOUND, REQUIRED, "With prior_betas=1: the prior mean, in estimation space. Robust: none "
               "leaves this mean unknown."),
        Option("beta_cov_<k>", NUMBER, REQUIRED, "With prior_betas=1: its variance (form 1), or column k (form 2)."),
    ),
    "structural_parameter_cv": (
        _ASSOCIATION,
        Option("prior_cov_mode", TEXT, "", "No effect."),
        Option("var_type", one_of(*range(len(VARIOGRAMS))), 1, f"The variogram: {_VAR_TYPES}. Those above 2 need the "
               "robust method."),
        Option("struct_par_opt", SWITCH, 1, "1: estimate the thetas. 0: hold them."),
        Option("hold_theta", one_of(0, 1, 2), 0, "Robust: hold this theta (1 or 2) while the other is estimated."),
        Option("share_with", INTEGER, "its own BetaAssoc", "Robust: take the thetas of this association, and fit them "
               "together."),
        Option("time_var_type", one_of(0, *range(2, len(VARIOGRAMS))), 2, "With a Time in parameter_data: the "
               "variogram in time."),
        Option("hold_time", SWITCH, 0, "1: hold time_length while the thetas are estimated."),
        Option("distance", choice("plane", "great_circle"), "plane", "Robust: with great_circle, x1 and x2 are the "
               "longitude and the latitude in degrees, and lengths are in km."),
        Option("trans_theta", SWITCH, 0, "1: search for them under a power transform."),
        Option("alpha_trans", NOT_ZERO, 50, "That transform's exponent."),
    ),
    "structural_parameters_data": (
        _ASSOCIATION,
        Option("theta_0_1", POSITIVE, REQUIRED, "The starting variance, or the linear variogram's slope."),
        Option("theta_0_2", POSITIVE, REQUIRED, "The starting correlation length, if the variogram has one."),
        Option("time_length", BOUND, "none", "With a Time in parameter_data: the starting correlation length in time."),
    ),
    "nested_structures": (
        Option("BetaAssoc", INTEGER, REQUIRED, "Robust: the association whose variogram this row is added to."),
        Option("var_type", one_of(*range(len(VARIOGRAMS))), REQUIRED, "As in structural_parameter_cv."),
        Option("theta_0_1", POSITIVE, REQUIRED, "The starting variance, or slope."),
        Option("theta_0_2", POSITIVE, REQUIRED, "The starting correlation length, if the variogram has one."),
        Option("struct_par_opt", SWITCH, "that of the association", "1: estimate these thetas. 0: hold them."),
        Option("horiz_angle", BOUND, "none", "As in parameter_anisotropy. If all three are none, the "
               "association's hold."),
        Option("horiz_ratio", BOUND, "none", "See horiz_angle."),
        Option("vertical_ratio", BOUND, "none", "See horiz_angle."),
    ),
    "structural_parameters_cov": (
        Option("theta_cov_<k>", NUMBER, REQUIRED, "One row per theta: its variance (form 1), or column k (form 2)."),
    ),
    "epistemic_error_term": (
        Option("sig_0", POSITIVE, REQUIRED, "The starting error variance of an observation of weight 1."),
        Option("sig_opt", SWITCH, 1, "1: estimate it. 0: hold it."),
        Option("sig_p_var", NOT_NEGATIVE, 0, "Its prior variance; 0 for no prior."),
        Option("obs_cov_file", TEXT, "none", "Robust: a PEST matrix M. The observations that it names have the error "
               "covariance sig M, in place of their weights."),
        Option("trans_sig", SWITCH, 0, "1: search for it under a power transform."),
        Option("alpha_trans", NOT_ZERO, 50, "That transform's exponent."),
    ),
    "parameter_cv": (Option("ndim", one_of(1, 2, 3), REQUIRED, "The number of coordinates."),),
    "Q_compression_cv": (
        _ASSOCIATION,
        Option("Toep_flag", SWITCH, REQUIRED, "1: the points are a grid, with the column running fastest."),
        Option("Nrow", COUNT, REQUIRED, "With Toep_flag=1: the grid's rows."),
        Option("Ncol", COUNT, REQUIRED, "Its columns."),
        Option("Nlay", COUNT, REQUIRED, "Its layers."),
    ),
    "parameter_groups": (
        Option("groupname", NAME, REQUIRED, "A group of parameters."),
        Option("grouptype", TEXT, "", "No effect, but for a warning if an association mixes types."),
        Option("derinc", NOT_ZERO, 0.01, "The relative step for finite differences."),
        Option("derinclb", NOT_NEGATIVE, 0, "The least step, in physical units, for values near 0."),
    ),
    "parameter_data": (
        Option("ParamName", NAME, REQUIRED, "The name that templates use."),
        Option("StartValue", NUMBER, REQUIRED, "The starting value, in physical space."),
        Option("GroupName", NAME, REQUIRED, "One of parameter_groups."),
        Option("BetaAssoc", INTEGER, REQUIRED, "The parameter's beta association."),
        Option("SenMethod", TEXT, "", "No effect."),
        Option("x<k>", NUMBER, REQUIRED, "Coordinate k, up to ndim."),
        Option("LowerBound", BOUND, "none", "Physical. Implies robust, but under log or power, 0 or less is none."),
        Option("UpperBound", BOUND, "none", "In physical space. Implies robust."),
        Option("PriorMean", BOUND, "none", "A physical value that the prior is centred on, such as a zone's. "
               "The association's mean, and its beta_0, then count from there."),
        Option("PriorSD", BOUND, "none", "Robust: multiplies the prior's sd, in estimation space. With a variance "
               "of 1, it is that sd."),
        Option("Time", BOUND, "none", "Robust: makes the prior a product of space and time. Each time needs "
               "each place."),
        Option("total_<k>", NAME, "none", "The total that the value is part of, in CASE.totals.csv."),
        Option("TotalWeight", NUMBER, 1, "Its factor in those totals, such as an area."),
        Option("Fixed", SWITCH, 0, "1: keep the StartValue. The row's bounds, coordinates and drift are not read."),
        Option("TiedTo", NAME, "none", "Keep the start values' ratio to this estimated parameter."),
        Option("Scale", NOT_ZERO, 1, "The model gets value x Scale + Offset."),
        Option("Offset", NUMBER, 0, "See Scale."),
        Option("drift_<k>", NUMBER, "none", "Robust: a known base function, whose coefficient is estimated."),
    ),
    "observation_groups": (
        Option("groupname", NAME, REQUIRED, "A group of observations."),
        Option("CovFile", TEXT, "none", "Robust: as obs_cov_file, for this group. A matrix without names follows the "
               "order of the group's rows."),
        *ERROR_COLUMNS,
        Option("Outliers", choice("fit", "off"), "fit", "With errors=fitted: off lets the group's outliers keep their "
               "pull."),
    ),
    "observation_data": (
        Option("ObsName", NAME, REQUIRED, "The name that instruction files use."),
        Option("ObsValue", NUMBER, REQUIRED, "The measured value."),
        Option("GroupName", NAME, REQUIRED, "One of observation_groups."),
        Option("Weight", NUMBER, REQUIRED, "The error variance is sig / Weight^2. With 0, the value does not count."),
        Option("Forecast", SWITCH, 0, "1: a forecast that matters. If no row has it, all of weight 0 are forecasts."),
        Option("x<k>", BOUND, "none", "Where it is measured, as x1 and x2: for the report's maps, and fitted errors."),
        Option("Site", NAME, "none", "The well or gauge: for hydrographs, fitted errors and validation."),
        Option("Time", BOUND, "none", "When it is measured, for the same."),
        Option("Inequality", _SIDES, "none", "Robust: the true reading is less or greater than ObsValue, as for a "
               "non-detect or a dry well."),
        Option("DryLevel", BOUND, "none", "What counts as the modelled value if the model writes a flag for a dry "
               "cell, such as the cell's bottom. Without it, such a run fails."),
    ),
    "model_command_lines": (
        Option("Command", TEXT, REQUIRED, "Runs the model. Quote it if it has blanks."),
        Option("DerivCommand", TEXT, REQUIRED, "With deriv_mode=1: writes jacobian_file, by unscaled values."),
        Option("MatrixFile", TEXT, "none", "Robust: a linear model as a matrix, in place of Command and the model's "
               "files."),
    ),
    "model_input_files": (
        Option("TemplateFile", TEXT, REQUIRED, "A template."),
        Option("ModInFile", TEXT, REQUIRED, "The model input file that is written from it."),
        Option("groupname", TEXT, "", "No effect."),
    ),
    "model_output_files": (
        Option("InstructionFile", TEXT, REQUIRED, "An instruction file."),
        Option("ModOutFile", TEXT, REQUIRED, "The model output file that it reads."),
    ),
    "parameter_anisotropy": (
        _ASSOCIATION,
        Option("horiz_angle", NUMBER, REQUIRED, "Degrees t, in u = x cos t - y sin t and v = x sin t + y cos t."),
        Option("horiz_ratio", NOT_NEGATIVE, REQUIRED, "Multiplies the squared distance along v."),
        Option("vertical_ratio", NOT_NEGATIVE, 1, "Multiplies the squared distance along the third coordinate."),
    ),
    **SAMPLING_BLOCKS,
}  # fmt: skip

KEYWORD_BLOCKS = (
    "algorithmic_cv",
    "prior_mean_cv",
    "epistemic_error_term",
    "parameter_cv",
    "model_command_lines",
    "sampling_cv",
    "training_image",
)

# From the two manuals: other spellings of block labels, and keywords that the draft puts in another block.
LABELS = {label.lower(): label for label in BLOCKS} | {
    "structural_parameter_data": "structural_parameters_data",
    "structural_parameter_cov": "structural_parameters_cov",
}
GUESTS = {"algorithmic_cv": _MEAN_PRIOR}


def find_option(label: str, name: str) -> Option | None:
    """Find the option that a keyword or a heading names in a block."""
    return next((option for option in BLOCKS[label] + GUESTS.get(label, ()) if option.matches(name.lower())), None)
