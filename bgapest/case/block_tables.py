"""All the blocks of one label as one table of checked values, whatever their format."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.case.block_bodies import Part, Unreadable, keyword_part, table_part
from bgapest.case.blocks import Block, followed
from bgapest.case.options import KEYWORD_BLOCKS, find_option
from bgapest.case.tokens import CUT, UNCLOSED, unmasked
from bgapest.core.arrays import Array, ByteStrings, Indices, Mask
from bgapest.core.errors import Faults, InputError, quoted
from bgapest.core.options import NAME, REQUIRED, Kind, Option
from bgapest.text.encoding import decode
from bgapest.text.names import byte_rows, lowered
from bgapest.text.numbers import BLANK, parse_numbers
from bgapest.text.paths import find_input

_NO_BOUND = [b"none", *(sign + word for sign in (b"", b"+", b"-") for word in (b"inf", b"infinity"))]
_LARGEST_INTEGER = 2**31 - 1


class BlockTable:
    """All the blocks of one label, as one table.

    A faulty value is reported, and stands as NaN, 0 or the first choice so that checking can go on.
    """

    def __init__(self, label: str, parts: list[Part], where: str, faults: Faults) -> None:
        self.label = label
        self.parts = parts
        self.faults = faults
        self.where = parts[0].where if parts else where
        self.faulty: set[str] = set()
        self._ends = np.cumsum([part.size for part in parts], dtype=np.int64)

    def __len__(self) -> int:
        if self.parts:
            return int(self._ends[-1])
        return 0

    def has(self, name: str) -> bool:
        """Whether any block gives this keyword or column."""
        return any(self._keys(part, name) for part in self.parts)

    def series(self, name: str) -> tuple[str, ...]:
        """Give the headings that the blocks have of the numbered series that `name` is one of, in order."""
        option = self._option(name)
        keys = {key for part in self.parts for key in part.columns if option.matches(key)}
        return tuple(sorted(keys, key=lambda key: (len(key), key)))

    def place(self, name: str, row: int = 0) -> str:
        """Give the file and line of a cell."""
        if row >= len(self):
            return self.where
        index = int(np.searchsorted(self._ends, row, side="right"))
        part = self.parts[index]
        return part.place((*self._keys(part, name), "")[0], row - int(self._ends[index]) + part.size)

    def require(self, *names: str) -> None:
        """Stop checking whatever rests on these columns, if they had faults."""
        if self.faulty.intersection(names):
            raise Unreadable

    def value(self, name: str, matters: bool = True, default: Any = None) -> Any:
        """Give one keyword's value. If it does not matter, a bad value gives way to the default without a word."""
        if len(self) > 1:
            raise InputError(f"{self.place(name, 1)}: {self.label} takes one set of values, but has {len(self)}")
        if len(self):
            table = self
        else:
            table = BlockTable(self.label, [Part(self.where, 1, {}, lambda *_: "")], "", self.faults)
        (found,) = table.column(name, np.array([matters]), default).tolist()
        self.faulty |= table.faulty
        if isinstance(found, bytes):
            return decode(found)
        return found

    def column(self, name: str, matters: Mask | None = None, default: Any = None) -> Any:
        """Give a column as an array. Only rows that matter are checked. `default` replaces the declared one."""
        option = self._option(name)
        default = option.default if default is None else default
        matters = np.ones(len(self), bool) if matters is None else matters
        pieces = [
            self._piece(part, name, option.kind, default, matters[end - part.size : end])
            for part, end in zip(self.parts, self._ends)
        ]
        if len(pieces) == 1:
            return pieces[0]
        return np.concatenate(pieces)

    def _option(self, name: str) -> Option:
        option = find_option(self.label, name)
        assert option, name
        return option

    def _keys(self, part: Part, name: str) -> list[str]:
        return [key for key in (name.lower(), self._option(name).alias) if key in part.columns]

    def _piece(self, part: Part, name: str, kind: Kind, default: Any, matters: Mask) -> Any:
        filler = _converted(np.array([b"" if default is REQUIRED else str(default).encode()]), kind)[0]
        keys = self._keys(part, name)
        if not keys:
            if default is REQUIRED and matters.any():
                self.faulty.add(name)
                self.faults.error(part.where, f"{self.label} lacks '{name}' ({kind.expected}); add it")
            return np.repeat(filler, part.size)
        words = part.columns[keys[0]]()
        values, bad = _converted(words, kind)
        if len(keys) > 1 and (_converted(part.columns[keys[1]](), kind)[0] != values).any():
            self.faults.error(part.place(keys[1], 0), f"'{keys[1]}' and '{name}' mean the same but differ; keep one")
        if bad.any():
            rows = np.flatnonzero(bad & matters)
            if len(rows):
                self.faulty.add(name)
            self.faults.each(rows, lambda row: (part.place(keys[0], row), _complaint(name, words[row], kind)))
            values = np.where(bad, filler, values)
        return values


