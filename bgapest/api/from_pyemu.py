"""`from_pyemu`: a case from pyemu's objects, which go through our own reader of PEST control files."""

import io
import os
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.api.cases import Case
from bgapest.core.errors import InputError
from bgapest.exchange.given_priors import USUAL_SIGMA_RANGE, Field, GivenPriors, matched
from bgapest.exchange.importing import Import
from bgapest.exchange.pst_reading import Pst, read_pst
from bgapest.exchange.structures import GeoStructure, one_structure, structures_of
from bgapest.text.paths import locate

_SIGMA_RANGE_OF_PSTFROM = 6.0
# The notes that nearly every case has, and that change no result.
_ROUTINE = ("PEST's own", "the columns", "the settings", "the bounds of the", "the bounds, as")


def from_pyemu(
    source: Any,
    structures: Any = None,
    *,
    folder: str | os.PathLike[str] | None = None,
    sigma_range: float | None = None,
    bounds: bool = True,
) -> Case:
    """Make a case of a `pyemu.Pst`, or of a `PstFrom` whose `build_pst` has been called.

    A PstFrom brings the prior of its `build_prior`. A Pst takes `structures`: a `GeoStruct` or a structure file for all
    its fields, or a dict from such a structure to a parameter group, to a data frame with parnme, x and y, or to a list
    of these. A structure with a sill of 1 takes each sd as the bounds' range over `sigma_range`, which is 4, or 6 for a
    PstFrom. Other priors are guessed, as by `bgapest import`.

    The model runs in `folder`, by default the source's own. If its templates are not there, give `invert` a function or
    a matrix. `Case.notes` says what was chosen, and what was not carried over.
    """
    import pyemu

    if sigma_range is not None and not sigma_range > 0:
        raise InputError(f"sigma_range is {sigma_range!r}; it must be a number above 0")
    if isinstance(source, pyemu.utils.PstFrom):
        if structures is not None:
            raise InputError("a PstFrom has its own structures; to give others, pass its pst")
        if source.pst is None:
            raise InputError("this PstFrom has no control file yet; call its build_pst() first")
        given = replace(_by_items(source._pivot_par_struct_dict()), is_whole=True)
        given = replace(given, sigma_range=sigma_range or _SIGMA_RANGE_OF_PSTFROM)
        folder = folder or source.new_d
        source = source.pst
    elif isinstance(source, pyemu.Pst):
        given = replace(_given_priors(structures), sigma_range=sigma_range or USUAL_SIGMA_RANGE)
    else:
        raise InputError(f"from_pyemu takes a pyemu.Pst or a PstFrom, and not a {type(source).__name__}")
    path = Path(source.filename or "case.pst")
    home = Path(folder or path.parent).absolute()
    pst = _as_read(source, home / path.name)
    has_model = all(locate(name, home).is_file() for name in pst.inputs.texts("pest_file")) and bool(pst.inputs)
    imported = Import(pst, (), (), bounds, given, may_budget=False)
    text = imported.text(has_model)
    case = Case(Path(path.with_suffix(".bgp").name), home, text.encode(), has_model=has_model)
    case.notes = [*imported.choices, *(f"Not carried over: {note}" for note in imported.notes)]
    for note in imported.notes:
        if not note.startswith(_ROUTINE) and "stand for none" not in note:
            warnings.warn(f"not carried over: {note}", UserWarning, stacklevel=2)
    return case


def _as_read(source: Any, path: Path) -> Pst:
    """Give pyemu's control file as our reader finds it, as if it lay at `path`."""
    own = object.__new__(type(source))  # a copy, since writing changes it; a Pst refuses copy.deepcopy
    for name, part in vars(source).items():
        vars(own)[name] = part.copy() if hasattr(type(part), "copy") else part
    own.model_command = own.model_command or ["none"]
    with tempfile.TemporaryDirectory() as scratch, redirect_stdout(io.StringIO()):
        written = Path(scratch, "case.pst")
        try:
            own.write(str(written), version=2)
        except Exception as error:
            raise InputError(f"pyemu cannot write this control file: {error}") from error
        return replace(read_pst(written, needs_model=False), path=path)


def _given_priors(structures: Any) -> GivenPriors:
    if structures is None:
        return GivenPriors()
    if isinstance(structures, Mapping):
        return _by_items(structures)
    several = structures if isinstance(structures, list | tuple) else [structures]
    return matched([one for given in several for one in structures_of(given)], "structures")


def _by_items(structures: Mapping[Any, Any]) -> GivenPriors:
    fields: list[Field] = []
    by_group = {}
    for given, items in structures.items():
        if hasattr(type(items), "covariance_matrix"):
            raise InputError("structures has a structure as a value; turn it round, as in {structure: group}")
        structure = one_structure(given)
        for item in items if isinstance(items, list | tuple) else [items]:
            if isinstance(item, str):
                by_group[item.lower()] = structure
            else:
                fields += _fields(structure, item)
    return GivenPriors(fields, by_group)


def _fields(structure: GeoStructure, table: Any) -> Iterator[Field]:
    """Give a field for each zone of a data frame."""
    if not {"parnme", "x", "y"} <= set(getattr(table, "columns", ())):
        raise InputError(f"the structure {structure.name} needs a group's name, or a data frame with parnme, x and y")
    table = table.reset_index(drop=True)
    zones = table["zone"] if "zone" in table.columns else np.zeros(len(table))
    for _, zone in table.groupby(zones, sort=False, dropna=False):
        yield Field(structure, zone["parnme"].astype(str).tolist(), zone[["x", "y"]].to_numpy(float))
