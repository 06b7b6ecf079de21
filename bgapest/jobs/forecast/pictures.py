"""What a MODFLOW scenario's runs show beyond the table: whole series, the drawdown, and the capture zone."""

from collections.abc import Iterator, Sequence

import numpy as np

from bgapest.core.arrays import Array
from bgapest.forecasting.odds import quantiles_of
from bgapest.forecasting.result import CellMap, Course
from bgapest.jobs.forecast.members import Member
from bgapest.jobs.forecast.of_modflow import ModflowScenario
from bgapest.modflow.mapping import places_of
from bgapest.modflow.probes import OF_THE_FIELD
from bgapest.modflow.scenario.reading import RecordedRun
from bgapest.modflow.table.units import unit_name

_MOST_COURSES = 12
_MOST_TIMES = 1000
_LEAST_DRAWDOWN = 1e-6


class Pictures:
    """The runs of a scenario at a factor, and those of the one that is taken from it. The estimate comes first."""

    def __init__(
        self, scenario: ModflowScenario, minus: ModflowScenario | None, members: Sequence[Member], factor: float
    ) -> None:
        self._scenario = scenario
        self._minus = minus
        self._members = members
        self._factor = factor

    def courses(self) -> list[Course]:
        """Give the whole series of the first few sites."""
        first = next(self._pairs(self._members[:1]), None)
        sites = self._sites()
        if not (first and sites):
            return []
        gap = self._scenario.prepared.shift - (self._minus.prepared.shift if self._minus else 0)
        times = first[0].archive["ends"]
        if first[1]:
            times = times[(times + gap > 0) & (times + gap <= first[1].archive["ends"][-1] * (1 + 1e-9))]
        times = times[::-1][:: len(times) // _MOST_TIMES + 1][::-1]
        rows = np.array([self._scenario.observation_of(own[0]) for own in sites])
        series = []
        for run, other in self._pairs(self._members):
            series.append(run.series(rows, times) - (other.series(rows, times + gap) if other else 0))
        if len(times) < 2 or len(series) < 3:
            return []
        table = np.array(series)
        bands = [quantiles_of(table[1:, site], (0.025, 0.5, 0.975)) for site in range(len(sites))]
        return [Course(own, times, np.vstack([table[0, site], bands[site]])) for site, own in enumerate(sites)]

    def drawdown_maps(self, threshold: float | None) -> Iterator[CellMap]:
        """Give each model's drawdown, and its chance of passing a threshold. A cell that falls dry passes any."""
        prepared = self._scenario.prepared
        if not self._minus or not np.isclose(self._moment(self._scenario), self._moment(self._minus), 1e-9, 0):
            return
        other = self._minus.prepared
        time = float(prepared.layout["period ends"][prepared.period])
        when = prepared.survey.clock.date_at(time).removesuffix(" 00:00:00") or f"the time {time:g}"
        for model, (grid, other_grid) in enumerate(zip(prepared.survey.own_grids, other.survey.own_grids)):
            falls = []
            for run, before in self._pairs(self._members[1:]):
                assert before
                level = before.heads(model, other.period, other_grid)
                after = run.heads(model, prepared.period, grid)
                falls.append(np.where(np.isnan(after) & grid.active, level + np.inf, level - after).astype(np.float32))
            if len(falls) < 2:
                return
            table = np.array(falls)
            median, high = quantiles_of(np.where(np.isinf(table), np.float32(1e30), table), (0.5, 0.95))
            columns = {"median": np.where(median < 1e20, median, np.nan), "q95": np.where(high < 1e20, high, np.nan)}
            threshold = threshold or _round_threshold(columns["median"])
            given = np.count_nonzero(~np.isnan(table), axis=0)
            columns["chance"] = np.where(given > 0, (table > threshold).sum(axis=0) / np.maximum(given, 1), np.nan)
            unit = unit_name("head", prepared.survey.given.metres_per_unit, "")
            caption = (
                f"The drawdown at {when}, from {len(falls)} samples, and its chance of passing {threshold:g} {unit}. "
                "A cell that falls dry counts as passing, and has no colour if it does so in most samples."
            )
            yield CellMap("drawdown", model, caption.replace(" .", "."), columns, self._wells(model), threshold)

    def capture_map(self, within: float | None) -> Iterator[CellMap]:
        """Give the chance that the recharge at each place reaches the wells, `within` a time or ever."""
        wells = self._scenario.prepared.capturing
        if not wells:
            return
        runs = (self._scenario.recorded(member, self._factor) for member in self._members[1:])
        times = np.array([run.archive["capture"] for run in runs if run])
        is_captured = times <= (within or np.finfo(float).max)
        chance = np.where(np.isnan(times[0]), np.nan, is_captured.mean(axis=0))
        (median,) = quantiles_of(np.where(is_captured, times, np.nan), (0.5,))
        span = f" within {within:g} {self._scenario.time_unit}".rstrip() if within else ""
        caption = (
            f"The chance that water from the water table reaches the wells of {wells.package.name}{span}, from "
            f"{len(times)} samples. It starts when they do, and the flow of the last time step lasts for ever."
        )
        model = wells.model.flow
        yield CellMap("capture", model, caption, {"chance": chance, "travel_time": median}, self._wells(model))

    def _wells(self, model: int) -> Array:
        survey = self._scenario.prepared.survey
        grid = survey.grids[model]
        packages = [one for one in survey.given.models[model].packages if one.kind in ("wel", "maw")]
        return np.vstack(
            [grid.centres[:0], *(grid.centres[places_of(one, grid, survey.given.folder)] for one in packages)]
        )

    def _pairs(self, members: Sequence[Member]) -> Iterator[tuple[RecordedRun, RecordedRun | None]]:
        """Give the runs of each member that has both."""
        for member in members:
            run = self._scenario.recorded(member, self._factor)
            other = self._minus.recorded(member) if self._minus else None
            if run and (other or not self._minus):
                yield run, other

    def _sites(self) -> list[list[int]]:
        """Gather the questions that lie on one series."""
        sites: dict[tuple[object, ...], list[int]] = {}
        for row, asked in enumerate(self._scenario.prepared.asked):
            one = asked.measurement
            if one and one.kind not in OF_THE_FIELD:
                sites.setdefault(one.series, []).append(row)
        return list(sites.values())[:_MOST_COURSES]

    @staticmethod
    def _moment(scenario: ModflowScenario) -> float:
        prepared = scenario.prepared
        return float(prepared.layout["period ends"][prepared.period] + prepared.shift)


def _round_threshold(medians: Array) -> float:
    """Give a round drawdown, such as 0.2, that about a tenth of the cells pass."""
    sizes = np.append(np.abs(medians[~np.isnan(medians)]), 0)
    typical = max(float(np.quantile(sizes, 0.9)), _LEAST_DRAWDOWN)
    decade = 10 ** np.floor(np.log10(typical))
    step = max(step for step in (1, 2, 5) if step * decade <= typical * (1 + 1e-9))
    return float(f"{step * decade:.1g}")
