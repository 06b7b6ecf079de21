"""Reads a PEST control file, classic or of version 2, as PEST and PEST++ do.

Every line goes to one place: a table, a setting, a command, or the list of what is not used.
"""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from bgapest.core.errors import InputError, listed, quoted
from bgapest.exchange.pst_tables import Table
from bgapest.text.encoding import decode, read_plain, with_plain_blanks
from bgapest.text.paths import locate
from bgapest.text.spreadsheets import read_spreadsheet, spreadsheet_number

Line = tuple[str, str]  # its place, and its text
_WORD = re.compile(r""""([^"]*)"(?!\S)|'([^']*)'(?!\S)|(\S+)""")
_BEFORE_COMMENT = re.compile(r"""(?:[^#"']+|"[^"]*"|'[^']*'|["']|(?<=\S)#)*+""")
_OPTION = re.compile(r"(\w+)\s*\(((?:[^()]|\([^()]*\))*)\)")
_MISSING = ("nan", "na", "n/a", "#n/a", "null")
_FILES = ("pest_file", "model_file")
_GROUP = ("pargpnme", "inctyp", "derinc", "derinclb", "forcen", "derincmul", "dermthd")
_PARAMETER = ("parnme", "partrans", "parchglim", "parval1", "parlbnd", "parubnd", "pargp", "scale", "offset", "dercom")
# By section: its table, the columns of a line, and how many of those a line must have.
_SECTIONS = {
    "parameter groups": ("groups", (*_GROUP, "splitthresh", "splitreldiff", "splitaction"), 1),
    "parameter data": ("parameters", _PARAMETER, 7),
    "observation groups": ("observation_groups", ("obgnme", "gtarg", "covfle"), 1),
    "observation data": ("observations", ("obsnme", "obsval", "weight", "obgnme"), 4),
    "prior information": ("prior_information", ("pilbl",), 1),
    "model input": ("inputs", _FILES, 2),
    "model output": ("outputs", _FILES, 2),
}
_OLD_HEADINGS = {"group definitions and derivative data": "parameter groups"}
_ALIASES = {
    "parameters": {"name": "parnme", "transform": "partrans", "change_limit": "parchglim", "value": "parval1",
                   "lower_bound": "parlbnd", "upper_bound": "parubnd", "group": "pargp", "pargpnme": "pargp"},
    "observations": {"name": "obsnme", "value": "obsval", "group": "obgnme"},
    "groups": {"name": "pargpnme"},
    "observation_groups": {"name": "obgnme"},
    "prior_information": {"name": "pilbl"},
}  # fmt: skip


@dataclass
class Pst:
    """The contents of a PEST control file.

    `options` has the `++` options and the keywords of version 2, and `control` the lines of classic control data.
    """

    path: Path
    groups: Table = field(default_factory=partial(Table, "pargpnme"))
    parameters: Table = field(default_factory=partial(Table, "parnme"))
    ties: Table = field(default_factory=partial(Table, "parnme"))
    observation_groups: Table = field(default_factory=partial(Table, "obgnme"))
    observations: Table = field(default_factory=partial(Table, "obsnme"))
    prior_information: Table = field(default_factory=partial(Table, "pilbl"))
    inputs: Table = field(default_factory=partial(Table, "pest_file"))
    outputs: Table = field(default_factory=partial(Table, "pest_file"))
    commands: list[str] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)
    control: list[list[str]] = field(default_factory=list)
    unused: list[str] = field(default_factory=list)

    def setting(self, keyword: str, line: int, position: int) -> str:
        """Take a setting from the control data, in either form. It is empty if it is not there."""
        words = self.control[line] if line < len(self.control) else []
        return self.options.pop(keyword, words[position] if position < len(words) else "").lower()


