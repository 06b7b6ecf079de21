"""The report's sections on the fitted errors, and on the validation."""

import numpy as np

from bgapest.core.table import Table
from bgapest.inversion.coverage import TOO_NARROW, Coverage
from bgapest.report.contents import FittedErrors
from bgapest.report.page import Page


def errors_section(page: Page, errors: FittedErrors) -> None:
    """Add each group's errors, and the outliers."""
    page.heading("Fitted errors")
    page.paragraph(
        "These are standard deviations in each group's own units. But relative is a share of the modelled value, and "
        "memory is a time. A term of 0 is not supported by the data. Independent is the number of independent readings "
        "that the series are worth."
    )
    fitted = {heading: column for heading, column in errors.groups.numbers.items() if not np.isnan(column).all()}
    _table(page, Table(errors.groups.labels, fitted))
    for note in errors.notes:
        page.paragraph(note, "note")
    page.heading("Readings that have lost their pull", 3)
    page.paragraph(f"Outliers: {len(errors.outliers)}. A score is the distance from what the others predict, in sds.")
    if len(errors.outliers):
        _table(page, errors.outliers)


def validation_section(page: Page, results: list[Coverage], folds: int) -> None:
    """Add whether the limits held for data that were left out."""
    page.heading("Validation")
    whole = results[0]
    holds = all(one.verdict != TOO_NARROW for one in results)
    lead = "The limits held." if holds else "The limits are too narrow."
    if holds and whole.verdict != "hold":
        lead = f"The limits are {whole.verdict}."
    text = f"Left out in {folds} folds, {whole.inside:.0%} of the readings lie inside 2 sd. About 95% should."
    page.verdict(holds, lead, text)
    rows = [(one.part, one.count, f"{one.inside:.0%}", one.score, one.verdict) for one in results]
    page.table(["data", "readings", "inside 2 sd", "typical miss in sds", "limits"], rows, len(rows))


def _table(page: Page, table: Table) -> None:
    headings = [heading.replace("_", " ") for heading in table.headings]
    rows = [[float(f"{cell:.4g}") if isinstance(cell, float) else cell for cell in row] for row in table.rows()]
    page.table(headings, rows, len(table))
