"""Follows mfsim.nam to all of a simulation's input files, and copies them."""

import os
import re
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path

from bgapest.core.errors import InputError, quoted
from bgapest.modflow.input_files import COMMENT_MARKS, InputFile, lines_kept_in, readable, words_of
from bgapest.text.encoding import plain
from bgapest.text.paths import folded, locate

# What a file is to the simulation.
SIMULATION_NAMES = "simulation's name file"
MODEL_NAMES = "model's name file"
PACKAGE = "package"
DATA = "data"
OUTPUT = "output"

# The blocks of name files in which each line's second word is a file.
_LISTINGS = {
    SIMULATION_NAMES: {"timing": PACKAGE, "models": MODEL_NAMES, "exchanges": PACKAGE, "solutiongroup": PACKAGE},
    MODEL_NAMES: {"packages": PACKAGE},
}
_ANYWHERE = {"filein": PACKAGE, "fileout": OUTPUT}
_AT_THE_START = {"open/close": DATA, "track_timesfile": DATA, "release_timesfile": DATA}
_MENTIONS_A_FILE = re.compile(r"filein|fileout|open/close|timesfile|list", re.IGNORECASE)
# A long list may stay in its own file. Any other block is brought in, so that it can be read and changed in one place.
_LISTS = ("period", "packagedata", "connectiondata", "vertices", "cell2d", "exchangedata", "gncdata", "timeseries")
_DEEPEST = 12  # files that name each other


@dataclass(frozen=True)
class _Mention:
    """A file's name, as one word of a line."""

    line: int
    word: int
    name: str
    role: str


def copy_simulation(source: Path, target: Path) -> list[str]:
    """Copy the input files that mfsim.nam leads to, and nothing else. `source` is that file.

    A file outside its folder, whether read or written, gets a place inside the copy, so no run touches the user's.
    A package that is named twice is copied twice, so that each can be changed. The result names the files that are
    missing, which is no fault if MODFLOW never opens them.
    """
    if not os.path.isfile(source):
        raise InputError(f"{source}: there is no such file; name the simulation's mfsim.nam")
    copier = _Copier(source.parent, target)
    copier.copy(source, "mfsim.nam", SIMULATION_NAMES, 0)
    return copier.missing


def input_names(folder: Path) -> list[str]:
    """Name all the input files of the simulation in a folder, also those that are missing."""
    roles = {"mfsim.nam": SIMULATION_NAMES}
    waiting = ["mfsim.nam"]
    while waiting:
        name = waiting.pop()
        if not _can_name_files(folder / name, roles[name]):
            continue
        for mention in _mentions(InputFile(folder / name), roles[name]):
            if mention.role != OUTPUT and mention.name not in roles:
                roles[mention.name] = mention.role
                waiting.append(mention.name)
    return list(roles)


class _Copier:
    """The copying of one simulation. MODFLOW takes every name from the folder `home`, wherever the name stands."""

    def __init__(self, home: Path, target: Path) -> None:
        self.missing: list[str] = []
        self._home = home
        self._target = target
        self._shared: dict[Path, str] = {}
        self._taken = {"mfsim.nam"}

    def copy(self, path: Path, new: str, role: str, depth: int) -> None:
        """Copy one file, and all that it names."""
        copy = self._target / new
        copy.parent.mkdir(parents=True, exist_ok=True)
        if role == OUTPUT or copy.exists():
            return
        shutil.copyfile(path, copy)
        if not _can_name_files(copy, role):
            return
        if depth > _DEEPEST:
            raise InputError(f"{path}: names itself, or a file that names it; take that line out")
        file = InputFile(copy)
        self._bring_blocks_in(file)
        for mention in _mentions(file, role):
            named = self._found(mention.name)
            if mention.role != OUTPUT and not os.path.isfile(named):
                self.missing.append(f"{path} line {mention.line + 1}: there is no file {quoted(str(named), 200)}")
                continue
            name = self._place_of(named, mention.role)
            if name != mention.name:
                file.set_word(mention.line, mention.word, name)
            self.copy(named, name, mention.role, depth + 1)
        file.write()

    def _bring_blocks_in(self, file: InputFile) -> None:
        for block in reversed(file.blocks()):
            number, words = next(file.rows(block), (0, [""]))
            if words[0].lower() != "open/close" or len(words) < 2 or block.name == "time":  # a TIME block is an array
                continue
            path = self._found(words[1])
            if not _can_name_files(path, PACKAGE):
                continue
            lines = list(lines_kept_in(path))
            if block.name not in _LISTS or any(map(_MENTIONS_A_FILE.search, lines)):
                file.lines[number : number + 1] = lines

    def _found(self, name: str) -> Path:
        path = locate(name, self._home)
        if os.path.lexists(path):
            return path
        return locate(readable(name), self._home)

    def _place_of(self, path: Path, role: str) -> str:
        """Choose a file's name in the copy: its own, if that is inside the folder and still free."""
        whole = Path(os.path.abspath(path))
        is_shared = not _can_name_files(path, role)
        if is_shared and whole in self._shared:
            return self._shared[whole]
        home = os.path.abspath(self._home)
        own = Path("external", whole.name)
        if whole.is_relative_to(home):
            own = whole.relative_to(home)
        names = (own.with_name(f"{number}-{own.name}") if number > 1 else own for number in count(1))
        name = next(one.as_posix() for one in names if folded(one.as_posix()) not in self._taken)
        self._taken.add(folded(name))
        if is_shared:
            self._shared[whole] = name
        return name


def _can_name_files(path: Path, role: str) -> bool:
    """Whether a file is there, and is made of blocks."""
    if role in (DATA, OUTPUT) or not os.path.isfile(path):
        return False
    with path.open("rb") as file:
        return b"\0" not in plain(file.read(1000))


def _mentions(file: InputFile, role: str) -> Iterator[_Mention]:
    for block in file.blocks():
        listed_role = _LISTINGS.get(role, {}).get(block.name)
        first_words = _AT_THE_START
        if role == MODEL_NAMES and block.name == "options":
            first_words = first_words | {"list": OUTPUT}
        for number in range(block.start, block.end):
            if not (listed_role or _MENTIONS_A_FILE.search(file.lines[number])):
                continue
            words = words_of(file.lines[number])
            if len(words) < 2:
                continue
            first = words[0].lower()
            if first in first_words:
                yield _Mention(number, 1, words[1], first_words[first])
            elif listed_role and first not in ("begin", "mxiter"):
                yield _Mention(number, 1, words[1], listed_role)
            else:
                yield from _after_a_keyword(number, words)


def _after_a_keyword(number: int, words: list[str]) -> Iterator[_Mention]:
    before_remark = takewhile(lambda word: not word.startswith(COMMENT_MARKS), words[:-1])
    for index, word in enumerate(before_remark):
        if word.lower() in _ANYWHERE:
            yield _Mention(number, index + 1, words[index + 1], _ANYWHERE[word.lower()])
            return
