"""A Jacobian from a given number of model runs, shared among the associations by what the data respond to."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, nothing
from bgapest.core.errors import NoResponse, RunError
from bgapest.inversion.cokriging import unseen
from bgapest.inversion.direction_runs import DirectionRuns, Measured
from bgapest.inversion.left_out import LeftOut, left_out
from bgapest.inversion.problem import Problem
from bgapest.inversion.sensitivity import Patches, Sensitivity
from bgapest.prior.variograms import NUGGET

FIRST_DIRECTIONS = 2  # for each field, besides its drift: its mean alone may move nothing
_UNSEEN = 0.5  # a whitened prior variance of all data together, below which an association is not measured again
_BATCH_ENTRIES = 2**23


@dataclass
class Soundings:
    """The runs that the Jacobian rests on, and those that are planned. Each array has the associations end to end."""

    counts: list[int] = field(default_factory=list)
    fixed: list[int] = field(default_factory=list)  # how many of each association's runs are along its drift
    scales: Array = field(default_factory=nothing)
    steps: Array = field(default_factory=nothing)  # flat
    changes: Array = field(default_factory=nothing)  # (n, all runs)
    responses: list[float] = field(default_factory=list)  # whitened, to a step of one unit
    planned: list[int] = field(default_factory=list)  # directions besides the drift
    sources: Array = field(default_factory=nothing)  # of those, flat
    lost: int = 0  # directions whose run failed, or was not believed


def drift_directions(problem: Problem, index: int) -> list[Array]:
    """The association's mean, and each drift column that varies in it."""
    covariates = problem.drift.covariates[problem.prior.blocks[index].columns]
    return [np.ones(len(covariates)), *(column - column.mean() for column in covariates.T if np.ptp(column))]


def fewest_runs(problem: Problem, whole_nuggets: bool) -> int:
    """For a Jacobian that leaves no association out."""
    total = 0
    for index, block in enumerate(problem.prior.blocks):
        more = len(block.members) * whole_nuggets if block.variogram is NUGGET else FIRST_DIRECTIONS
        total += min(len(drift_directions(problem, index)) + more, len(block.members))
    return total


