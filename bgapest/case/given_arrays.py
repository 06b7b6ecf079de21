"""The long tables of a case that was built in Python, which reach the reader as arrays and not as text."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bgapest.case.block_bodies import Part, check_labels
from bgapest.core.arrays import Array
from bgapest.core.errors import Faults


@dataclass(frozen=True, eq=False)
class GivenArrays:
    """Tables by block and column, and any (n, n) covariance of the errors.

    A column holds numbers, or else words as UTF-8 bytes. In one that may be blank, an infinity stands for none.
    """

    tables: Mapping[str, Mapping[str, np.ndarray]] = field(default_factory=dict)
    error_covariance: Array | None = None

    def parts(self, source: str, faults: Faults) -> dict[str, Part]:
        """Give each table as the reader takes it."""
        return {label: _part(label, columns, source, faults) for label, columns in self.tables.items()}


def _part(label: str, columns: Mapping[str, np.ndarray], source: str, faults: Faults) -> Part:
    where = f"{source}, {label}"
    check_labels(list(columns), label, where, faults)
    size = len(next(iter(columns.values())))
    makers = {name.lower(): column.copy for name, column in columns.items()}
    return Part(where, size, dict(makers), lambda _, row: f"{where}[{row}]")
