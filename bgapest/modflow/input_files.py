"""MODFLOW 6's input files as lines of text, split as MODFLOW splits them.

All that we do not change stays as the user wrote it, byte for byte. MODFLOW knows only comments that fill a line. It
just ignores the words that it does not need, so a `#` further along is a word, and may even be a name.
"""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from bgapest.text.encoding import decode, read_plain

COMMENT_MARKS = ("#", "!", "//")
_WORD = re.compile(r""""([^"]*)"?|'([^']*)'?|([^ \t,]+)""")  # a quote counts only at the start of a word
_EDGE = re.compile(r"""[ \t,]*['"]?(begin|end)['"]?(?![^ \t,])""", re.IGNORECASE)


class BinaryList(Exception):
    """The signal that a list is kept in a binary file."""


def words_of(line: str) -> list[str]:
    """Split a line into words, without their quotes. A comment has none."""
    if line.lstrip(" \t,").startswith(COMMENT_MARKS):
        return []
    return [double or single or plain for double, single, plain in _WORD.findall(line)]


def around(line: str, index: int) -> tuple[str, str]:
    """Give the text before one of a line's words, and after it. Past the last word, all of the line is before."""
    for number, match in enumerate(_WORD.finditer(line)):
        if number == index:
            return line[: match.start()], line[match.end() :]
    return f"{line} ", ""


def from_word(line: str, index: int) -> str:
    """Give a line from one of its words on."""
    return line[len(around(line, index)[0]) :].strip()


def spelled(word: str) -> str:
    """Give a word with the quotes that it needs."""
    if not re.search(r"""[ \t,]|^['"]""", word):
        return word
    if "'" in word:
        return f'"{word}"'
    return f"'{word}'"


def readable(word: str) -> str:
    """Give a word as people read it, whichever encoding its file has."""
    return decode(word.encode("utf-8", "surrogateescape"))


@dataclass(frozen=True)
class InputBlock:
    """One block of a MODFLOW file. `start` and `end` are the lines of its BEGIN and its END."""

    name: str
    suffix: list[str]
    start: int
    end: int


class InputFile:
    """A MODFLOW input file, as lines that can be changed and written back."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines = read_plain(path).decode("utf-8", "surrogateescape").split("\n")

    def data(self) -> bytes:
        """Give the lines as the file's bytes."""
        return "\n".join(self.lines).encode("utf-8", "surrogateescape")

    def write(self) -> None:
        """Write the lines back to the file."""
        self.path.write_bytes(self.data())

    def blocks(self, name: str = "") -> list[InputBlock]:
        """Find the blocks of this name, or all of them."""
        found = []
        opened = None
        for number, line in enumerate(self.lines):
            edge = _EDGE.match(line)
            if edge and edge[1].lower() == "begin" and len(words := words_of(line)) > 1:
                opened = words[1].lower(), words[2:], number
            elif edge and opened:
                found.append(InputBlock(*opened, number))
                opened = None
        return [block for block in found if name in ("", block.name)]

    def rows(self, *blocks: InputBlock) -> Iterator[tuple[int, list[str]]]:
        """Give the number and the words of each line in these blocks."""
        for number in (number for block in blocks for number in range(block.start + 1, block.end)):
            if words := words_of(self.lines[number]):
                yield number, words

    def contents(self, block: InputBlock, folder: Path) -> Iterator[str]:
        """Give a block's lines without comments, also those that it keeps in another file of the simulation."""
        for count, (number, words) in enumerate(self.rows(block)):
            if count or words[0].lower() != "open/close":
                yield self.lines[number]
            elif "(binary)" in map(str.lower, words):
                raise BinaryList
            else:
                yield from lines_kept_in(folder / words[1])

    def options(self, block: str = "options") -> dict[str, list[str]]:
        """Give a block's keywords in lower case, each with the words after it."""
        return {words[0].lower(): words[1:] for _, words in self.rows(*self.blocks(block))}

    def set_word(self, number: int, index: int, word: str) -> None:
        """Replace one word of a line, or add it after the last."""
        before, after = around(self.lines[number], index)
        self.lines[number] = before + spelled(word) + after

    def set_option(self, name: str, value: str | None, block: str = "options") -> None:
        """Set a keyword's value, or remove the keyword if that is None."""
        for number, words in self.rows(*self.blocks(block)):
            if words[0].lower() == name:
                self.lines[number] = ""
        if value is None:
            return
        if not self.blocks(block):
            self.add_block(block, [], is_first=block == "options")
        self.lines.insert(self.blocks(block)[0].end, f"  {name.upper()} {value}")

    def add_block(self, title: str, lines: list[str], is_first: bool = False) -> None:
        """Add a block, before all others or after them."""
        at = 0
        if not is_first:
            at = max((block.end + 1 for block in self.blocks()), default=0)
        self.lines[at:at] = [f"BEGIN {title}", *lines, f"END {title.split()[0]}", ""]

    def arrays(self, block: InputBlock, names: Collection[str]) -> list[tuple[str, range]]:
        """Give each array of a block with its lines. `names` has all that the block can hold."""
        starts = []
        for number in range(block.start + 1, block.end):
            first = _WORD.search(self.lines[number])
            if first and (name := first[0].strip("'\"").lower()) in names:
                starts.append((name, number))
        ends = [*(number for _, number in starts[1:]), block.end]
        return [(name, range(start, end)) for (name, start), end in zip(starts, ends)]

    def set_array(self, name: str, file: str, names: Collection[str]) -> None:
        """Have one array of the GRIDDATA block read from a file."""
        for other, lines in reversed(self.arrays(self.blocks("griddata")[0], names)):
            if other == name:
                del self.lines[lines.start : lines.stop]
        end = self.blocks("griddata")[0].end
        self.lines[end:end] = [f"  {name}", f"    OPEN/CLOSE {spelled(file)}"]


def lines_kept_in(path: Path) -> Iterator[str]:
    """Give the lines of a block that is kept in a file of its own, without comments. An END there closes the block."""
    for line in InputFile(path).lines:
        if _EDGE.match(line):
            return
        start = line.lstrip(" \t,")
        if start and not start.startswith(COMMENT_MARKS):
            yield line


@contextmanager
def changed_for_a_while(path: Path) -> Iterator[InputFile]:
    """Give a file that may be changed and written, and put it back afterwards."""
    saved = path.read_bytes()
    try:
        yield InputFile(path)
    finally:
        path.write_bytes(saved)
