"""The model runs along chosen directions, under a budget: how long their steps are, and which results to believe.

A difference has an error of noise / step from the model's noise, and of step x response from its curvature. The step
makes the two alike, but is never shorter than derinc.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bgapest.core.arrays import Array, Mask
from bgapest.core.errors import ModelFailure
from bgapest.core.forward_model import Model, Run
from bgapest.core.no_data import change
from bgapest.inversion.directional_jacobian import room_to_step
from bgapest.inversion.jacobian_checks import last_digit
from bgapest.inversion.problem import Problem
from bgapest.inversion.sensitivity import Patches

_TINY = 1e-5  # the relative step of the run that shows the noise
_SLIGHT = 0.05  # of the errors
_LONGEST, _LONGEST_PEAK = 0.2, 0.6  # relative steps: the RMS over an association, and the largest
_ROUNDED_AWAY = 0.3  # of a step's norm
_SPIKE = 25  # times the response of the directions next in order
_NEIGHBOURS = 4


@dataclass(frozen=True)
class Measured:
    """One run: the mean of its step on each patch, the change that it gave, and the step's RMS."""

    step: Array
    change: Array
    size: float


class DirectionRuns:
    """Around physical `values`, whose run gave `simulated`."""

    def __init__(self, problem: Problem, model: Model, values: Array, simulated: Array, structure: Array) -> None:
        self.problem, self.model, self.values, self.simulated = problem, model, values, simulated
        self._estimate, relative = problem.transform.forward(values), problem.relative_scale(values)
        # The size that a step is relative to: 1 under log, and otherwise the values' own or the prior sd.
        self.units = [
            1.0
            if problem.transform.log[term.block.members[0]]
            else max(relative[term.block.columns].mean(), 0.1 * term.variance**0.5)
            for term in problem.prior.terms(structure)
        ]
        self._room = room_to_step(problem, self._estimate)

    def noise(self, sig: float, spare: bool, always: bool) -> tuple[Array, Array, bool]:
        """The (n,) sd of the model's noise, the simulated values, and whether a run with a tiny step moved any of them.

        One such run gives an upper limit. If that matters, and there are runs to `spare`, two more along the same line
        tell noise from response, and show up a single wild run. If that is the first, the simulated values are mended.
        """
        base, whiten = self.simulated, self.problem.observed.whiten
        changes = {0: np.zeros(len(base))} | self._along_a_line([1])
        noise, mended = np.abs(changes.get(1, changes[0])) / 2**0.5, base
        if spare and (always or np.square(whiten(noise)).mean() > _SLIGHT**2 * sig):
            changes |= self._along_a_line([2, 3])
            bends = {
                (a, b, c): ((c - b) * changes[a] - (c - a) * changes[b] + (b - a) * changes[c])
                / np.linalg.norm([c - b, c - a, b - a])
                for a, b, c in combinations(sorted(changes), 3)
            }
            order = sorted(bends, key=lambda three: float(np.linalg.norm(whiten(bends[three]))))
            sizes = [float(np.linalg.norm(whiten(bends[three]))) for three in order]
            wild = len(order) > 1 and sizes[1] > max(_SPIKE * sizes[0], sig**0.5)
            noise = (
                np.sqrt(np.mean([bends[three] ** 2 for three in order[: 1 if wild else None]], axis=0))
                if order
                else noise
            )
            mended = base + 2 * changes[1] - changes[2] if wild and order[0] == (1, 2, 3) else base
        rounding = np.min([last_digit(base + one) for one in changes.values()], axis=0) / 12**0.5
        # A value that stays at a round 0 or 35 shows nothing of the printed digits.
        return np.maximum(noise, np.minimum(rounding, 1e-3 * np.abs(base))), mended, any(map(np.any, changes.values()))

    def _along_a_line(self, places: list[int]) -> dict[int, Array]:
        """The changes at some multiples of a tiny step. A run that fails is left out."""
        step = np.random.default_rng(0).uniform(-_TINY, _TINY, len(self.values))
        step *= np.array(self.units)[self.problem.drift.association]
        step = self._room.clip(3 * step) / 3 if self._room else step
        try:
            runs = [
                Run(self.problem.writable(self._estimate + n * step, self.model), "a check of the noise")
                for n in places
            ]
        except ModelFailure:
            return {}
        outcomes = sorted(self.model.evaluate(runs, len(runs), ""), key=lambda pair: pair[0])
        return {places[i]: change(self.simulated, one) for i, one in outcomes if not isinstance(one, ModelFailure)}

    def length(self, block: int, noise: float, response: float) -> float:
        """The RMS step in estimation space. `noise` and `response`, to a step of one unit, are whitened norms."""
        return self.units[block] * min((2 * noise / max(response, 1e-300)) ** 0.5, _LONGEST)

    def run(
        self, patches: list[Patches], directions: Iterable[tuple[int, str, Array, float]], count: int
    ) -> list[Measured | None]:
        """Each direction is its association, name, field and RMS length. None stands for one that is lost."""
        made: list[tuple[int, Array, float]] = []
        results: list[Measured | None] = []

        def runs() -> Iterator[Run]:
            for block, name, direction, length in directions:
                results.append(None)
                if written := self._written(block, direction, length):
                    values, step = written
                    made.append((len(results) - 1, patches[block].means(step), float(np.square(step).mean() ** 0.5)))
                    yield Run(values, f"{name} of association {self.problem.label(block)}")

        for position, outcome in self.model.evaluate(runs(), count, "Jacobian"):
            if not isinstance(outcome, ModelFailure):
                place, step, size = made[position]
                results[place] = Measured(step, change(self.simulated, outcome), size)
        return results

    def believable(self, measured: list[Measured], fixed: int, sig: float) -> Mask:
        """False for a run whose change is far beyond that of its like in the association, as if unconverged."""
        observed = self.problem.observed
        norms = np.array([np.linalg.norm(observed.whiten(one.change)) for one in measured]) / sig**0.5
        whole = np.linalg.norm(observed.whiten(np.abs(self.simulated) + np.abs(observed.values))) / sig**0.5
        good, slopes = (norms <= max(whole, _SPIKE)), norms / [one.size for one in measured]
        for i in range(fixed, len(measured)) if len(measured) - fixed > _NEIGHBOURS else ():
            around = np.sort(slopes[max(i - _NEIGHBOURS, 0) : i + _NEIGHBOURS + 1])
            good[i] &= norms[i] < 1 or slopes[i] <= _SPIKE * around[-3]
        return good

    def _written(self, index: int, direction: Array, length: float) -> tuple[Array, Array] | None:
        """The values for a run, and the step that they really make. One that rounding spoils is made longer."""
        columns, unit = self.problem.prior.blocks[index].columns, self.units[index]
        direction = direction / np.abs(direction).max()
        least = unit * float(np.abs(self.problem.derinc[columns]).min())
        peak = max(min(length / np.square(direction).mean() ** 0.5, _LONGEST_PEAK * unit), least)
        while True:
            step = peak * direction
            if self._room:
                ways = [np.clip(way, self._room.lower[columns], self._room.upper[columns]) for way in (step, -step)]
                step = max(ways, key=lambda way: float(way @ way))
            estimate = self._estimate.copy()
            estimate[columns] += step
            try:
                values = np.where(estimate == self._estimate, self.values, self.problem.writable(estimate, self.model))
            except ModelFailure:
                return None
            made = (self.problem.transform.forward(values) - self._estimate)[columns]
            if np.linalg.norm(made - step) <= _ROUNDED_AWAY * np.linalg.norm(step) or peak >= _LONGEST_PEAK * unit:
                return (values, made) if made.any() else None
            peak *= 3
