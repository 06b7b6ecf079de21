"""The blocks of the control file that only `bgapest sample` reads."""

from bgapest.core.options import (
    BUDGET,
    COUNT,
    FRACTION,
    INTEGER,
    NAME,
    NUMBER,
    POSITIVE,
    REQUIRED,
    SHARE,
    SWITCH,
    TEXT,
    Option,
    between,
    choice,
)

_SAMPLERS = choice(
    *("gaussian", "hmc", "gibbs", "multiple-try", "constrained", "clipped-gibbs", "paper-multiple-try"),
    *("prior", "rejection", "isr", "pcn", "interrupted", "isr-optimise"),
)

# These are flags too, as --burn-in and so on.
SAMPLING_OPTIONS = (
    Option("method", _SAMPLERS, "hmc with bounds, else gaussian", "The sampler."),
    Option("count", between(1, 10**7), 100, "Samples to keep, over all chains."),
    Option("seed", BUDGET, 0, "The same seed gives the same samples."),
    Option("burn_in", BUDGET, "200 for a chain", "Steps that each chain drops first, moved or not."),
    Option("thin", COUNT, 1, "Keep one step in this many, moved or not."),
    Option("chains", between(1, 10_000), 1, "Chains; those through the model run side by side."),
    Option("max_runs", COUNT, "10,000 a sample for rejection and interrupted", "Stop after this many model runs."),
    Option("evaluate", SWITCH, 0, "Run the model on each sample that needed no run."),
    Option("ignore_bounds", SWITCH, 0, "Sample as if the case had no bounds."),
    Option("format", choice("csv", "binary"), "csv", "binary: pyemu's dense form, for large ensembles."),
    Option("phi", SHARE, "0.1; 0.01 with an image; 0.9 for multiple-try", "The share of cells that resampling keeps, "
           "or the correlation of a try with the state."),
    Option("pcn_step", FRACTION, 0.5, "pcn: the weight of the new draw."),
    Option("tune", SWITCH, 0, "isr, pcn: tune the step during burn-in, towards an acceptance of 25%."),
    Option("tries", between(1, 10_000), 8, "Multiple-try: the tries of each step."),
    Option("splice", SWITCH, 0, "paper-multiple-try: build the candidate cell by cell, as printed."),
    Option("likelihood", choice("gaussian", "rmse"), "gaussian", "Through the model: exp(-misfit), or "
           "exp(-RMSE^2 / (2 rmse_sigma^2))."),
    Option("rmse_sigma", POSITIVE, "the root of sig_0", "See likelihood."),
    Option("max_likelihood", FRACTION, 1, "rejection, interrupted: a field passes with the chance likelihood / this."),
    Option("draws", COUNT, 10, "isr-optimise: start from the best of this many draws."),
    Option("iterations", COUNT, 200, "isr-optimise: stop after this many proposals."),
    Option("moves", COUNT, "no limit", "isr-optimise: or after this many moves."),
    Option("anneal", SHARE, "none", "isr-optimise: the c in phi x (1 - c^iteration), such as 0.995."),
    Option("neighbours", between(1, 200), 25, "Direct sampling: the informed cells that make a pattern."),
    Option("threshold", SHARE, 0.04, "Direct sampling: the share of a pattern that may differ."),
    Option("scan_fraction", FRACTION, 0.5, "Direct sampling: the share of the image to scan before taking the best."),
    Option("conditioning_weight", between(1, 100), 5, "Direct sampling: the weight of hard data and kept cells."),
    Option("radius", between(1, 200), 50, "Direct sampling: how many cells away a neighbour may be."),
)  # fmt: skip

SAMPLING_BLOCKS = {
    "sampling_cv": SAMPLING_OPTIONS,
    "training_image": (Option("file", TEXT, REQUIRED, "A GSLIB file, a plain array of text, or a `.npy` file."),),
    "facies": (
        Option("Facies", INTEGER, REQUIRED, "A code in the training image."),
        Option("Value", NUMBER, REQUIRED, "The physical value of a parameter of that facies."),
    ),
    "hard_data": (
        Option("ParamName", NAME, "by coordinates", "The parameter whose value is known."),
        Option("x<k>", NUMBER, REQUIRED, "Without ParamName: coordinate k of a point in its cell."),
        Option("Value", NUMBER, REQUIRED, "Without a training image: its physical value."),
        Option("Facies", INTEGER, REQUIRED, "With one: its facies."),
    ),
}