def _converted(words: ByteStrings, kind: Kind) -> tuple[Any, Mask]:
    """Convert words to values of a kind. Give the values, and which of them are bad."""
    if words.dtype.kind == "f":  # of a case that was built in Python
        if kind.type == "bound":
            return np.where(np.isinf(words), np.inf, words), np.isnan(words)
        return _checked_numbers(np.where(np.isinf(words), np.nan, words), np.zeros(len(words), bool), kind)
    codes = byte_rows(words)
    bad: Any = np.zeros(len(words), bool)
    if ((codes - np.uint8(1)) < BLANK - 1).any():  # some word was quoted, or cut by a comment
        if kind.type in ("name", "text"):
            marks = [UNCLOSED, CUT]
        else:
            marks = [UNCLOSED]
        bad = np.isin(codes, [mark[0] for mark in marks]).any(axis=1)
        words = np.array([unmasked(word).strip() for word in words.tolist()], "S")
    if kind.type == "choice":
        words = lowered(words)
        bad |= ~np.isin(words, [allowed.encode() for allowed in kind.choices])
        return np.where(bad, kind.choices[0].encode(), words), bad
    if kind.type in ("name", "text"):
        return words, bad | (words == b"") | (kind is NAME and (byte_rows(words) == BLANK).any(axis=1))
    if kind.type == "bound":
        absent = np.isin(lowered(words), _NO_BOUND)
        values = parse_numbers(np.where(absent, b"0", words))
        return np.where(absent, np.inf, values), bad | np.isnan(values)
    return _checked_numbers(parse_numbers(words), bad, kind)


def _checked_numbers(values: Array, bad: Mask, kind: Kind) -> tuple[Any, Mask]:
    bad = bad | np.isnan(values)
    if kind.accepts:
        bad |= ~kind.accepts(values)
    if kind.type == "integer":
        bad |= (values != np.rint(values)) | (np.abs(values) > _LARGEST_INTEGER)
        return np.where(bad, 0, values).astype(np.int64), bad
    return values, bad


def _complaint(name: str, word: bytes | float, kind: Kind) -> str:
    if not isinstance(word, bytes):
        word = f"{word:.15g}".encode()
    found = f"{name} is {quoted(unmasked(word))}"
    if UNCLOSED in word:
        return f"{found}, after a quote that is not closed; close it"
    if CUT in word and kind.type in ("name", "text"):
        return f"{found}, cut short by '#'; put quotes round it, or a blank before the comment"
    requirement = kind.requirement(decode(unmasked(word)))
    if kind is NAME:
        requirement += " without blanks"
    return f"{found}; {requirement}"


class ControlFile:
    """The tables of a case. A block is parsed only when asked for, since one that is switched off is often stale."""

    def __init__(
        self,
        source: str,
        blocks: list[Block],
        folders: tuple[Path, ...],
        faults: Faults,
        given: dict[str, Part] | None = None,
    ) -> None:
        self._given = given or {}  # tables that come as arrays
        self.source = source
        self.blocks = blocks
        self.folders = folders
        self.faults = faults
        self.files: set[Path] = set()  # that FILES blocks have led to
        self._tables: dict[str, BlockTable | None] = {}

    def table(self, label: str, required: bool = True) -> BlockTable:
        """Give the table of all blocks with this label. One that is `required` must have rows."""
        if label not in self._tables:
            self._tables[label] = None
            self._tables[label] = BlockTable(label, self._parts(label), self.source, self.faults)
        table = self._tables[label]
        if table is None:
            raise Unreadable
        if required and not len(table):
            problem = "has no rows" if table.parts else "is missing"
            raise InputError(f"{table.where}: the block '{label}' {problem}; the case needs it")
        return table

    def keep_rows(self, label: str, kept: Mask) -> None:
        """Drop all other rows from a table."""

        def some(part: Part, rows: Indices) -> Part:
            columns = {name: lambda make=make: make()[rows] for name, make in part.columns.items()}
            return Part(part.where, len(rows), dict(columns), lambda name, row: part.place(name, rows[row]))

        parts = self.table(label).parts
        masks = np.split(kept, np.cumsum([part.size for part in parts]))
        parts = [some(part, np.flatnonzero(mask)) for part, mask in zip(parts, masks) if mask.any()]
        self._tables[label] = BlockTable(label, parts, self.source, self.faults)

    def find(self, table: BlockTable, keyword: str) -> Path:
        """Find the file that a keyword names."""
        name = table.value(keyword)
        table.require(keyword)
        path = find_input(name, self.folders)
        if not path or not os.path.isfile(path):
            place = table.place(keyword)
            raise InputError(f"{place}: there is no file {quoted(name)} in the working folder or beside the case")
        return path

    def attempt(self, read: Callable[..., Any], *needs: Any) -> Any:
        """Give the result of `read(self, *needs)`, or None after reporting its faults.

        It is skipped if a need is None.
        """
        if all(need is not None for need in needs):
            try:
                with self.faults.collecting():
                    return read(self, *needs)
            except Unreadable:
                pass
        return None

    def _parts(self, label: str) -> list[Part]:
        if label in self._given:
            return [self._given[label]]
        given = [block for block in self.blocks if block.label == label]
        seen: dict[Path, str] = {}
        blocks = [found for block in given for found in followed(block, self.folders, self.faults, seen)]
        self.files.update(Path(block.source) for block in blocks if block.source != self.source)
        if any(block.format not in ("keyword", "table") for block in blocks):
            raise Unreadable
        if blocks and all(block.format == "keyword" for block in blocks) and label in KEYWORD_BLOCKS:
            return [keyword_part(blocks, self.faults)]
        return [
            table_part(block, self.faults) if block.format == "table" else keyword_part([block], self.faults)
            for block in blocks
        ]
