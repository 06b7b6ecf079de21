"""Follows a page of the manual as a reader would."""

import re
import shlex
import subprocess
import sys
from typing import NamedTuple

from support import BGAPEST, ROOT

_BLOCK = re.compile(r"(?:Save this as\s`([^`]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)
_PROGRAMS = {"bgapest": BGAPEST, "python": [sys.executable]}


class CodeBlock(NamedTuple):
    """A fenced block of a page. `file_name` is what the reader is told to save it as, or empty."""

    file_name: str
    language: str
    text: str


def blocks(page):
    """The code blocks of a page, whose path is given from the project's top folder."""
    text = (ROOT / page).read_text("utf-8")
    return [CodeBlock(*parts) for parts in _BLOCK.findall(text)]


def run_line(line, folder):
    """Runs one command, which must succeed. Returns all that it prints."""
    program, *arguments = shlex.split(line, comments=True)
    done = subprocess.run([*_PROGRAMS[program], *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, f"{line}\n{done.stderr}"
    return done.stdout + done.stderr


def follow(page, folder, quicker=("", "")):
    """Saves the page's files and runs its commands. Returns all that they print.

    `quicker` is a text in those commands, and what to put in its place.
    """
    printed = ""
    for block in blocks(page):
        if block.file_name:
            (folder / block.file_name).write_text(block.text, "utf-8")
        if block.language != "sh":
            continue
        for line in block.text.splitlines():
            if line.startswith("cd "):
                folder /= line.removeprefix("cd ")
            else:
                printed += run_line(line.replace(*quicker), folder)
    return printed
