"""Ensemble files as pyemu reads them, and the rows of samples on their way there."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import BinaryIO

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.errors import InputError, quoted
from bgapest.text.encoding import decode
from bgapest.text.names import Names
from bgapest.text.numbers import parse_number_text
from bgapest.text.paths import replacing
from bgapest.text.spreadsheets import csv_line, csv_rows, read_spreadsheet

MAX_READ = 2**27  # values of an ensemble that is read whole
_BLOCK_ENTRIES = 2**21
_CSV_ROWS = 2**14


class RowFile:
    """Rows of doubles at fixed places in a file, so that memory does not grow with their number."""

    def __init__(self, file: BinaryIO, width: int) -> None:
        self.file, self.width = file, width

    def put(self, slot: int, row: Array) -> None:
        self.file.seek(8 * slot * self.width)
        self.file.write(np.ascontiguousarray(row, "<f8").data)

    def get(self, slot: int, start: int = 0, count: int | None = None) -> Array:
        self.file.seek(8 * (slot * self.width + start))
        return np.frombuffer(self.file.read(8 * (count or self.width)), "<f8")

    def column_blocks(self, slots: Indices) -> Iterator[Array]:
        step = max(_BLOCK_ENTRIES // len(slots), 1)
        for start in range(0, self.width, step):
            yield np.array([self.get(slot, start, min(step, self.width - start)) for slot in slots.tolist()])

    def sync(self) -> None:
        self.file.flush()
        os.fsync(self.file.fileno())


def write_ensemble(path: Path, names: Names, rows: RowFile, slots: Indices) -> None:
    """CSV, or for `.bin` the dense binary form of pyemu and PEST++."""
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


def write_columns(path: Path, labels: Mapping[str, Sequence[str]], columns: dict[str, Array]) -> None:
    """A tidy CSV file: columns of text, then columns of numbers."""
    texts, values = list(zip(*labels.values())), np.column_stack(list(columns.values()))
    with replacing(path, durable=True) as file:
        file.write(csv_line([*labels, *columns]))
        for start in range(0, len(values), _CSV_ROWS):
            file.write(csv_rows(texts[start : start + _CSV_ROWS], values[start : start + _CSV_ROWS]))


def read_ensemble(path: Path) -> tuple[list[str], list[str], Array]:
    """The samples' names, the columns' names and the values. An empty cell gives NaN."""
    labels, rows = [], []
    names, entries = _binary_rows(path) if path.suffix.lower() == ".bin" else _csv_rows(path)
    for label, row in entries:
        labels.append(label)
        rows.append(row)
        if len(rows) * len(names) > MAX_READ:
            raise InputError(f"{path}: has over {MAX_READ} values; use fewer samples, or their simulated observations")
    if not rows or not names:
        raise InputError(f"{path}: holds no samples; it needs a column of names and then columns of numbers")
    return labels, names, np.array(rows)


def _csv_rows(path: Path) -> tuple[list[str], Iterable[tuple[str, Array]]]:
    sheet = read_spreadsheet(path)
    label = sheet.header.index("real_name") if "real_name" in sheet.header else 0
    names = sheet.header[:label] + sheet.header[label + 1 :]

    def numbers(line: int, cells: list[str]) -> Array:
        values = parse_number_text(" ".join(cells).encode())
        if len(values) == len(cells) and not sheet.decimal_commas and not np.isnan(values).any():
            return values
        return np.array([sheet.number(text, line, name) if text else np.nan for text, name in zip(cells, names)])

    return names, ((cells[label], numbers(line, cells[:label] + cells[label + 1 :])) for line, cells in sheet.rows())


def _binary_rows(path: Path) -> tuple[list[str], Iterable[tuple[str, Array]]]:
    def take(file: BinaryIO, count: int) -> bytes:
        if not 0 <= count <= path.stat().st_size - file.tell():
            raise InputError(f"{path}: is not a whole ensemble in pyemu's dense binary form: {quoted(head)}")
        return file.read(count)

    def rows() -> Iterator[tuple[str, Array]]:
        with path.open("rb") as file:
            file.seek(start)
            while length := file.read(4):
                yield (
                    decode(take(file, int.from_bytes(length, "little"))),
                    np.frombuffer(take(file, 8 * len(names)), "<f8"),
                )

    with path.open("rb") as file:
        head = file.read(12)
        lengths = np.frombuffer(take(file, -4 * int.from_bytes(head[4:8], "little", signed=True)), "<i4")
        names, start = [decode(take(file, length)).lower() for length in lengths.tolist()], file.tell()
    return names, rows()
