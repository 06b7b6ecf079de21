"""Loads a PEST control file through pyemu, from clean copies, since pyemu reads only plain UTF-8 and commas."""

import csv
import io
import re
import tempfile
import warnings
from contextlib import chdir, redirect_stdout
from pathlib import Path
from typing import Any

from bgapest.core.errors import InputError, quoted
from bgapest.text.encoding import decode, read_plain, with_plain_blanks
from bgapest.text.paths import locate
from bgapest.text.spreadsheets import read_spreadsheet

_NUMBERS = ("parval1", "parlbnd", "parubnd", "scale", "offset", "derinc", "derinclb", "obsval", "weight")


def load_pst(path: Path) -> tuple[Any, list[str]]:
    """The `pyemu.Pst`, and the headings of the file's sections."""
    lines = [line for line in decode(with_plain_blanks(read_plain(path))).split("\n") if line.strip()]
    first = next((line for line in lines if not line.lstrip().startswith("#")), "")
    if first.lower().split()[:1] != ["pcf"]:
        raise InputError(f"{path} line 1: a PEST control file starts with 'pcf', but this has {quoted(first)}")
    import pyemu

    with tempfile.TemporaryDirectory() as scratch:
        lines, sections = [first.strip().lower(), *lines[lines.index(first) + 1 :]], [""]
        for number, line in enumerate(lines):
            if line.lstrip().startswith("*"):
                sections.append(" ".join(line.lower().replace("*", " ").split()))
                lines[number] = f"* {sections[-1]}"
            elif sections[-1].endswith("external") and not line.lstrip().startswith(("#", "++")):
                name, *options = line.split()
                _copy_table(locate(name.strip("\"'"), path.parent), Path(scratch, f"{number}.csv"))
                lines[number] = " ".join([f"{number}.csv", *(o for o in options if not o.lower().startswith("sep"))])
        Path(scratch, "clean.pst").write_text("\n".join([*lines, ""]), errors="replace")
        try:
            with chdir(scratch), redirect_stdout(io.StringIO()), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return pyemu.Pst("clean.pst"), sections[1:]
        except Exception as error:  # pyemu raises plain Exception, and whatever pandas does
            cause = quoted(str(error).replace("clean.pst", path.name), 300)
            raise InputError(f"{path}: pyemu cannot read it: {cause}; check it with PESTCHEK") from None


def _copy_table(source: Path, target: Path) -> None:
    sheet = read_spreadsheet(source)
    with target.open("w", newline="", errors="replace") as file:
        writer = csv.writer(file)
        writer.writerow(sheet.header)
        for line, cells in sheet.rows():
            pairs = zip(cells, sheet.header)
            writer.writerow(
                sheet.number(text, line, name) if name in _NUMBERS and re.search(r"\d", text) else text
                for text, name in pairs
            )
