"""Ensemble files as pyemu reads them, and the rows of samples on their way there."""

import os
import zlib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import InputError
from bgapest.text.encoding import read_plain
from bgapest.text.names import Names
from bgapest.text.paths import replacing
from bgapest.text.spreadsheets import csv_line, csv_rows

_BLOCK_ENTRIES = 2**21
_CSV_ROWS = 2**14


class RowFile:
    """Rows of doubles at fixed places in a file, so that memory does not grow with their number.

    `checks` takes a CRC-32 of each row. A row without one (0) is from a release that wrote none.
    """

    def __init__(self, file: BinaryIO, width: int, checks: BinaryIO | None = None) -> None:
        self.file = file
        self.width = width
        self._checks = checks

    def put(self, slot: int, row: Array) -> None:
        """Write the row of one slot."""
        data = np.ascontiguousarray(row, "<f8").data
        self.file.seek(8 * slot * self.width)
        self.file.write(data)
        if self._checks:
            self._checks.seek(4 * slot)
            self._checks.write(zlib.crc32(data).to_bytes(4, "little"))

    def is_intact(self, slot: int) -> bool:
        """Whether a slot's row is whole, and agrees with its check."""
        assert self._checks
        self._checks.seek(4 * slot)
        self.file.seek(8 * slot * self.width)
        data = self.file.read(8 * self.width)
        check = int.from_bytes(self._checks.read(4), "little")
        return len(data) == 8 * self.width and check in (0, zlib.crc32(data))

    def get(self, slot: int, start: int = 0, count: int | None = None) -> Array:
        """Read a slot's row, or `count` of its values from `start`."""
        self.file.seek(8 * (slot * self.width + start))
        return np.frombuffer(self.file.read(8 * (count or self.width)), "<f8")

    def column_blocks(self, slots: Indices) -> Iterator[Array]:
        """Give the rows of these slots, a few columns at a time."""
        step = max(_BLOCK_ENTRIES // len(slots), 1)
        for start in range(0, self.width, step):
            yield np.array([self.get(slot, start, min(step, self.width - start)) for slot in slots.tolist()])

    def sync(self) -> None:
        """Flush the rows to the disk."""
        for file in filter(None, (self.file, self._checks)):
            file.flush()
            os.fsync(file.fileno())


def write_ensemble(path: Path, names: Names, rows: RowFile, slots: Indices) -> None:
    """Write an ensemble as CSV or, for `.bin`, in the dense binary form of pyemu and PEST++."""
    with replacing(path, durable=True) as file:
        if path.suffix == ".bin":
            file.write(np.array([0, -len(names), -len(names), *names.lengths], "<i4").tobytes())
            file.write(b"".join(names.words.tolist()))
            for slot in slots.tolist():
                file.write(len(str(slot)).to_bytes(4, "little") + str(slot).encode() + rows.get(slot).tobytes())
            return
        file.write(csv_line(["real_name", *names.tolist()]))
        step = max(_BLOCK_ENTRIES // 8 // len(names), 1)
        for start in range(0, len(slots), step):
            some = slots[start : start + step].tolist()
            file.write(csv_rows(zip(map(str, some)), np.array([rows.get(slot) for slot in some])))


def refuse_foreign_table(path: Path, headings: Sequence[str]) -> None:
    """Refuse to overwrite a file that is not a table with these headings."""
    if path.exists() and not read_plain(path).startswith(",".join(headings).encode()):
        raise InputError(f"{path}: exists, and is not a table that bgapest wrote; move it away")


def write_columns(path: Path, labels: Mapping[str, Sequence[str]], columns: dict[str, Array]) -> None:
    """Write a tidy CSV file: columns of text, then columns of numbers."""
    texts = list(zip(*labels.values()))
    values = np.column_stack(list(columns.values())).astype(float)
    with replacing(path, durable=True) as file:
        file.write(csv_line([*labels, *columns]))
        for start in range(0, len(values), _CSV_ROWS):
            file.write(csv_rows(texts[start : start + _CSV_ROWS], values[start : start + _CSV_ROWS]))
