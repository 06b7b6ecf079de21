"""Reads the columns of observation_groups that fit a term of the errors, switch it off or fix it."""

from dataclasses import replace

import numpy as np

from bgapest.case.block_tables import ControlFile
from bgapest.case.description import Case
from bgapest.core.arrays import Array
from bgapest.core.errors import listed, quoted
from bgapest.inversion.errors.group_term import TERM_CHOICE
from bgapest.inversion.errors.terms import ERROR_COLUMNS
from bgapest.text.names import lowered
from bgapest.text.numbers import parse_numbers

_LARGEST = 1e150  # squares must not overflow


def read_error_choices(control: ControlFile) -> dict[str, Array]:
    """Give each of those columns that the case has, with NaN for fit and 0 for off."""
    table = control.table("observation_groups")
    choices = {}
    for name in [*(column.name for column in ERROR_COLUMNS), "Outliers"]:
        if not table.has(name):
            continue
        words = lowered(table.column(name))
        is_word = np.isin(words, [b"fit", b"off"])
        values = parse_numbers(np.where(is_word, b"0", words))
        for row in np.flatnonzero(~((values >= 0) & (values < _LARGEST))):
            requirement = TERM_CHOICE.requirement(words[row])
            control.faults.error(table.place(name, row), f"{name} is {quoted(words[row])}; {requirement}")
        choices[name] = np.where(words == b"fit", np.nan, values)
    return choices


def with_error_choices(case: Case) -> Case:
    """Give the case with a warning of any input that its kind of errors does not use, and without that input."""
    warnings = []
    error = case.error
    if case.settings.errors != "fitted":
        if columns := list(case.observations.error_choices):
            warnings.append(f"{listed(columns)} in observation_groups has no effect without errors=fitted")
    elif error.estimated:
        warnings.append("with errors=fitted, sig_opt=1 is not used: sig_0 is held, as the floor of the errors")
        error = replace(error, estimated=False)
    return replace(case, error=error, warnings=(*case.warnings, *warnings))
