"""CASE.totals.csv: the totals that the columns total_1, total_2 and so on of parameter_data ask for."""

from pathlib import Path

from bgapest.case.description import Case
from bgapest.core.arrays import Array
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.totals import summing_weights, totals_table
from bgapest.output.ensembles import write_columns
from bgapest.text.encoding import decode
from bgapest.text.names import lowered

SUFFIX = "totals.csv"


def totals_files(case: Case) -> list[Path]:
    """Give the file, if the case has it."""
    if case.parameters.totals:
        return [case.output(SUFFIX)]
    return []


def write_totals(case: Case, posterior: Posterior, values: Array) -> None:
    """Write each total with its sd."""
    from scipy.sparse import vstack

    parameters = case.parameters
    assert parameters.total_weights is not None
    names = []
    columns = []
    rows = []
    for column, labels in parameters.totals.items():
        own, weights = summing_weights(labels, parameters.total_weights, lowered(labels) != b"none")
        names += [decode(name) for name in own]
        columns += [column] * len(own)
        rows.append(weights)
    table = totals_table(posterior, values, names, vstack(rows, "csr"))
    write_columns(case.output(SUFFIX), {**table.labels, "column": columns}, table.numbers)
