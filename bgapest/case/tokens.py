"""Splits control-file text into words, a whole table at a time."""

import re

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bgapest.core.arrays import ByteStrings, Indices
from bgapest.text.encoding import decode, with_plain_blanks
from bgapest.text.numbers import BLANK

MAX_WORD = 4000
# Control characters are blanked first, so these are free to stand for what was inside quotes.
_HIDE = bytes.maketrans(b" ,=", b"\1\2\3")
_SHOW = bytes.maketrans(b"\1\2\3", b" ,=")
_EMPTY = b"\4"
CUT = b"\5"
UNCLOSED = b"\6"
_CONTROLS = bytes(code for code in range(BLANK) if code != ord("\n"))
_TO_BLANKS = bytes.maketrans(_CONTROLS, b" " * len(_CONTROLS))
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u201e\u2018\u2019\u2212", '"""\'\'-', "\ufeff\u200b")
_QUOTE_OR_COMMENT = re.compile(rb"""#[^\n]*|"(?<![^ ,=\n]")(?:[^"\n]*(?:""[^"\n]*)*")?|'(?<![^ ,=\n]')(?:[^'\n]*')?""")


def prepared(data: bytes) -> bytes:
    """Give the text as UTF-8 without comments or quotes, in which only blanks, commas and line ends part words."""
    if not data.isascii():
        data = decode(with_plain_blanks(data)).translate(_TYPOGRAPHY).encode()
    data = data.translate(_TO_BLANKS)
    if any(mark in data for mark in b"#\"'"):
        return _QUOTE_OR_COMMENT.sub(_masked, data)
    return data


def _masked(match: re.Match[bytes]) -> bytes:
    text = match[0]
    start = match.start()
    if text.startswith(b"#"):
        touches_both_sides = start and match.string[start - 1] not in b" ,\n\"'" and text[1:2].strip()
        return CUT if touches_both_sides else b""
    if len(text) == 1:
        return UNCLOSED
    if text[1:-1].lower() in (b"begin", b"end"):  # in quotes, it is a name
        return _EMPTY + text[1:-1]
    return text[1:-1].replace(text[:1] * 2, text[:1]).translate(_HIDE) or _EMPTY


def unmasked(word: bytes) -> bytes:
    """Give a word of prepared text as the user wrote it."""
    return word.translate(_SHOW, _EMPTY + CUT + UNCLOSED)


def split_line(line: bytes) -> list[bytes]:
    """Split a line of prepared text into words."""
    return line.replace(b",", b" ").split()


class Rows:
    """The lines of `prepared` text that have words. `lines` has their numbers from 0, and `counts` their words."""

    def __init__(self, text: bytes) -> None:
        self.text = text
        self._codes = np.frombuffer(b"".join([b" ", text, b"\n", b" " * MAX_WORD]), np.uint8)
        line_ends = self._codes == ord("\n")
        gaps = (self._codes == BLANK) | (self._codes == ord(",")) | line_ends
        edges = np.flatnonzero(gaps[1:] != gaps[:-1]) + 1
        self._starts = edges[::2].copy()
        self._ends = edges[1::2].copy()
        before = np.searchsorted(self._starts, np.flatnonzero(line_ends))
        counts = np.diff(before, prepend=0)
        self.lines = np.flatnonzero(counts)
        self.counts = counts[self.lines]
        self._first = before[self.lines] - self.counts

    def __len__(self) -> int:
        return len(self.lines)

    def line(self, row: int) -> bytes:
        """Give one row's text."""
        first = self._first[row]
        return self.text[self._starts[first] - 1 : self._ends[first + self.counts[row] - 1] - 1]

    def lengths(self, position: int) -> Indices:
        """Give the length of the word at this position in every row."""
        chosen = self._first + position
        return self._ends[chosen] - self._starts[chosen]

    def column(self, position: int) -> ByteStrings:
        """Give the word at this position in every row. Each row must have one, no longer than `MAX_WORD`."""
        lengths = self.lengths(position)
        width = int(lengths.max(initial=1))
        cells = sliding_window_view(self._codes, width)[self._starts[self._first + position]]
        cells *= np.arange(width) < lengths[:, None]
        return cells.view(f"S{width}")[:, 0]

    def split_by_commas(self, columns: int) -> Indices:
        """Find the rows whose spare words may come from a comma inside a name or a number: `k,1 2.0` or `k1 2,5`."""
        long = np.flatnonzero(self.counts > columns)
        if b"," not in self.text or not len(long):
            return long[:0]
        ends = self._ends[self._first[long, None] + np.arange(columns)]
        tight = (self._codes[ends] == ord(",")) & (self._codes[ends + 1] != BLANK)
        return long[tight.any(axis=1) & ~tight.all(axis=1)]
