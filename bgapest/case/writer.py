"""Control-file text from values. It is the reverse of the reader."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bgapest.core.errors import InputError, quoted

_SPECIAL = re.compile(r"""[\s,#='"]""")
_EDGES = ("begin", "end")  # which would open or close a block at the start of a line


def word(value: Any) -> str:
    """Give a value as one word of a control file, in quotes if it needs them."""
    if not isinstance(value, str):
        return repr(int(value) if isinstance(value, bool) else value)
    if not _SPECIAL.search(value) and value and value.lower() not in _EDGES:
        return value
    if "\n" in value:
        raise InputError(f"{quoted(value)} cannot stand in a control file, since it has a line end")
    if '"' in value and "'" not in value:
        return f"'{value}'"
    return '"' + value.replace('"', '""') + '"'


def _commented(comment: str, lines: list[str]) -> str:
    return "\n".join([*(f"# {line}" for line in comment.splitlines()), *lines, "", ""])


def keywords_block(label: str, values: Mapping[str, Any], comment: str = "") -> str:
    """Give the text of a KEYWORDS block."""
    lines = [f"  {name}={word(np.asarray(value).item())}" for name, value in values.items()]
    return _commented(comment, [f"BEGIN {label} KEYWORDS", *lines, f"END {label}"])


def table_block(label: str, columns: Mapping[str, Any], comment: str = "") -> str:
    """Give the text of a TABLE block. A single value fills its whole column."""
    arrays = np.broadcast_arrays(*(np.atleast_1d(column) for column in columns.values()))
    rows = ("  " + " ".join(row) for row in zip(*map(_words, arrays)))
    size = f"  nrow={len(arrays[0])} ncol={len(arrays)} columnlabels"
    return _commented(comment, [f"BEGIN {label} TABLE", size, "  " + " ".join(columns), *rows, f"END {label}"])


def _words(column: np.ndarray) -> list[str]:
    """Give a column's words. One search tells that no text of a long column needs quotes."""
    values = column.tolist()
    if column.dtype.kind == "U" and all(values) and not _SPECIAL.search("".join(values)):
        return [word(value) if len(value) in (3, 5) else value for value in values]
    return list(map(repr if column.dtype.kind in "if" else word, values))


def comment_lines(lines: Iterable[str]) -> str:
    """Give the comment at the top of a control file, with an empty line after it."""
    comments = [f"# {' '.join(line.split())}".rstrip() for line in lines]
    return "\n".join([*comments, "", ""])


def numbers_or_none(values: Iterable[float]) -> list[str]:
    """Give a column in which an infinity is written as `none`."""
    return [repr(float(value)) if np.isfinite(value) else "none" for value in values]