def read_pst(path: Path, needs_model: bool = True) -> Pst:
    """Read a PEST control file, with any external tables."""
    pst = Pst(path)
    for heading, lines in _sections(pst):
        heading = _OLD_HEADINGS.get(heading, heading)
        name = heading.removesuffix(" external")
        if name in _SECTIONS:
            add = _add_line if heading == name else _add_external
            for place, text in lines:
                add(pst, name, place, text)
        elif heading == "model input/output":
            _add_files(pst, lines)
        elif heading == "model command line":
            pst.commands += [_unquoted(text) for _, text in lines]
        elif heading == "control data keyword":
            for words in (text.split(None, 1) for _, text in lines):
                pst.options[words[0].lower()] = "".join(words[1:]).strip("\"'")
        elif heading == "control data":
            pst.control += [text.replace(",", " ").split() for _, text in lines]
        elif lines:
            pst.unused.append(f"the section '* {heading}'" if heading else f"the text at {lines[0][0]}")
    needs = "parameter data", "observation data", "model command line", "model input", "model output"
    for section, rows in zip(needs, (pst.parameters, pst.observations, pst.commands, pst.inputs, pst.outputs)):
        if not rows and (needs_model or not section.startswith("model")):
            raise InputError(f"{path}: has no '* {section}', or that section is empty; a case needs it")
    _check_counts(pst)
    return pst


def _sections(pst: Pst) -> list[tuple[str, list[Line]]]:
    """Give each section's heading and lines, without comments.

    The `++` lines may stand anywhere, and go to the options.
    """
    sections: list[tuple[str, list[Line]]] = []
    for number, line in enumerate(decode(with_plain_blanks(read_plain(pst.path))).split("\n"), 1):
        place = f"{pst.path} line {number}"
        text = _without_comment(line)
        if not text.strip(", \t"):
            continue
        if not sections:
            if not re.match(r"pcf\b", text, re.IGNORECASE):
                raise InputError(f"{place}: a PEST control file starts with 'pcf', but this has {quoted(text)}")
            sections.append(("", []))
        elif text.startswith("++"):
            pst.options |= {name.lower(): value.strip(" \t\"'") for name, value in _OPTION.findall(text)}
            if _OPTION.sub("", text).strip("+ \t,") and not text[2:].lstrip().startswith("#"):
                pst.unused.append(f"{quoted(text)} at {place}, which is not of the form ++name(value)")
        elif text.startswith("*") and not (sections[-1][0] == "prior information" and re.match(r"\*\s*log\(", text)):
            sections.append((" ".join(text.lower().strip("*, \t").split()), []))
        else:
            sections[-1][1].append((place, text))
    if not sections:
        raise InputError(f"{pst.path} line 1: a PEST control file starts with 'pcf', but this is empty")
    return sections


def _without_comment(line: str) -> str:
    """Cut a line's comment off. A `#` starts one only at the start of a word, and outside quotes."""
    match = _BEFORE_COMMENT.match(line) if "#" in line else None
    return (match[0] if match else line).strip()


def _words(text: str, least: int) -> list[str]:
    """Split a line into words. Commas part them only where blanks do not: 1,5 must not become two numbers."""
    words = [double or single or bare.strip(",") for double, single, bare in _WORD.findall(text)]
    words = [word for word in words if word]
    if len(words) < max(least, 2) and "," in text and not re.search(r"""["']""", text):
        return re.split(r"\s*,\s*|\s+", text.strip(", \t"))
    return words


def _unquoted(text: str) -> str:
    """Take off any quotes round a whole command."""
    if text[0] in "\"'" and text.find(text[0], 1) == len(text) - 1:
        return text[1:-1]
    return text


def _add_line(pst: Pst, section: str, place: str, text: str) -> None:
    name, columns, least = _SECTIONS[section]
    words = _words(text, least)
    if section == "prior information":
        if not text.startswith("&"):  # which continues an equation
            pst.prior_information.add(place, {"pilbl": words[0]})
        return
    if section == "parameter data" and len(words) == 2:
        pst.ties.add(place, dict(zip(("parnme", "partied"), words)))
        return
    if section == "observation groups" and len(words) == 2 and not re.fullmatch(r"[\d.eEdD+-]+", words[1]):
        words.insert(1, "")
    if len(words) < least or (len(words) > len(columns) and re.search(r"\d,\d", text)):
        problem = f"has {len(words)} items, but a line of '* {section}' has {', '.join(columns[: max(least, 4)])}"
        raise InputError(f"{place}: {quoted(text)} {problem}; fill in each, with decimal points in numbers")
    if len(words) > len(columns) and not any(note.startswith(f"the text after {columns[-1]}") for note in pst.unused):
        pst.unused.append(f"the text after {columns[-1]}, such as {quoted(words[len(columns)])} at {place}")
    getattr(pst, name).add(place, dict(zip(columns, words)))


