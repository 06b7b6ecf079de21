"""Reads `MatrixFile`: a linear model as a matrix, in place of a command and its files."""

import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.case.block_tables import ControlFile
from bgapest.case.description import Case
from bgapest.core.errors import InputError
from bgapest.core.matrices import Matrix, checked_matrix
from bgapest.pest.jacobians import read_jacobian
from bgapest.text.encoding import read_plain, with_plain_blanks
from bgapest.text.names import Names

_PEST_BINARY = (".jco", ".jcb")
_FORMS = "a .npz of scipy.sparse.save_npz, a .npy, a Matrix Market .mtx, or a PEST matrix (.jco, .jcb or .mat)"


def has_matrix_file(control: ControlFile) -> bool:
    """Whether the case's model is a matrix."""
    return control.table("model_command_lines", required=False).has("MatrixFile")


def read_matrix_file(control: ControlFile, parameters: Names, observations: Names) -> Matrix:
    """Read and check the matrix. A sparse file stays sparse."""
    table = control.table("model_command_lines")
    for name in filter(table.has, ("Command", "DerivCommand")):
        raise InputError(f"{table.place(name)}: {name} and MatrixFile both give the model; keep one")
    path = control.find(table, "MatrixFile")
    suffix = path.suffix.lower()
    if suffix in (*_PEST_BINARY, ".mat"):
        binary = suffix in _PEST_BINARY
        return read_jacobian(
            path, binary, observations, parameters, lambda text: control.faults.warn(table.where, text)
        )
    try:
        given = _loaded(path, suffix)
    except (ValueError, KeyError, EOFError, OSError, OverflowError, zipfile.BadZipFile) as error:
        raise InputError(f"{path}: cannot be read ({error}); MatrixFile must be {_FORMS}") from None
    return checked_matrix(given, (len(observations), len(parameters)), f"{path}: the matrix")


def _loaded(path: Path, suffix: str) -> Any:
    if suffix == ".npy":
        return np.load(path)
    if suffix == ".npz":
        from scipy.sparse import load_npz

        matrix = load_npz(path)
        if hasattr(matrix, "check_format"):  # scipy trusts the indices unless it is asked
            matrix.check_format()
        return matrix
    if suffix == ".mtx":
        from io import BytesIO

        from scipy.io import mmread

        lines = with_plain_blanks(read_plain(path)).strip().replace(b"\t", b" ").split(b"\n")
        banner = b"%%MatrixMarket" + lines[0].lower().removeprefix(b"%%matrixmarket")
        return mmread(BytesIO(b"\n".join([banner, *filter(bytes.strip, lines[1:]), b""])))
    raise ValueError("its extension names no known form")


def with_matrix(case: Case, matrix: Matrix) -> Case:
    """Give the case with a checked matrix as its model."""
    if case.listing:
        problem = "a matrix as the model takes no Fixed, TiedTo, Scale or Offset"
        raise InputError(f"{case.path}: {problem}; work them into the matrix and the data")
    return replace(case, matrix=matrix)
