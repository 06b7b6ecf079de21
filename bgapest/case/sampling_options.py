"""The blocks of the control file that only `bgapest sample` reads."""

from bgapest.core.options import (
    INTEGER,
    NAME,
    NUMBER,
    REQUIRED,
    TEXT,
    Option,
)
from bgapest.sampling.samplers import SAMPLING_OPTIONS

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
