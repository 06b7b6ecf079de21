"""Follows a page of the manual as a reader would."""

import re
import shlex
import subprocess
import sys

from support import BGAPEST, ROOT

_BLOCK = re.compile(r"(?:Save this as `([^`]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)


def blocks(page):
    """Each one's file name (or nothing), language and text."""
    return _BLOCK.findall((ROOT / page).read_text("utf-8"))


def run_line(line, folder):
    program, *arguments = shlex.split(line, comments=True)
    command = {"bgapest": BGAPEST, "python": [sys.executable]}[program]
    done = subprocess.run([*command, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, f"{line}\n{done.stderr}"
    return done.stdout + done.stderr


def follow(page, folder):
    """Saves the page's files and runs its commands. Returns all that they print."""
    printed = ""
    for name, language, text in blocks(page):
        if name:
            (folder / name).write_text(text, "utf-8")
        for line in text.splitlines() if language == "sh" else ():
            if line.startswith("cd "):
                folder /= line[3:]
            else:
                printed += run_line(line, folder)
    return printed
