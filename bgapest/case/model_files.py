"""Reads the commands, templates and instruction files, and checks them against the case."""

import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.case.block_bodies import Unreadable
from bgapest.case.block_tables import BlockTable, ControlFile
from bgapest.case.description import Listing
from bgapest.core.errors import Faults, InputError, listed, quoted
from bgapest.core.settings import Settings
from bgapest.inversion.methods import uses_deriv_command
from bgapest.pest.instructions import Instructions, parse_instructions, unread_observations
from bgapest.pest.interface import Interface
from bgapest.pest.templates import MappedTemplates, TemplateSet, parse_template
from bgapest.text.encoding import decode, read_plain
from bgapest.text.names import Names
from bgapest.text.paths import find_input, folded, locate

_PROGRAM = re.compile(
    r"(?:^|[;|]|&&) *(?:(?:\S*/)?(?:(?:ba)?sh|python[\d.]*|perl|Rscript|call) +(?:-\w+ +)*)?([\w./\\-]+)"
)


def _file_names(table: BlockTable, column: str) -> tuple[str, ...]:
    names = tuple(map(decode, table.column(column).tolist()))
    table.require(column)
    return names


def _parse_each(
    control: ControlFile, label: str, column: str, parse: Callable[[bytes, str, Names, Faults], Any], names: Names
) -> list:
    table = control.table(label)
    parsed = []
    for row, name in enumerate(_file_names(table, column)):
        with control.faults.collecting():
            path = find_input(name, control.folders)
            if not path:
                place = table.place(column, row)
                raise InputError(f"{place}: there is no file {quoted(name)} in the working folder or beside the case")
            parsed.append(parse(read_plain(path), str(path), names, control.faults))
    if len(parsed) < len(table):
        raise Unreadable
    return parsed


def _templates(control: ControlFile, names: Names, listing: Listing | None) -> TemplateSet:
    every = listing.names if listing else names
    double = control.table("algorithmic_cv", required=False).value("precision") == "double"
    templates = TemplateSet(
        _parse_each(control, "model_input_files", "TemplateFile", parse_template, every), every, double
    )
    if listing:
        factor = listing.ratio * listing.scale
        shift = listing.constant * listing.scale + listing.offset
        templates = MappedTemplates(templates, np.flatnonzero(listing.estimated), listing.source, factor, shift)
    table = control.table("parameter_data")
    unused = np.flatnonzero(~templates.used)
    if len(unused) == len(names):
        control.faults.error(templates.templates[0].source, "no template has a field for any parameter; add the fields")
    elif len(unused):
        some = listed([names[i] for i in unused[:5]])
        if len(unused) > 5:
            some += f" and {len(unused) - 5} more"
        control.faults.warn(
            table.place("ParamName", unused[0]), f"no template uses {some}, which only the prior will inform"
        )
    return templates


def _instructions(control: ControlFile, names: Names) -> tuple[Instructions, ...]:
    files = _parse_each(control, "model_output_files", "InstructionFile", parse_instructions, names)
    table = control.table("observation_data")
    repeated = {row for pair in names.repeats() for row in pair}
    control.faults.each(
        [row for row in unread_observations(files, names, control.faults) if row not in repeated],
        lambda row: (table.place("ObsName", row), f"no instruction file reads {quoted(names[row])}; add it to one"),
    )
    return tuple(files)


def _commands(control: ControlFile, settings: Settings) -> tuple[str, str]:
    table = control.table("model_command_lines")
    command = table.value("Command")
    if uses_deriv_command(settings):
        return command, table.value("DerivCommand")
    return command, ""


def _identity(path: Path) -> str:
    return folded(os.path.realpath(path))


def _check_targets(control: ControlFile, settings: Settings | None, commands: tuple[str, str] | None) -> None:
    """Refuse a model input or output that is a file that the case needs, since those are overwritten or deleted."""
    inputs = control.table("model_input_files")
    outputs = control.table("model_output_files")
    taken = {_identity(Path(control.source)): "the control file"}
    taken |= {_identity(path): "a part of the control file" for path in control.files}
    taken |= {_identity(Path(control.source).with_suffix(".bpr")): "the record"}
    for table, column, role in (
        (inputs, "TemplateFile", "a template"),
        (outputs, "InstructionFile", "an instruction file"),
    ):
        paths = [find_input(name, control.folders) for name in _file_names(table, column)]
        taken |= {_identity(path): role for path in paths if path}
    command = commands[0] if commands else ""
    programs = {
        _identity(locate(name, control.folders[0])): "the model's program" for name in _PROGRAM.findall(command)
    }
    for table, column in (inputs, "ModInFile"), (outputs, "ModOutFile"):
        if table is outputs:  # but not before: a template may well write the script
            taken |= programs
        for row, name in enumerate(_file_names(table, column)):
            path = locate(name, control.folders[0])
            found = f"{column} {quoted(name)}"
            role = taken.get(_identity(path), "")
            if not role and os.path.isdir(path):
                role = "a folder"
            if role:
                control.faults.error(table.place(column, row), f"{found} is also {role}; give it a name of its own")
            elif table is inputs:
                taken[_identity(path)] = "a model input file"
                if not os.path.isdir(path.parent):
                    control.faults.error(table.place(column, row), f"the folder of {found} does not exist; create it")
    jacobian = ""
    if settings and settings.deriv_mode == 1:
        jacobian = settings.jacobian_file
    if jacobian and (clash := taken.get(_identity(locate(jacobian, control.folders[0])))):
        place = control.table("algorithmic_cv").place("jacobian_file")
        control.faults.error(place, f"jacobian_file {quoted(jacobian)} is also {clash}; give it a name of its own")


def read_interface(
    control: ControlFile,
    settings: Settings | None,
    parameters: Names | None,
    listing: Listing | None,
    observations: Names | None,
) -> Interface:
    """Read all that is needed to run the model: its commands, templates and instructions."""
    commands = control.attempt(_commands, settings)
    templates = control.attempt(partial(_templates, listing=listing), parameters)
    instructions = control.attempt(_instructions, observations)
    _check_targets(control, settings, commands)
    if not (settings and commands and templates and instructions and observations):
        raise Unreadable
    if commands[1] and listing and ((listing.scale != 1) | (~listing.estimated & (listing.ratio != 0))).any():
        need = "derivatives by the estimated parameters before their Scale, with the effect of those tied to them"
        control.faults.warn(
            control.table("model_command_lines").place("DerivCommand"), f"DerivCommand must give {need}"
        )
    inputs = control.table("model_input_files")
    outputs = control.table("model_output_files")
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


def without_model(_: ControlFile, parameters: Names, observations: Names) -> Interface:
    """Give the empty interface of a case that was built in Python, or whose model is a matrix."""
    return Interface("", "", (), (), TemplateSet([], parameters), (), (), (), observations, "", False)
