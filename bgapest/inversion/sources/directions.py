"""A Jacobian from a given number of model runs, shared among the associations by what the data respond to."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array, nothing
from bgapest.core.errors import NoResponse, RunError
from bgapest.core.structure import Structure
from bgapest.inversion.errors.left_out import Spectrum, growth_of
from bgapest.inversion.errors.model import ErrorCovariance
from bgapest.inversion.mean_check import unseen_mean_error
from bgapest.inversion.problem import Problem
from bgapest.inversion.sources.coarse_grid import CoarseGrid
from bgapest.inversion.sources.direction_runs import Direction, DirectionRuns, Response
from bgapest.inversion.sources.sensitivity import Sensitivity
from bgapest.prior.correlations import Covariance

_FIRST_DIRECTIONS = 2  # for each field, besides its drift: its mean alone may move nothing
_UNSEEN = 0.5  # of one error's variance: an association that moves all data by less is not measured afresh
_LEAST_RESPONSE = 30  # errors for a step of one unit, which is assumed until a run shows it
_NOISE_LIKE = 3  # times the model's noise: a response up to this may be noise alone
_FAINT = 0.01  # of an association's largest response
_BEFORE_ALL_OTHERS = 1e300  # a worth that no real one reaches
_AFTER_ALL_FIELDS = 1e-6  # times its worth, for a nugget that has not been measured
_BATCH_ENTRIES = 2**23  # 64 MiB of directions


@dataclass
class DirectionLog:
    """The runs that the Jacobian rests on, and those that are planned. Each array has the associations end to end."""

    counts: list[int] = field(default_factory=list)  # of each association's runs
    drift_counts: list[int] = field(default_factory=list)  # how many of those are along its drift
    scales: Array = field(default_factory=nothing)
    steps: Array = field(default_factory=nothing)  # flat
    changes: Array = field(default_factory=nothing)  # (n, all runs)
    responses: list[float] = field(default_factory=list)  # in errors, to a step of one unit
    planned: list[int] = field(default_factory=list)  # directions besides the drift
    seeds: Array = field(default_factory=nothing)  # of those, flat
    lost: int = 0  # directions whose run failed, or was an outlier


@dataclass(frozen=True)
class _Candidates:
    """The directions that one association could be run along next, best first."""

    known: Sensitivity  # the runs that are kept
    drift_runs: int  # that must be made first
    worth: Array  # of each direction: the variance of the data that it is expected to explain
    seeds: Array  # each direction is the prior's correlation times its row here


def fewest_runs(problem: Problem, whole_nuggets: bool) -> int:
    """Give the runs for a Jacobian that leaves no association out. A nugget takes a run for each value, or none."""
    total = 0
    for association in problem.prior.associations:
        runs = len(problem.drift.directions(association.points.columns))
        if not association.is_nugget:
            runs += _FIRST_DIRECTIONS
        elif whole_nuggets:
            runs += association.points.size
        total += min(runs, association.points.size)
    return total


class DirectionalJacobian:
    """The Jacobian along chosen directions: it plans their runs, makes them, and gives its factors.

    All that it knows is in `log`.
    """

    def __init__(self, problem: Problem, log: DirectionLog) -> None:
        self.problem = problem
        self.log = log
        self._grids = [CoarseGrid(association) for association in problem.prior.associations]

    @cached_property
    def known(self) -> list[Sensitivity]:
        """What the runs so far tell of each association."""
        log = self.log
        if not log.counts:
            return [Sensitivity.unmeasured(grid, grid.sizes, self._observations) for grid in self._grids]
        scales = [rows[0] for rows in self._split(log.scales, [1] * len(self._grids))]
        steps = self._split(log.steps, log.counts)
        changes = np.split(log.changes, np.cumsum(log.counts)[:-1], axis=1)
        return list(map(Sensitivity, self._grids, scales, steps, changes, log.drift_counts))

    @property
    def rank(self) -> int:
        """The number of independent directions that have been run."""
        return sum(known.loadings.shape[1] for known in self.known)

    @property
    def is_complete(self) -> bool:
        """Whether the directions span all parameters."""
        return self.rank >= self.problem.prior.size

    @property
    def planned_runs(self) -> int:
        """The number of runs in the present plan."""
        return sum(self._planned_counts())

    def plan(self, runs: int, structure: Structure, afresh: bool) -> None:
        """Choose at most `runs` directions: in place of those that are known, or else besides them."""
        errors = self.problem.errors.at(structure)
        everyone = []
        for index, prior in enumerate(self.problem.prior.at(structure).blocks):
            everyone.append(self._candidates(index, prior, errors, runs, afresh))
            runs -= everyone[-1].drift_runs

        worth = np.concatenate([one.worth for one in everyone])
        owners = np.repeat(np.arange(len(everyone)), [len(one.worth) for one in everyone])
        best = np.argsort(-worth, kind="stable")[: max(runs, 0)]
        self._keep([one.known for one in everyone])
        self.log.planned = np.bincount(owners[best], minlength=len(everyone)).tolist()
        self.log.seeds = np.concatenate([one.seeds[:count].ravel() for one, count in zip(everyone, self.log.planned)])

    def measure(self, runs: DirectionRuns, noise: Array) -> None:
        """Make the planned runs. `noise` is the (n,) sd of the model's own."""
        log = self.log
        noise_level = runs.errors.norm(noise)
        if not log.responses:
            residual = runs.errors.norm(self.problem.observed.values - runs.simulated)
            log.responses = [max(residual, _LEAST_RESPONSE)] * len(self._grids)
        lengths = [runs.length(index, noise_level, response) for index, response in enumerate(log.responses)]
        results = runs.run(self._planned_directions(runs), lengths, self._grids, self.planned_runs)
        changes = [response.change for responses in results for response in responses]
        if changes and not self.rank and not any(change.any() for change in changes):
            raise NoResponse

        updated = []
        for index, (known, responses, planned) in enumerate(zip(self.known, results, self._planned_counts())):
            is_outlier = runs.outliers(responses)
            responses = [response for response, is_bad in zip(responses, is_outlier) if not is_bad]
            log.lost += planned - len(responses)
            if responses:
                self._check_mean_is_seen(index, responses, runs.errors, noise_level)
                slope = max(runs.errors.norm(one.change) / one.rms_step for one in responses) * runs.units[index]
                if known.is_measured:
                    log.responses[index] = max(slope, log.responses[index])
                else:
                    log.responses[index] = slope
                known = known.with_responses(responses)
            updated.append(known)
        if not any(known.is_measured for known in updated):
            raise RunError("every run for the Jacobian failed, or its step was lost to rounding; see the run log")
        self._keep(updated)
        log.planned = []
        log.seeds = nothing()

    def factors(self) -> tuple[Array, Array]:
        """Give the Jacobian as loadings and rows. With more directions than observations, the rows are its own."""
        count = self._observations
        is_wide = count <= self.rank
        rows = np.zeros((min(count, self.rank), self.problem.prior.size))
        first = 0
        for known in self.known:
            coarse = known.directions()
            if is_wide:
                coarse = known.loadings @ coarse
            for number, row in enumerate(coarse, first):  # one at a time, to save memory
                rows[number, known.grid.association.points.columns] = known.grid.refined(row[None])[0]
            if not is_wide:
                first += len(coarse)
        if is_wide:
            return np.eye(count), rows
        return np.hstack([known.loadings for known in self.known]), rows

    def spectra(self, structure: Structure, for_fit: bool) -> list[Spectrum]:
        """Give each association's responses, from which what is left out is extrapolated. `for_fit` adds its growth."""
        errors = self.problem.errors.at(structure)
        spectra = []
        for known, association in zip(self.known, self.problem.prior.associations):
            spectrum = known.spectrum(association.covariance(structure), errors)
            derivatives = {}
            for name, derivative in association.derivatives(structure).items():
                if for_fit and self.problem.structure.place(name) is not None:
                    derivatives[name] = known.variance_outside(derivative)
            spectra.append(replace(spectrum, growth=growth_of(spectrum.variance_left, derivatives)))
        return spectra

    def _candidates(
        self, index: int, prior: Covariance, errors: ErrorCovariance, runs: int, afresh: bool
    ) -> _Candidates:
        """Rank the next directions of one association, for at most `runs` runs.

        `afresh` discards its earlier runs, unless the data barely respond to it.
        """
        previous = self.known[index]
        signal = np.square(errors.whiten(previous.loadings)).sum() * previous.total_variance(prior)
        starts_over = not previous.is_measured or (afresh and signal >= _UNSEEN * errors.sig)
        kept = previous
        spanned = previous  # the directions that the new ones must differ from
        drift_runs = 0
        if starts_over:
            kept = self._emptied(previous, prior, errors)
            drift = np.array([previous.grid.means(field) for field in self._drift_directions(index)])
            drift_runs = len(drift)
            spanned = replace(kept, steps=drift, changes=np.zeros((0, drift_runs)), drift_count=drift_runs)

        variances, seeds = spanned.next_directions(prior, max(runs - drift_runs, 0))
        directions_so_far = len(spanned.steps) - spanned.drift_count
        ranks = directions_so_far + np.arange(1.0, len(variances) + 1)
        is_nugget = previous.grid.association.is_nugget
        if previous.is_measured:
            worth = variances * previous.spectrum(prior, errors).expected_power(ranks)
        else:  # nothing is known yet, so each association takes its turn by its share of its own variance
            worth = variances / spanned.total_variance(prior)
            if is_nugget:
                worth *= _AFTER_ALL_FIELDS
        if starts_over and not is_nugget:
            worth[:_FIRST_DIRECTIONS] = _BEFORE_ALL_OTHERS / ranks[:_FIRST_DIRECTIONS]
        return _Candidates(kept, drift_runs, worth, seeds)

    def _emptied(self, previous: Sensitivity, prior: Covariance, errors: ErrorCovariance) -> Sensitivity:
        """Give an association without its runs. It keeps what they showed of where the data are sensitive."""
        scale = previous.grid.sizes
        if previous.is_measured:
            scale = previous.learnt_scale(prior, errors)
        return Sensitivity.unmeasured(previous.grid, scale, self._observations)

    def _check_mean_is_seen(self, index: int, responses: list[Response], errors: ErrorCovariance, noise: float) -> None:
        """Raise `Singular` if the run along an unknown mean gave no more than the model's noise."""
        if not (responses[0].is_drift and self.problem.drift.unknown[index]):
            return
        norms = [errors.norm(response.change) for response in responses]
        if norms[0] <= min(_NOISE_LIKE * noise, _FAINT * max(norms)):
            raise unseen_mean_error(self.problem.drift.names[index])

    def _planned_directions(self, runs: DirectionRuns) -> Iterator[Direction]:
        all_seeds = self._split(self.log.seeds, self.log.planned)
        for index, (known, prior, seeds) in enumerate(zip(self.known, runs.prior.blocks, all_seeds)):
            if not known.is_measured:
                for number, drift in enumerate(self._drift_directions(index), 1):
                    yield Direction(index, f"drift term {number}", drift, is_drift=True)
            done = len(known.steps) - known.drift_count
            step = max(_BATCH_ENTRIES // len(known.grid.cell_of), 1)
            for start in range(0, len(seeds), step):
                fields = prior.correlation.times(known.grid.refined(seeds[start : start + step]))
                for number, one in enumerate(fields, done + start + 1):
                    yield Direction(index, f"direction {number}", one, is_drift=False)

    def _planned_counts(self) -> list[int]:
        """Give each association's planned runs. One that starts over runs its drift too."""
        counts = list(self.log.planned)
        for index, known in enumerate(self.known):
            if not known.is_measured:
                counts[index] += len(self._drift_directions(index))
        return counts

    def _drift_directions(self, index: int) -> list[Array]:
        return self.problem.drift.directions(self.problem.prior.associations[index].points.columns)

    def _split(self, flat: Array, counts: list[int]) -> list[Array]:
        """Cut a saved array into each association's rows, with a column for each of its cells."""
        ends = np.cumsum([count * len(grid) for count, grid in zip(counts, self._grids)])
        return [part.reshape(-1, len(grid)) for part, grid in zip(np.split(flat, ends[:-1]), self._grids)]

    def _keep(self, known: list[Sensitivity]) -> None:
        log = self.log
        log.counts = [len(one.steps) for one in known]
        log.drift_counts = [one.drift_count for one in known]
        log.scales = np.concatenate([one.scale for one in known])
        log.steps = np.concatenate([one.steps.ravel() for one in known])
        log.changes = np.hstack([one.changes for one in known])
        vars(self).pop("known", None)  # it is read back from what is saved, just as after a resume

    @property
    def _observations(self) -> int:
        return len(self.problem.observed.values)
