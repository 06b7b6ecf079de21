"""What a finished estimate has learnt of the errors: each group's terms, the outliers, and any conflict."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, Indices, nothing
from bgapest.core.errors import listed, plural
from bgapest.core.events import Finding
from bgapest.core.structure import Structure
from bgapest.core.table import Table
from bgapest.inversion.errors.model import ErrorModel
from bgapest.inversion.errors.outliers import OUTLYING
from bgapest.inversion.errors.term import independent
from bgapest.inversion.errors.unfitted import unfitted_notices

_SHOWN_GROUPS = 12  # on the screen; the record and the table have all
_FAR_OFF = 4  # stated errors: most readings of a group in conflict lie further than this from the model
_UNEXPLAINED = 0.7  # of the readings' own spread: such residuals leave half of their variance unexplained
_SHIFTED = 5  # times the residuals' spread: a mean residual beyond this is a shift of the whole group


class Learnt:
    """The errors of the model that follows a finished estimate's adjustments, at its structure and simulated values."""

    def __init__(self, model: ErrorModel, structure: Structure, simulated: Array) -> None:
        self._model = model
        self._observed = model.observed
        self._structure = structure
        self._simulated = simulated
        without_outlying_sites = replace(model.adjustments, site_inflation=nothing())
        self._errors = model.following(without_outlying_sites).at(structure)

    @cached_property
    def error_sds(self) -> Array:
        """The (n,) sd of each reading's whole error. It is NaN for a weight of 0."""
        return self._on_all_rows(self._errors.reading_sds())

    @cached_property
    def scores(self) -> Array:
        """The (n,) leave-one-out residuals, in sds. They are NaN for a weight of 0, or if the errors are as stated."""
        if not self._model.adjustments:
            return np.full(len(self._simulated), np.nan)
        return self._on_all_rows(self._model.adjustments.scores[self._observed.used])

    @cached_property
    def outlying(self) -> Indices:
        """The observations that have lost their pull, the furthest first."""
        sizes = np.nan_to_num(np.abs(self.scores))
        rows = np.flatnonzero((sizes > OUTLYING) & self._observed.may_be_outlier & self._model.is_fitted)
        return rows[np.argsort(-sizes[rows], kind="stable")]

    @cached_property
    def _outlying_series(self) -> list[Indices]:
        """The observations of each series that is off as a whole."""
        rows = np.flatnonzero(np.abs(self._model.adjustments.site_scores) > OUTLYING)
        labels = self._observed.series.labels[rows]
        return [rows[labels == label] for label in np.unique(labels)]

    @cached_property
    def groups(self) -> Table:
        """Each group's errors, as sds in its own units. A term that it cannot have is NaN."""
        observed = self._observed
        stated = self._on_all_rows(self._errors.stated_sds)
        is_outlier = np.isin(np.arange(len(stated)), self.outlying)
        rows = []
        for group, members in observed.members.items():
            row = {"data": len(members), "stated": _rms(stated[members])}
            for term in self._model.group_terms:
                row |= term.summary(group, self._structure)
            row["total"] = _rms(self.error_sds[members])
            row["independent"] = self._independent_shares[members].sum()
            row["outliers"] = is_outlier[members].sum()
            rows.append(row)
        names = [observed.group_name(group) for group in observed.members]
        return Table({"group": names}, {heading: np.array([row[heading] for row in rows]) for heading in rows[0]})

    @cached_property
    def outliers(self) -> Table:
        """The outliers with their scores: first any sites that are off as a whole (by their means), then readings."""
        observed = self._observed
        parts = [*self._outlying_series, *self.outlying[:, None]]
        names = [f"site {observed.site_name(rows[0])}" for rows in self._outlying_series]
        names += [observed.name(row) for row in self.outlying]
        scores = [self._model.adjustments.site_scores[rows[0]] for rows in self._outlying_series]
        numbers = {
            "measured": np.array([observed.values[rows].mean() for rows in parts]),
            "modelled": np.array([self._simulated[rows].mean() for rows in parts]),
            "score": np.array([*scores, *self.scores[self.outlying]]),
        }
        groups = [observed.group_name(observed.group_numbers[rows[0]]) for rows in parts]
        return Table({"name": names, "group": groups}, numbers)

    def summary_lines(self) -> Iterator[str]:
        """Give the lines for the screen."""
        yield from self._inequality_lines()
        if not self._model.is_fitted:
            return
        lines = list(self._group_lines())
        yield from lines[:_SHOWN_GROUPS]
        if len(lines) > _SHOWN_GROUPS:
            yield f"The record has the errors of {plural(len(lines) - _SHOWN_GROUPS, 'more group')}."
        if len(self.outliers):
            named = [f"{name} ({score:+.1f} sd)" for name, *_, score in self.outliers.rows()]
            yield f"Outliers, which have lost their pull: {listed(named)}."
        else:
            yield "No reading is an outlier."

    def record_lines(self) -> Iterator[str]:
        """Give the sections for the record."""
        for line in self._inequality_lines():
            yield from ("", f" {line}")
        if not self._model.is_fitted:
            return
        yield from ("", " Fitted errors, as standard deviations :-")
        yield from (f"    {line}" for line in self._group_lines())
        yield from (f"    {notice.text}" for notice in unfitted_notices(self._model, ", ".join))
        yield from ("", f" Outliers: {len(self.outliers)}")
        for name, _, measured, modelled, score in self.outliers.rows():
            yield f"    {name:<20} measured{measured:15.6E}  modelled{modelled:15.6E}  score {score:+.1f}"

    def findings(self) -> Iterator[Finding]:
        """Warn of the groups that the model does not explain."""
        if not self._model.is_fitted:
            return
        conflicts: dict[str, list[str]] = {}
        for group, members in self._observed.members.items():
            if sign := self._sign_of_conflict(members):
                conflicts.setdefault(sign, []).append(self._observed.group_name(group))
        for sign, names in conflicts.items():
            text = (
                f"the group(s) {listed(names)} conflict with the model: {sign}. That now counts as error. Check their "
                "units, datum and places, and what the model lacks. If the search may be stuck, try other start values"
            )
            yield Finding("conflict", text)

    def _sign_of_conflict(self, members: Indices) -> str:
        """Say what shows a group to be in conflict with the model, or nothing."""
        outlying = np.concatenate([self.outlying, *self._outlying_series])
        if 2 * np.isin(members, self.outlying).sum() > len(members):
            return "most of the readings are outliers"
        if 2 * np.isin(members, outlying).sum() > len(members):
            return "most of the readings are at sites that are off as a whole"
        rows = np.setdiff1d(members[self._observed.is_reading[members]], outlying)
        residuals = self._observed.residuals(self._simulated)[rows]
        stated = self._on_all_rows(self._errors.stated_sds)[rows]
        if not len(rows) or np.median(np.abs(residuals) / stated) <= _FAR_OFF:
            return ""
        if _rms(residuals) > _UNEXPLAINED * self._observed.values[rows].std():
            return "the residuals are as large as the readings' own variation"
        if abs(residuals.mean()) > _SHIFTED * residuals.std():
            return f"all the readings are off by about {residuals.mean():.3g}"
        return ""

    def _group_lines(self) -> Iterator[str]:
        table = self.groups
        for place, name in enumerate(table.labels["group"]):
            figures = {heading: float(column[place]) for heading, column in table.numbers.items()}
            terms = [term.phrase(figures) for term in self._model.group_terms if figures[term.key] > 0]
            text = f"as stated, {figures['stated']:.3g}"
            if terms:
                text = f"{figures['total']:.3g} in all: stated {figures['stated']:.3g}, {', '.join(terms)}"
            line = f"Errors of {name}: {text}."
            if round(figures["independent"]) < figures["data"]:
                line += f" Its {figures['data']:.0f} readings are worth {figures['independent']:.0f} independent ones."
            yield line

    def _inequality_lines(self) -> Iterator[str]:
        is_limit = self._observed.limit_sides != 0
        if not is_limit.any():
            return
        excess = np.abs(self._observed.residuals(self._simulated)) / self.error_sds
        broken = np.flatnonzero(is_limit & (excess > 2))
        text = "the estimate meets all, within 2 sd of their error"
        if len(broken):
            names = listed([self._observed.name(row) for row in broken])
            text = f"the estimate breaks {names} by over 2 sd of their error"
        yield f"Inequalities: {np.count_nonzero(is_limit)}; {text}."

    @cached_property
    def _independent_shares(self) -> Array:
        """Each reading's part of the number of independent ones that would fix its series' mean as well."""
        errors = self._errors
        diagonal = errors.parts.of_readings.diagonal
        whitening = errors.stated.widened(independent(diagonal), errors.sig, errors.parts.processes)
        return self._on_all_rows(whitening.whiten(np.sqrt(errors.site_variances())) ** 2 / errors.sig)

    def _on_all_rows(self, counted: Array) -> Array:
        result = np.full(len(self._simulated), np.nan)
        result[self._observed.used] = counted
        return result


def _rms(values: Array) -> float:
    return float(np.sqrt(np.square(values).mean()))