def _add_external(pst: Pst, section: str, place: str, text: str) -> None:
    name = _SECTIONS[section][0]
    file, *rest = ("".join(found) for found in _WORD.findall(text))
    given = [word.strip("\"'") for word in " ".join(rest).replace("=", " ").split()]
    options = {key.lower(): value for key, value in zip(given[::2], given[1::2])}
    separator = options.pop("sep", "")
    missing = {*_MISSING, *(options.pop(key, "nan").lower() for key in ("missing_values", "missing_value"))}
    if spare := [*options, *given[len(given) // 2 * 2 :]]:
        pst.unused.append(f"{listed([quoted(word) for word in spare])} at {place}")
    path = locate(file, pst.path.parent)
    if not os.path.isfile(path):
        raise InputError(f"{place}: there is no file {quoted(file)} beside the control file")
    # Any other separator shows in the file itself, which a spreadsheet may since have saved with its own.
    sheet = read_spreadsheet(path, " " if separator.lower() == "w" else "", may_be_empty=True)
    aliases = {alias: own for alias, own in _ALIASES.get(name, {}).items() if own not in sheet.header}
    table: Table = getattr(pst, name)
    if table.key in sheet.under and table.key not in sheet.header:
        headings = sheet.under
    else:
        headings = sheet.header
    if sheet.under:
        spare = sheet.header if headings is sheet.under else sheet.under
        pst.unused.append(f"the other row of headings in {path}, {quoted(', '.join(spare))}")
    header = [aliases.get(heading, heading) or f"number {i + 1}" for i, heading in enumerate(headings)]
    repeats = [heading for i, heading in enumerate(header) if heading in header[:i]]
    if repeats:
        raise InputError(f"{path} line {sheet.header_line}: has two columns {quoted(repeats[0])}; keep one")
    if table.key not in header:
        raise InputError(f"{path} line {sheet.header_line}: has no column {table.key} in {quoted(', '.join(header))}")
    mark = sheet.decimal_mark
    if not mark and separator == sheet.separator:  # as declared, so as pyemu wrote it
        mark = "."
    parser = partial(spreadsheet_number, mark=mark, separator=sheet.separator)
    for line, cells in sheet.rows():
        table.add(f"{path} line {line}", dict(_filled(header, cells, missing, table.key)), parser)


def _filled(header: list[str], cells: list[str], missing: set[str], key: str) -> Iterator[tuple[str, str]]:
    for heading, text in zip(header, cells):
        if heading in (key, "pargp", "obgnme") or text.lower() not in missing:  # a well may be called NA
            if len(text) > 2 and text[0] == text[-1] == "'":
                text = text[1:-1]
            yield heading, text


def _add_files(pst: Pst, lines: list[Line]) -> None:
    """Sort the lines of '* model input/output'.

    Templates come first and NTPLFLE counts them, but a file's own header is the surer sign.
    """
    count = pst.setting("ntplfle", 2, 0)
    for index, (place, text) in enumerate(lines):
        name = _words(text, 2)[0]
        path = locate(name, pst.path.parent)
        header = b""
        if os.path.isfile(path):
            header = read_plain(path)[:200].lstrip()[1:3].lower()
        if count.isdecimal():
            by_count = index < int(count[:9])
        else:
            by_count = name.lower().endswith(".tpl")
        is_template = header == b"tf" if header in (b"tf", b"if") else by_count
        _add_line(pst, "model input" if is_template else "model output", place, text)


def _check_counts(pst: Pst) -> None:
    """Note a count that differs from the rows. PEST++ takes the rows that are there, whatever the counts say."""
    for keyword, position, table in ("npar", 0, pst.parameters), ("nobs", 1, pst.observations):
        count = pst.setting(keyword, 1, position)
        if count.isdecimal() and count.lstrip("0") != str(len(table)):
            pst.unused.append(f"{keyword.upper()}={count}, since the file has {len(table)} such rows; are some lost?")
