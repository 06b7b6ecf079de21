"""The blocks of an imported case that describe its prior."""

from collections.abc import Iterator, Sequence

import numpy as np

from bgapest.case.writer import keywords_block, table_block
from bgapest.exchange.imported_parameters import Chosen
from bgapest.exchange.structures import Part
from bgapest.prior.variograms import KEYWORDS

_KNOWN_MEAN = 1e-10  # its variance, over the least of the parameters'


def is_stretched(associations: Sequence[Chosen]) -> bool:
    """Whether any association's first variogram has an anisotropy."""
    return any(_first(one).ratio != 1 for one in associations)


def prior_blocks(associations: Sequence[Chosen]) -> Iterator[str]:
    """Give the text of each block."""
    labels = {"BetaAssoc": np.arange(1, len(associations) + 1)}
    firsts = [_first(one) for one in associations]
    yield keywords_block("prior_mean_cv", {"prior_betas": 1, "beta_cov_form": 1})
    means = {"Partrans": [one.transform for one in associations], "beta_0": [one.mean for one in associations]}
    comment = "In estimation space (ln under log), and counted from any PriorMean. Its variance adds to theta_0_1."
    yield table_block(
        "prior_mean_data", labels | means | {"beta_cov_1": list(map(_mean_variance, associations))}, comment
    )
    kinds = {"var_type": [KEYWORDS.index(part.variogram) for part in firsts], "struct_par_opt": 0}
    comment = "var_type 0 is a nugget, 2 an exponential.\nWith tens of observations, struct_par_opt=1 fits the thetas."
    yield table_block("structural_parameter_cv", labels | kinds, comment)
    comment = "Guesses: with the mean's, the sd is a quarter of the bounds' range, if there are bounds.\n"
    comment += "The length is a tenth of the extent, or a quarter for a series."
    if any(one.parts for one in associations):
        comment = "From the structures, where the list at the top names one. PriorSD multiplies the sd."
    yield table_block("structural_parameters_data", labels | _thetas(firsts), comment)
    if is_stretched(associations):
        yield table_block("parameter_anisotropy", labels | _anisotropies(firsts))
    nested = [(label, part) for label, one in enumerate(associations, 1) for part in one.parts[1:]]
    if nested:
        parts = [part for _, part in nested]
        columns = {"BetaAssoc": [label for label, _ in nested]}
        columns["var_type"] = [KEYWORDS.index(part.variogram) for part in parts]
        is_plain = not is_stretched(associations) and all(part.ratio == 1 for part in parts)
        yield table_block("nested_structures", columns | _thetas(parts) | ({} if is_plain else _anisotropies(parts)))
    comment = "The error variance is sig_0 / Weight^2. If the weights are only relative, set sig_opt=1.\n"
    comment += "If the data have more error than that, set errors=fitted in algorithmic_cv."
    yield keywords_block("epistemic_error_term", {"sig_0": 1, "sig_opt": 0}, comment)


def _first(association: Chosen) -> Part:
    if association.parts:
        return association.parts[0]
    return Part("exponential" if association.length else "nugget", association.variance, association.length)


def _mean_variance(association: Chosen) -> float:
    if not association.parts:
        return association.variance
    least = 1.0 if association.sds is None else float(association.sds.min()) ** 2
    return float(f"{_KNOWN_MEAN * least * association.variance:.1g}")


def _thetas(parts: Sequence[Part]) -> dict[str, list[float]]:
    return {"theta_0_1": [part.variance for part in parts], "theta_0_2": [part.length or -1 for part in parts]}


def _anisotropies(parts: Sequence[Part]) -> dict[str, list[float]]:
    return {"horiz_angle": [part.angle for part in parts], "horiz_ratio": [part.ratio for part in parts]}
