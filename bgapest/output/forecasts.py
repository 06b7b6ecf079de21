"""A forecast's tables, and its summary for the screen."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bgapest.core.errors import plural
from bgapest.forecasting.result import Outlook
from bgapest.forecasting.wording import allowance_text, chance_text, limit_text, rounded, tally_text
from bgapest.text.paths import replacing
from bgapest.text.spreadsheets import cell

FIRST_HEADINGS = ("name", "time", "estimate", "mean", "sd", "q05", "q50", "q95", "p_above", "samples")
VALUE_HEADINGS = ("scenario", "sample", "name", "time", "value", "status")

_MORE_HEADINGS = (
    *("failed", "dry", "limit", "p_low", "p_high", "q025", "q975", "date", "type", "unit", "scenario", "minus"),
    *("factor", "spread_from", "taken_as_known"),
)
_SHOWN = 12

Columns = dict[str, list[Any]]


def forecast_columns(outlooks: Sequence[Outlook]) -> Columns:
    """Give the table of the forecasts, scenario after scenario."""
    table: Columns = {heading: [] for heading in (*FIRST_HEADINGS, *_MORE_HEADINGS)}
    for outlook in outlooks:
        questions = outlook.questions
        own = {name: values.tolist() for name, values in outlook.statistics.items()}
        own |= {name: [getattr(one, name) for one in questions] for name in ("name", "time", "limit", "date", "unit")}
        own |= {"type": [one.kind for one in questions], "estimate": outlook.estimate.tolist()}
        own["spread_from"] = outlook.sources
        factor = outlook.allowance.found.factor if outlook.allowance else math.nan
        same = {"scenario": outlook.scenario, "minus": outlook.minus, "factor": factor}
        same["taken_as_known"] = "; ".join(outlook.known)
        own |= {name: [value] * len(questions) for name, value in same.items()}
        for heading, column in table.items():
            column += own[heading]
    return table


def value_columns(outlooks: Sequence[Outlook], labels: Sequence[str]) -> Columns:
    """Give every sample's value for every forecast, a row each."""
    table: Columns = {heading: [] for heading in VALUE_HEADINGS}
    for outlook in outlooks:
        count = len(outlook.questions)
        status = np.where(outlook.failed[:, None], "failed", np.where(np.isnan(outlook.values), "dry", "ok"))
        table["scenario"] += [outlook.scenario] * outlook.values.size
        table["sample"] += np.repeat(labels, count).tolist()
        table["name"] += [one.name for one in outlook.questions] * len(labels)
        table["time"] += [one.time for one in outlook.questions] * len(labels)
        table["value"] += outlook.values.ravel().tolist()
        table["status"] += status.ravel().tolist()
    return table


def write_table(path: Path, table: Columns) -> None:
    """Write a CSV file whose columns of text and of numbers are mixed."""
    with replacing(path, durable=True) as file:
        for row in list(table), *zip(*table.values()):
            file.write(",".join(map(_spelled, row)).encode(errors="replace") + b"\n")


def _spelled(value: object) -> str:
    if isinstance(value, str):
        return cell(value)
    if isinstance(value, float) and math.isnan(value):
        return ""
    return f"{value:.12g}"


def summary_lines(outlook: Outlook) -> Iterator[str]:
    """Say what a forecast has found."""
    yield f"{outlook.title}, from {plural(len(outlook.failed), 'sample')}:"
    if outlook.allowance:
        yield f"  {allowance_text(outlook)}"
    figures = outlook.statistics
    rows = sorted(range(len(outlook.questions)), key=lambda row: not outlook.questions[row].has_limit)
    for row in sorted(rows[:_SHOWN]):
        question = outlook.questions[row]
        if not figures["samples"][row]:
            line = f"  {question.title}: no sample gives a value."
        else:
            middle, low, high = rounded([figures[name][row] for name in ("q50", "q025", "q975")], figures["sd"][row])
            line = f"  {question.title}: {f'{middle} {question.unit}'.strip()}, with 95% from {low} to {high}."
        if question.has_limit:
            limit = f"{limit_text(question)} {question.unit}".strip()
            line += f" Limit {limit}: {tally_text(outlook, row)}. Chance above it: {chance_text(outlook, row)}."
        if outlook.sources[row]:
            line += f" Spread: {outlook.sources[row]}."
        yield line
    if len(rows) > _SHOWN:
        yield f"  The table has {len(rows) - _SHOWN} more."
    yield f"  Taken as exactly known: {'; '.join(outlook.known)}."