class Survey:
    """Plans the runs, makes them, and turns them into a Jacobian. All that it knows is in `soundings`."""

    def __init__(self, problem: Problem, soundings: Soundings) -> None:
        self.problem, self.soundings = problem, soundings
        self.patches = [Patches(block) for block in problem.prior.blocks]

    @cached_property
    def known(self) -> list[Sensitivity]:
        saved, count = self.soundings, len(self.problem.observed.values)
        if not saved.counts:
            return [
                Sensitivity(one, one.sizes, np.zeros((0, len(one))), np.zeros((count, 0)), 0) for one in self.patches
            ]
        scales = np.split(saved.scales, np.cumsum([len(one) for one in self.patches])[:-1])
        changes = np.split(saved.changes, np.cumsum(saved.counts)[:-1], axis=1)
        return list(
            map(Sensitivity, self.patches, scales, self._split(saved.steps, saved.counts), changes, saved.fixed)
        )

    @property
    def rank(self) -> int:
        return sum(one.loadings.shape[1] for one in self.known)

    def plan(self, runs: int, structure: Array, afresh: bool) -> int:
        """Choose at most `runs` directions, in place of those known or besides them. Returns how many."""
        observed, first = self.problem.observed, not self.soundings.counts
        kept, gains, sources = [], [], []
        for index, (term, known) in enumerate(zip(self.problem.prior.terms(structure), self.known)):
            spectrum = None if first else known.spectrum(term, observed)
            signal = spectrum and np.square(observed.whiten(known.loadings)).sum() * term.variance * (
                known.scale @ known.scale
            )
            renewed = first or not len(known.steps) or (afresh and (signal or 0) >= _UNSEEN * structure[-1])
            start = known
            if renewed:
                scale = known.scale if first else known.learnt_scale(term, observed)
                known = replace(known, scale=scale, steps=known.steps[:0], changes=known.changes[:, :0], fixed=0)
                drift = np.array([known.patches.means(way) for way in drift_directions(self.problem, index)])
                start = replace(known, steps=drift, changes=np.zeros((0, len(drift))), fixed=len(drift))
                runs -= len(drift)
            variances, source = start.next_directions(term, max(runs, 0))
            numbers = np.arange(1.0, len(variances) + 1) + len(start.steps) - start.fixed
            if spectrum and len(spectrum.powers):
                gain = variances * spectrum.expected_power(numbers)
            else:  # nothing is known yet, so each takes its turn by its share of its own variance
                gain = (
                    variances
                    / (term.variance * (start.scale @ start.scale))
                    * (1e-6 if term.block.variogram is NUGGET else 1)
                )
            if renewed and term.block.variogram is not NUGGET:
                gain[:FIRST_DIRECTIONS] = 1e300 / numbers[:FIRST_DIRECTIONS]
            kept.append(known)
            gains.append(gain)
            sources.append(source)
        owners = np.repeat(np.arange(len(gains)), list(map(len, gains)))
        best = np.argsort(-np.concatenate(gains), kind="stable")[: max(runs, 0)]
        self._keep(kept)
        self.soundings.planned = np.bincount(owners[best], minlength=len(gains)).tolist()
        self.soundings.sources = np.concatenate(
            [one[:count].ravel() for one, count in zip(sources, self.soundings.planned)]
        )
        return self.planned_runs

    @property
    def planned_runs(self) -> int:
        fresh = [index for index, known in enumerate(self.known) if not len(known.steps)]
        return sum(self.soundings.planned) + sum(len(drift_directions(self.problem, index)) for index in fresh)

    def measure(self, runs: DirectionRuns, structure: Array, noise: Array) -> None:
        """Make the planned runs. `noise` is the (n,) sd of the model's."""
        saved, observed, sig = self.soundings, self.problem.observed, structure[-1]
        level = float(np.linalg.norm(observed.whiten(noise))) / sig**0.5
        guess = max(float(np.linalg.norm(observed.residuals(runs.simulated))) / sig**0.5, 30)
        responses, owners = saved.responses or [guess] * len(self.patches), []

        def directions() -> Iterator[tuple[int, str, Array, float]]:
            for index, name, direction in self._directions(structure):
                owners.append((index, name.startswith("drift")))
                yield index, name, direction, runs.length(index, level, responses[index])

        results, updated = runs.run(self.patches, directions(), self.planned_runs), []
        if any(results) and not self.rank and not any(one.change.any() for one in results if one):
            raise NoResponse
        for index, known in enumerate(self.known):
            own = [(one, is_drift) for one, (owner, is_drift) in zip(results, owners) if owner == index and one]
            if own:
                good = runs.believable([one for one, _ in own], sum(is_drift for _, is_drift in own), sig)
                own = [entry for entry, believed in zip(own, good) if believed]
            saved.lost += sum(owner == index for owner, _ in owners) - len(own)
            if own:
                norms = [float(np.linalg.norm(observed.whiten(one.change))) / sig**0.5 for one, _ in own]
                if own[0][1] and self.problem.drift.unknown[index] and norms[0] <= min(3 * level, 0.01 * max(norms)):
                    raise unseen(self.problem.drift.names[index])
                slope = max(norm / one.size for norm, (one, _) in zip(norms, own)) * runs.units[index]
                responses[index] = max(slope, responses[index]) if len(known.steps) else slope
                known = _with(known, [one for one, _ in own], sum(is_drift for _, is_drift in own))
            updated.append(known)
        if not any(len(known.steps) for known in updated):
            raise RunError("every run for the Jacobian failed, or its step was lost to rounding; see the run log")
        self._keep(updated)
        saved.responses, saved.planned, saved.sources = responses, [], nothing()

    def jacobian(self) -> tuple[Array, Array]:
        """Rows and loadings. If there are more directions than observations, the rows are the Jacobian's own."""
        count, rank = len(self.problem.observed.values), self.rank
        rows, done = np.zeros((min(count, rank), self.problem.prior.size)), 0
        for known in self.known:
            own, columns = known.loadings @ known.rows() if count <= rank else known.rows(), known.patches.block.columns
            for number, row in enumerate(own, 0 if count <= rank else done):
                rows[number, columns] = known.patches.spread(row[None])[0]
            done += len(own)
        return rows, np.eye(count) if count <= rank else np.hstack([known.loadings for known in self.known])

    def left_out(self, structure: Array, noise: Array) -> LeftOut:
        pairs = zip(self.known, self.problem.prior.terms(structure))
        spectra = (known.spectrum(term, self.problem.observed) for known, term in pairs)
        return left_out(spectra, len(noise), noise**2)

    def _directions(self, structure: Array) -> Iterator[tuple[int, str, Array]]:
        sources = self._split(self.soundings.sources, self.soundings.planned)
        for index, (term, known) in enumerate(zip(self.problem.prior.terms(structure), self.known)):
            for number, direction in enumerate(() if len(known.steps) else drift_directions(self.problem, index), 1):
                yield index, f"drift term {number}", direction
            batch = max(_BATCH_ENTRIES // len(term.block.members), 1)
            for start in range(0, len(sources[index]), batch):
                fields = term.block.product.times(
                    term.kernel, known.patches.spread(sources[index][start : start + batch])
                )
                for number, direction in enumerate(fields, len(known.steps) - known.fixed + start + 1):
                    yield index, f"direction {number}", direction

    def _split(self, flat: Array, counts: list[int]) -> list[Array]:
        ends = np.cumsum([count * len(one) for count, one in zip(counts, self.patches)])
        return [part.reshape(-1, len(one)) for part, one in zip(np.split(flat, ends[:-1]), self.patches)]

    def _keep(self, known: list[Sensitivity]) -> None:
        saved = self.soundings
        saved.counts, saved.fixed = [len(one.steps) for one in known], [one.fixed for one in known]
        saved.scales = np.concatenate([one.scale for one in known])
        saved.steps, saved.changes = (
            np.concatenate([one.steps.ravel() for one in known]),
            np.hstack([one.changes for one in known]),
        )
        vars(self).pop("known", None)  # read back from what is saved, just as after a resume


def _with(known: Sensitivity, runs: list[Measured], fixed: int) -> Sensitivity:
    steps = np.vstack([known.steps, *(one.step for one in runs)])
    changes = np.column_stack([known.changes, *(one.change for one in runs)])
    return replace(known, steps=steps, changes=changes, fixed=known.fixed + fixed)
