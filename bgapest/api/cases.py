"""Cases for the Python interface: read from a file, or built from arrays through the same reader."""

import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, chdir
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from bgapest.case import description, reader
from bgapest.case.options import KEYWORD_BLOCKS, LABELS, find_option
from bgapest.case.writer import keywords_block, table_block
from bgapest.core.arrays import Array, first_true
from bgapest.core.errors import InputError
from bgapest.core.options import choice
from bgapest.core.table import Table
from bgapest.jobs.estimate_files import read_as_saved
from bgapest.prior.variograms import VARIOGRAMS

if TYPE_CHECKING:
    import pandas

_VAR_TYPES = [variogram.keyword for variogram in VARIOGRAMS]


class Case:
    """A checked case. Get one from `read_case` or `build_case`."""

    def __init__(self, path: Path, folder: Path, text: bytes | None = None) -> None:
        self._path = path
        self._folder = folder
        self._text = text
        self._plain: description.Case | None = None
        self._plain = self._load({})

    @property
    def parameters(self) -> "pandas.DataFrame":
        """Start values, groups, associations and coordinates, by name."""
        parameters = self._load({}).parameters
        columns = {"start": parameters.start, "group": np.array(parameters.group_names.tolist())[parameters.group]}
        axes = {f"x{axis + 1}": values for axis, values in enumerate(parameters.coordinates.T)}
        return frame(parameters.names.tolist(), columns | {"association": parameters.association} | axes)

    @property
    def observations(self) -> "pandas.DataFrame":
        """The measured values, weights and groups, by name."""
        observations = self._load({}).observations
        groups = np.array(observations.group_names.tolist())[observations.group]
        return frame(
            observations.names.tolist(),
            {"measured": observations.values, "weight": observations.weights, "group": groups},
        )

    def __repr__(self) -> str:
        case = self._load({})
        return f"<Case of {len(case.parameters.names)} parameters and {len(case.observations.names)} observations>"

    def _inside(self) -> AbstractContextManager[None]:
        return chdir(self._folder)

    def _load(self, flags: Mapping[str, Any], as_saved: bool = False) -> description.Case:
        with self._inside():
            if as_saved and self._text is None:
                return read_as_saved(self._path, flags)
            if self._plain and not flags:
                return self._plain
            return reader.read_case(self._path, flags, self._text)


def frame(index: Sequence[Any], columns: Mapping[str, Any]) -> "pandas.DataFrame":
    """Make a data frame. pandas is imported only now, since that takes a while."""
    import pandas

    return pandas.DataFrame(dict(columns), index=index)


def table_frame(table: Table) -> "pandas.DataFrame":
    """Make a data frame of a table, with its rows numbered."""
    return frame(range(len(table)), {**table.labels, **table.numbers})


def read_case(path: str | os.PathLike[str], folder: str | os.PathLike[str] | None = None) -> Case:
    """Read a control file. Its model runs in `folder`, by default the one that holds the file."""
    found = reader.find_case(os.fspath(path)).absolute()
    working = Path(folder or found.parent).absolute()
    return Case(found.relative_to(working) if found.is_relative_to(working) else found, working)


