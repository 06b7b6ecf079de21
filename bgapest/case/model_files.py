"""Reads the commands, templates and instruction files, and checks them against the case."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.case.description import Listing
from bgapest.case.parts import Unreadable
from bgapest.case.sheets import Sheet, Workbook
from bgapest.core.errors import Faults, InputError, listed, quoted
from bgapest.core.settings import Settings
from bgapest.pest.instructions import Instructions, parse_instructions, unread_observations
from bgapest.pest.interface import Interface
from bgapest.pest.templates import MappedTemplates, TemplateSet, parse_template
from bgapest.text.encoding import decode, read_plain
from bgapest.text.names import Names
from bgapest.text.paths import find_input, folded, locate


def _file_names(sheet: Sheet, column: str) -> tuple[str, ...]:
    names = tuple(map(decode, sheet.column(column).tolist()))
    sheet.require(column)
    return names


def _parse_each(
    book: Workbook, label: str, column: str, parse: Callable[[bytes, str, Names, Faults], Any], names: Names
) -> list:
    sheet, parsed = book.sheet(label), []
    for row, name in enumerate(_file_names(sheet, column)):
        with book.faults.collecting():
            path = find_input(name, book.folders)
            if not path:
                place = sheet.place(column, row)
                raise InputError(f"{place}: there is no file {quoted(name)} in the working folder or beside the case")
            parsed.append(parse(read_plain(path), str(path), names, book.faults))
    if len(parsed) < len(sheet):
        raise Unreadable
    return parsed


def _templates(book: Workbook, names: Names, listing: Listing | None) -> TemplateSet:
    every = listing.names if listing else names
    templates = TemplateSet(_parse_each(book, "model_input_files", "TemplateFile", parse_template, every), every)
    if listing:
        factor, shift = listing.ratio * listing.scale, listing.constant * listing.scale + listing.offset
        templates = MappedTemplates(templates, np.flatnonzero(listing.estimated), listing.source, factor, shift)
    sheet, unused = book.sheet("parameter_data"), np.flatnonzero(~templates.used)
    if len(unused) == len(names):
        book.faults.error(templates.templates[0].source, "no template has a field for any parameter; add the fields")
    elif len(unused):
        some = listed([names[i] for i in unused[:5]]) + (f" and {len(unused) - 5} more" if len(unused) > 5 else "")
        book.faults.warn(
            sheet.place("ParamName", unused[0]), f"no template uses {some}, which only the prior will inform"
        )
    return templates


def _instructions(book: Workbook, names: Names) -> tuple[Instructions, ...]:
    files = _parse_each(book, "model_output_files", "InstructionFile", parse_instructions, names)
    sheet, repeated = book.sheet("observation_data"), {row for pair in names.repeats() for row in pair}
    book.faults.each(
        [row for row in unread_observations(files, names, book.faults) if row not in repeated],
        lambda row: (sheet.place("ObsName", row), f"no instruction file reads {quoted(names[row])}; add it to one"),
    )
    return tuple(files)


def _commands(book: Workbook, settings: Settings) -> tuple[str, str]:
    sheet = book.sheet("model_command_lines")
    return sheet.value("Command"), sheet.value("DerivCommand") if settings.deriv_mode == 1 and not settings.rank else ""


def _identity(path: Path) -> str:
    return folded(os.path.realpath(path))


def _check_targets(book: Workbook, settings: Settings | None) -> None:
    """We overwrite model inputs and delete model outputs, so neither may be a file that the case needs."""
    inputs, outputs = book.sheet("model_input_files"), book.sheet("model_output_files")
    taken = {_identity(Path(book.source)): "the control file"}
    taken |= {_identity(path): "a part of the control file" for path in book.files}
    taken |= {_identity(Path(book.source).with_suffix(".bpr")): "the record"}
    for sheet, column, role in (
        (inputs, "TemplateFile", "a template"),
        (outputs, "InstructionFile", "an instruction file"),
    ):
        paths = [find_input(name, book.folders) for name in _file_names(sheet, column)]
        taken |= {_identity(path): role for path in paths if path}
    for sheet, column in (inputs, "ModInFile"), (outputs, "ModOutFile"):
        for row, name in enumerate(_file_names(sheet, column)):
            path, found = locate(name, book.folders[0]), f"{column} {quoted(name)}"
            if role := taken.get(_identity(path), "a folder" if os.path.isdir(path) else ""):
                book.faults.error(sheet.place(column, row), f"{found} is also {role}; give it a name of its own")
            elif sheet is inputs:
                taken[_identity(path)] = "a model input file"
                if not os.path.isdir(path.parent):
                    book.faults.error(sheet.place(column, row), f"the folder of {found} does not exist; create it")
    jacobian = settings.jacobian_file if settings and settings.deriv_mode == 1 else ""
    if jacobian and (clash := taken.get(_identity(locate(jacobian, book.folders[0])))):
        place = book.sheet("algorithmic_cv").place("jacobian_file")
        book.faults.error(place, f"jacobian_file {quoted(jacobian)} is also {clash}; give it a name of its own")


def read_interface(
    book: Workbook,
    settings: Settings | None,
    parameters: Names | None,
    listing: Listing | None,
    observations: Names | None,
) -> Interface:
    commands, templates = (
        book.attempt(_commands, settings),
        book.attempt(partial(_templates, listing=listing), parameters),
    )
    instructions = book.attempt(_instructions, observations)
    _check_targets(book, settings)
    if not (settings and commands and templates and instructions and observations):
        raise Unreadable
    if commands[1] and listing and ((listing.scale != 1) | (~listing.estimated & (listing.ratio != 0))).any():
        need = "derivatives by the estimated parameters before their Scale, with the effect of those tied to them"
        book.faults.warn(book.sheet("model_command_lines").place("DerivCommand"), f"DerivCommand must give {need}")
    inputs, outputs = book.sheet("model_input_files"), book.sheet("model_output_files")
    return Interface(
        command=commands[0],
        deriv_command=commands[1],
        template_files=_file_names(inputs, "TemplateFile"),
        input_files=_file_names(inputs, "ModInFile"),
        templates=templates,
        instruction_files=_file_names(outputs, "InstructionFile"),
        output_files=_file_names(outputs, "ModOutFile"),
        instructions=instructions,
        observations=observations,
        jacobian_file=settings.jacobian_file,
        jacobian_is_binary=settings.jacobian_format == "binary",
    )


def without_model(_: Workbook, parameters: Names, observations: Names) -> Interface:
    return Interface("", "", (), (), TemplateSet([], parameters), (), (), (), observations, "", False)
