"""A table of results, which becomes a CSV file, a data frame or a part of the report."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from bgapest.core.arrays import Array


@dataclass(frozen=True)
class Table:
    """Columns of text, and then columns of numbers, by their headings."""

    labels: dict[str, Sequence[str]]
    numbers: dict[str, Array]

    def __len__(self) -> int:
        return len(next(iter(self.labels.values())))

    @property
    def headings(self) -> list[str]:
        """The headings, from left to right."""
        return [*self.labels, *self.numbers]

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """Give the rows, from top to bottom."""
        return zip(*self.labels.values(), *(column.tolist() for column in self.numbers.values()))