def build_case(
    coordinates: ArrayLike,
    observed: ArrayLike,
    error_sd: ArrayLike,
    start: ArrayLike,
    thetas: Sequence[float],
    *,
    variogram: str = "exponential",
    transform: Literal["none", "log", "power"] = "none",
    fit_thetas: bool = True,
    mean_prior: tuple[float, float] | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    blocks: Mapping[str, Mapping[str, Any]] | None = None,
) -> Case:
    """Build a case of one association, for a Python function as the model.

    For m parameters, `coordinates` is (m,) or (m, 1 to 3). `start`, `lower` and `upper` are (m,) or single numbers, in
    physical space. For n observations, `observed` is (n,), and `error_sd` is (n,) or a single number; an infinite one
    makes that observation a forecast, as does a mask on it. A column or a row serves wherever a vector does.

    `thetas` are the variogram's variance and correlation length, or its one slope or variance. `mean_prior` is the
    mean's centre and variance; without it the mean is unknown. Both are in estimation space, so under the log transform
    they describe ln p. `blocks` adds or replaces any keywords and columns of the control file, by block.
    In the columns Site, Time, x1, x2 and Inequality, None or NaN is a blank, and dates become days from the first.
    """
    if variogram not in _VAR_TYPES:
        raise InputError(f"variogram is '{variogram}'; {choice(*_VAR_TYPES).requirement(variogram)}")
    points = _unmasked("coordinates", coordinates)
    if points.ndim not in (1, 2) or points.size > 3 * len(points):
        raise InputError(f"coordinates has the shape {points.shape}, but must be (m,) or (m, 1 to 3)")
    points = points.reshape(len(points), -1)
    one = {"BetaAssoc": 1}
    given = np.ma.masked_array(observed, dtype=float)
    values = np.atleast_1d(_vector("observed", given.filled(0)))
    missing = np.ma.getmaskarray(given).ravel()
    errors = _vector("error_sd", np.ma.filled(np.ma.masked_array(error_sd, dtype=float), np.inf), len(values))
    if not (errors > 0).all():
        raise InputError("error_sd must be above 0; an infinite one makes a forecast")
    weights = np.where(missing, 0, 1 / errors)
    thetas = np.atleast_1d(_vector("thetas", thetas)).tolist()
    start = _vector("start", start, len(points))
    lower, upper = (
        None if side is None else _vector(name, side, len(points))
        for name, side in (("lower", lower), ("upper", upper))
    )
    if len(thetas) > 2:
        raise InputError(f"thetas has {len(thetas)} values; give a variance and a length, or one variance or slope")
    content: dict[str, dict[str, Any]] = {
        "algorithmic_cv": {"method": "robust"},
        "prior_mean_cv": {"prior_betas": int(mean_prior is not None), "beta_cov_form": 1},
        "prior_mean_data": one | {"Partrans": transform} | dict(zip(("beta_0", "beta_cov_1"), mean_prior or ())),
        "structural_parameter_cv": one | {"var_type": _VAR_TYPES.index(variogram), "struct_par_opt": int(fit_thetas)},
        "structural_parameters_data": one | {f"theta_0_{k}": theta for k, theta in enumerate(thetas, 1)},
        "epistemic_error_term": {"sig_0": 1, "sig_opt": 0},
        "parameter_cv": {"ndim": points.shape[1]},
        "parameter_groups": {"groupname": "parameters", "derinc": 0.001},
        "parameter_data": {"ParamName": _numbered("p", len(points)), "StartValue": start, "GroupName": "parameters"}
        | one
        | {f"x{axis}": column for axis, column in enumerate(points.T, 1)}
        | {name: bound for name, bound in (("LowerBound", lower), ("UpperBound", upper)) if bound is not None},
        "observation_groups": {"groupname": "data"},
        "observation_data": {
            "ObsName": _numbered("o", len(values)),
            "ObsValue": values,
            "GroupName": "data",
            "Weight": weights,
        },
    }
    for spelled, entries in (blocks or {}).items():
        label = LABELS.get(spelled.lower(), spelled)
        if label == "observation_data":
            entries = {name: _with_blanks(name, column) for name, column in entries.items()}
        replaced = {name.lower() for name in entries}
        content[label] = {k: v for k, v in content.get(label, {}).items() if k.lower() not in replaced} | dict(entries)
    texts = []
    for label, entries in content.items():
        try:
            texts.append((keywords_block if label in KEYWORD_BLOCKS else table_block)(label, entries))
        except ValueError:
            shapes = ", ".join(f"{name} {np.shape(value)}" for name, value in entries.items())
            raise InputError(f"the shapes in {label} do not fit each other: {shapes}") from None
    return Case(Path("built case"), Path.cwd(), "".join(texts).encode())


def _with_blanks(name: str, column: Any) -> Any:
    """Give a column of observation_data with "none" for each None or NaN, if it may be blank. Dates become days."""
    option = find_option("observation_data", name)
    if not (option and option.default == "none"):
        return column
    import pandas

    cells = pandas.Series(list(column) if np.ndim(column) else [column])
    if pandas.api.types.is_datetime64_any_dtype(cells):
        cells = (cells - cells.min()) / pandas.Timedelta(days=1)
    return np.where(cells.isna(), "none", cells.to_numpy(object).astype(str))


def _numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}{number}" for number in range(1, count + 1)]


def _unmasked(name: str, given: Any) -> Array:
    if np.ma.is_masked(given):
        raise InputError(f"{name} has masked entries, but each is needed; leave those parameters out, or fill them in")
    try:
        return np.asarray(given, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers: {error}") from None


def _vector(name: str, given: Any, size: int | None = None) -> Array:
    """Check that an argument is a single number, or else has one dimension."""
    array = _unmasked(name, given)
    if array.squeeze().ndim > 1 or (size and array.size not in (1, size)):
        wanted = f"a vector of {size}" if size else "a vector"
        raise InputError(f"{name} has the shape {array.shape}, but must be {wanted}")
    index = first_true(np.isnan(array))
    if index is not None:
        problem = f"{name}[{index}] is NaN"
        if name == "observed":
            problem += "; mask it to leave it out of the fit"
        raise InputError(problem)
    return array.squeeze()
