"""The tables of an estimate whose errors follow the fit: one by observation, and one by group."""

from pathlib import Path

import numpy as np

from bgapest.case.description import Case
from bgapest.core.arrays import Array
from bgapest.inversion.errors.learnt import Learnt
from bgapest.inversion.posterior import Posterior
from bgapest.output.ensembles import write_columns

_VALUES = "fitted-values.csv"
_ERRORS = "fitted-errors.csv"
SUFFIXES = (_VALUES, _ERRORS)


def fitted_files(case: Case) -> list[Path]:
    """Give the files of these tables that the case has."""
    if case.settings.errors == "fitted":
        return [case.output(_VALUES), case.output(_ERRORS)]
    if case.observations.sides is not None:
        return [case.output(_VALUES)]
    return []


def write_fitted(case: Case, learnt: Learnt, posterior: Posterior, simulated: Array) -> None:
    """Write the tables."""
    observations = case.observations
    groups = np.array(observations.group_names.tolist())[observations.group]
    labels = {"name": observations.names.tolist(), "group": groups.tolist()}
    numbers = {
        "measured": observations.values,
        "modelled": simulated,
        "sd": posterior.modelled_sds(simulated),
        "error_sd": learnt.error_sds,
        "score": learnt.scores,
    }
    write_columns(case.output(_VALUES), labels, numbers)
    if case.settings.errors == "fitted":
        write_columns(case.output(_ERRORS), learnt.groups.labels, learnt.groups.numbers)
