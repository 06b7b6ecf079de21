"""Finds the BEGIN ... END blocks of a control file, and follows FILES blocks."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from bgapest.case.options import BLOCKS, LABELS
from bgapest.case.tokens import prepared, split_line, unmasked
from bgapest.core.errors import Faults, InputError, nearest, quoted
from bgapest.text.encoding import decode, read_plain
from bgapest.text.numbers import parse_number
from bgapest.text.paths import find_input

_FORMATS = ("keyword", "table", "file")
_MAX_NESTING = 8
_EDGE = re.compile(rb"\n[ ,]*(?:begin|end)(?![^ ,;\n\5])[^\n]*")
_WORD = re.compile(rb"[^ ,\n][^\n]*")


@dataclass(frozen=True)
class Block:
    """One BEGIN ...

    END block. `body` is prepared text (see `case.tokens`) that starts on the line after `line`, and `file` is the whole
    file as it was saved.
    """

    label: str
    format: str
    source: str
    line: int
    body: bytes
    file: bytes = b""

    def place(self, body_line: int = -1) -> str:
        """Give the file and line of a line of the body, or by default of the BEGIN line."""
        return f"{self.source} line {self.line + 1 + body_line}"


def find_blocks(data: bytes, source: str, faults: Faults) -> list[Block]:
    """Find the blocks that have a known label. `data` is plain text (see `text.encoding`)."""
    text = b"\n" + prepared(data)
    blocks: list[Block] = []
    opened: Block | None = None
    line = 0
    counted = 0  # bytes whose line ends have been counted
    done = 0  # bytes up to the last BEGIN or END
    for edge in _EDGE.finditer(text.lower()):
        found = text[edge.start() + 1 : edge.end()]
        words = [decode(unmasked(word)).lower() for word in split_line(found.rstrip(b"; "))]
        if opened and not _is_edge(words, opened.label):
            continue
        previous_line = line
        line = line + text.count(b"\n", counted, edge.start() + 1)
        counted = edge.start() + 1
        place = f"{source} line {line}"
        between = text[done + 1 : edge.start()]
        done = edge.end()
        if opened:
            if words[0] != "end":
                faults.error(opened.place(), f"'BEGIN {opened.label}' is not closed; add 'END {opened.label}'")
            elif words[1:] and LABELS.get(words[1], words[1]) != opened.label:
                faults.error(
                    place, f"{quoted(found.strip())} does not close {opened.label}; write 'END {opened.label}'"
                )
            blocks.append(Block(opened.label, opened.format, source, opened.line, between, data))
        else:
            _warn_of_stray_text(between, source, previous_line + 1, faults)
            if words[0] == "end":
                faults.error(place, f"{quoted(found.strip())} has no BEGIN; add that, or remove this line")
        opened = None
        if words[0] != "end":
            opened = _opened(words, found, source, line, faults)
    if opened:
        faults.error(opened.place(), f"'BEGIN {opened.label}' is not closed; add 'END {opened.label}'")
        blocks.append(Block(opened.label, opened.format, source, opened.line, text[done + 1 :], data))
    elif not line:  # no BEGIN or END was found
        first = quoted(data[:200].partition(b"\n")[0])
        hint = ""
        if data[:200].lstrip().lower().startswith(b"pcf"):
            hint = "; convert it with `bgapest import`"
        raise InputError(f"{source} line 1: has no 'BEGIN label' line, so it is not bgaPEST input: {first}{hint}")
    else:
        _warn_of_stray_text(text[done + 1 :], source, line + 1, faults)
    return [block for block in blocks if block.label in BLOCKS]


def _is_edge(words: list[str], open_label: str) -> bool:
    """Whether a line inside a block really is a BEGIN or an END. A row may start with a name such as `end`."""
    if len(words) > 1 and (words[1] in LABELS or words[1] == open_label):
        return True
    if words[0] == "end":
        return len(words) == 1 or (len(words) == 2 and math.isnan(parse_number(words[1].encode())))
    return len(words) == 3 and words[2].removesuffix("s") in _FORMATS


def _opened(words: list[str], found: bytes, source: str, line: int, faults: Faults) -> Block:
    place = f"{source} line {line}"
    if ";" in words[0]:
        raise InputError(f"{place}: semicolons do not part words in {quoted(found)}; use blanks, tabs or commas")
    label = (*words, "")[1]
    form = (*words[2:], "keywords")[0].removesuffix("s")
    if not label:
        faults.error(place, "'BEGIN' needs a block label")
    elif label not in LABELS:
        faults.warn(place, f"unknown block {quoted(label)} is skipped{nearest(label, BLOCKS)}")
    elif form not in _FORMATS:
        faults.error(place, f"{quoted(words[2])} is not a block format; write KEYWORDS, TABLE or FILES")
    return Block(LABELS.get(label, label), form, source, line, b"")


def _warn_of_stray_text(text: bytes, source: str, first_line: int, faults: Faults) -> None:
    if stray := _WORD.search(text):
        line = first_line + text.count(b"\n", 0, stray.start())
        faults.warn(f"{source} line {line}", f"text outside any block is skipped: {quoted(unmasked(stray[0]))}")


def followed(
    block: Block, folders: tuple[Path, ...], faults: Faults, seen: dict[Path, str], chain: tuple[Path, ...] = ()
) -> list[Block]:
    """Give the block itself or, for FILES, the blocks of that label in the files that it names.

    `seen` gathers those files.
    """
    if block.format != "file":
        return [block]
    blocks = []
    for number, line in enumerate(block.body.split(b"\n")):
        if not line.strip(b" ,"):
            continue
        place = block.place(number)
        name = decode(unmasked(line.strip(b" ,")))
        path = find_input(name, folders) or find_input(decode(unmasked(split_line(line)[0])), folders)
        if not path:
            raise InputError(f"{place}: there is no file {quoted(name)} in the working folder or beside the case")
        if path.resolve() in chain or len(chain) >= _MAX_NESTING:
            raise InputError(f"{place}: {quoted(name)} leads back to itself, or over {_MAX_NESTING} files deep")
        if path.resolve() in seen:
            raise InputError(f"{place}: {quoted(name)} is already named at {seen[path.resolve()]}; keep one")
        seen[path.resolve()] = place
        inside = [found for found in find_blocks(read_plain(path), str(path), faults) if found.label == block.label]
        if not inside:
            raise InputError(f"{place}: {quoted(name)} has no block 'BEGIN {block.label}'; add its BEGIN and END lines")
        for found in inside:
            blocks += followed(found, folders, faults, seen, (*chain, path.resolve()))
    return blocks
