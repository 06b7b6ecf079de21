"""Turns the arguments of `build_case` that describe the prior into blocks of the control file."""

import warnings
from collections.abc import Mapping
from dataclasses import astuple, dataclass, fields, replace
from os import PathLike
from typing import Any

import numpy as np

from bgapest.api.arguments import labels, vector
from bgapest.core.errors import InputError, listed
from bgapest.core.options import choice
from bgapest.exchange.structures import LOG10_VARIANCE, one_structure
from bgapest.prior.variograms import KEYWORDS

Content = dict[str, dict[str, Any]]  # keywords or columns, by block
Row = dict[str, Any]

_ANISOTROPY = ("horiz_angle", "horiz_ratio", "vertical_ratio")
_NONE = "none"


@dataclass(frozen=True)
class PriorArguments:
    """Those arguments. Each is one value for all the associations, or a dict by label. These are the defaults."""

    thetas: Any = None
    variogram: Any = "exponential"
    transform: Any = "none"
    fit_thetas: Any = True
    mean_prior: Any = None
    time_length: Any = None
    time_variogram: Any = "exponential"
    nested: Any = None
    anisotropy: Any = None
    great_circle: Any = False

    def of(self, label: Any, known: Mapping[Any, int]) -> "PriorArguments":
        """Give the values for one association, which is among those `known`."""
        values = {}
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Mapping):
                if others := [repr(key) for key in value if key not in known]:
                    raise InputError(f"{field.name} names {listed(others)}, which no parameter has in associations")
                value = value.get(label, field.default)
            values[field.name] = value
        if values["thetas"] is None:
            raise InputError(f"thetas has none for the association {label!r}; add them")
        own = PriorArguments(**values)
        if isinstance(own.thetas, str | PathLike) or hasattr(own.thetas, "variograms"):
            return own._with_structure()
        return own

    def _with_structure(self) -> "PriorArguments":
        """Give these arguments with pyemu's structure, which stands for the thetas, spelled out."""
        structure = one_structure(self.thetas)
        if (self.variogram, self.nested, self.anisotropy) != (PriorArguments.variogram, None, None):
            raise InputError("a structure has its own variograms and anisotropy; leave those arguments out")
        if structure.is_log != (self.transform == "log"):
            problem = f"the structure {structure.name} and the argument transform disagree on the log transform"
            raise InputError(f"{problem}, so its variances have other units; make them agree")
        if structure.unused:
            warnings.warn(f"{listed(structure.unused)} of the structure is not used", UserWarning, stacklevel=6)
        first, *others = structure.parts(LOG10_VARIANCE if structure.is_log else 1.0)
        is_stretched = any(part.ratio != 1 for part in structure.variograms)
        nested = [astuple(part)[: 5 if is_stretched else 3] for part in others]
        anisotropy = (first.angle, first.ratio) if is_stretched else None
        thetas = [first.variance, first.length]
        return replace(self, thetas=thetas, variogram=first.variogram, nested=nested, anisotropy=anisotropy)


def association_numbers(given: Any, size: int) -> tuple[dict[Any, int], np.ndarray]:
    """Give each label's BetaAssoc, and each parameter's. Words are numbered from 1, in the order in which they come."""
    if given is None:
        return {1: 1}, np.array(1)
    column = labels("associations", given, size)
    if column.dtype.kind in "iu":
        return {label: label for label in np.unique(column).tolist()}, column
    every = column.tolist()
    numbers = {label: number for number, label in enumerate(dict.fromkeys(every), 1)}
    if any(label is None or label != label for label in numbers):
        raise InputError("associations has a blank; give each parameter a label")
    return numbers, np.array([numbers[label] for label in every])


def prior_blocks(arguments: PriorArguments, numbers: Mapping[Any, int]) -> Content:
    """Give the blocks for the associations that have these numbers, by label."""
    each = {number: arguments.of(label, numbers) for label, number in numbers.items()}
    is_stretched = any(one.anisotropy is not None for one in each.values())
    has_means = any(one.mean_prior is not None for one in each.values())
    content: Content = {
        "algorithmic_cv": {"method": "robust"},
        "prior_mean_cv": {"prior_betas": int(has_means), "beta_cov_form": 1},
        "prior_mean_data": _table([(number, _mean_row(one)) for number, one in each.items()]),
        "structural_parameter_cv": _table([(number, _choice_row(one)) for number, one in each.items()]),
        "structural_parameters_data": _table([(number, _theta_row(one)) for number, one in each.items()]),
    }
    if is_stretched:
        content["algorithmic_cv"]["par_anisotropy"] = 1
        plain = dict(zip(_ANISOTROPY, (0.0, 1.0, 1.0)))
        rows = [(number, plain | _anisotropy_row(one.anisotropy)) for number, one in each.items()]
        content["parameter_anisotropy"] = _table(rows)
    if rows := [(number, _nested_row(part)) for number, one in each.items() for part in one.nested or ()]:
        content["nested_structures"] = _table(rows)
    return content


def _table(rows: list[tuple[int, Row]]) -> dict[str, Any]:
    """Give some associations' rows as columns. A cell that a row lacks is none."""
    headings = dict.fromkeys(heading for _, row in rows for heading in row)
    columns = {heading: np.array([row.get(heading, _NONE) for _, row in rows], object) for heading in headings}
    return {"BetaAssoc": [number for number, _ in rows], **columns}


def _var_type(name: str, variogram: Any) -> int:
    if variogram not in KEYWORDS:
        raise InputError(f"{name} is '{variogram}'; {choice(*KEYWORDS).requirement(variogram)}")
    return KEYWORDS.index(variogram)


def _values(name: str, given: Any, headings: tuple[str, ...], wanted: str, fewest: int = 1) -> Row:
    values = np.atleast_1d(vector(name, given)).tolist()
    if not fewest <= len(values) <= len(headings):
        raise InputError(f"{name} has {len(values)} values; give {wanted}")
    return dict(zip(headings, values))


def _thetas(name: str, given: Any) -> Row:
    return _values(name, given, ("theta_0_1", "theta_0_2"), "a variance and a length, or one variance or slope")


def _mean_row(one: PriorArguments) -> Row:
    row = {"Partrans": one.transform}
    if one.mean_prior is None:
        return row
    return row | _values("mean_prior", one.mean_prior, ("beta_0", "beta_cov_1"), "its centre and its variance", 2)


def _choice_row(one: PriorArguments) -> Row:
    return {
        "var_type": _var_type("variogram", one.variogram),
        "struct_par_opt": int(one.fit_thetas),
        "time_var_type": _var_type("time_variogram", one.time_variogram),
        "distance": "great_circle" if one.great_circle else "plane",
    }


def _theta_row(one: PriorArguments) -> Row:
    row = _thetas("thetas", one.thetas)
    if one.time_length is None:
        return row
    return row | _values("time_length", one.time_length, ("time_length",), "one")


def _anisotropy_row(given: Any) -> Row:
    if given is None:
        return {}
    return _values("anisotropy", given, _ANISOTROPY, "horiz_angle and horiz_ratio, and perhaps vertical_ratio", 2)


def _nested_row(part: Any) -> Row:
    """Give the row for (variogram, variance, length), after which an anisotropy of its own may follow."""
    if not isinstance(part, tuple | list) or len(part) < 2:
        raise InputError(f"nested has {part!r}, but must be a list such as [('nugget', 0.1), ('spherical', 0.5, 900)]")
    variogram, *values = part
    row = {"var_type": _var_type("a nested variogram", variogram)} | _thetas("a nested structure", values[:2])
    return row | _anisotropy_row(values[2:] or None)
