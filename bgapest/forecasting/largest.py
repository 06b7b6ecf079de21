"""The largest factor on some rates for which all limits hold together in enough of the samples.

Each sample has a critical factor, at which its first limit is reached. That is predicted from the sample's own runs by
secants, and the next trial is the critical factor of the sample that decides the count. A sample that holds at a
higher factor, or misses at a lower one, needs no run during the search. The answer is then run for every sample, so
it never rests on that assumption.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.forecasting.question import STAY_ABOVE, STAY_UNDER, Question

MOST_FACTOR = 1000.0
TOLERANCE = 0.01

_MARGIN = 0.003  # under the predicted factor, so that its own run confirms it as a rule
_MOST_ROUNDS = 30
_GROWTH = 10.0  # at most, from one trial to the next
_LEAST_FACTOR = 1e-4
_DIGITS = 4

# Runs some samples at a factor, and gives their (samples, k) values, with NaN for none and a row of inf for a failure.
Trial = Callable[[Indices, float], Array]


@dataclass(frozen=True)
class Largest:
    """The answer: at the `factor`, all limits `held` in so many samples. The field names are a saved format.

    It `is_settled` if a factor 1% higher is known or predicted to miss. `binding` names the limit that is missed most.
    """

    factor: float
    held: int
    is_settled: bool
    binding: str


def sides_of(questions: Sequence[Question], slopes: Array, values: Array) -> Array:
    """Give the side on which each value must stay: as asked, or else that from which the rates push it.

    `slopes` and `values` are the estimate's. A value that the rates do not move must stay on the side where it is.
    """
    given = np.array([one.side for one in questions])
    limits = np.array([one.limit for one in questions])
    lost_sides = np.array([one.lost_side for one in questions])
    is_moved = np.abs(slopes) > 1e-9 * np.abs(values)
    is_above = np.where(is_moved, slopes < 0, values > limits)
    is_above = np.where(np.isnan(slopes) & (lost_sides != 0), True, is_above)  # a well stays wet, a particle away
    return np.where(given != 0, given, np.where(is_above, STAY_ABOVE, STAY_UNDER))


class FactorSearch:
    """The search over `count` samples, of which `needed` must hold. `slopes` are the estimate's, by the factor."""

    def __init__(
        self, trial: Trial, questions: Sequence[Question], sides: Array, slopes: Array, count: int, needed: int
    ) -> None:
        self._trial = trial
        self._columns = np.flatnonzero([one.has_limit for one in questions])
        self._questions = [questions[column] for column in self._columns]
        self._sides = sides[self._columns]
        self._slopes = self._sides * slopes[self._columns]
        self._needed = needed
        self._margins: list[dict[float, Array]] = [{} for _ in range(count)]  # by factor; a limit holds from 0 up

    def run(self, first: float) -> Largest:
        """Search from this factor. If even 0 does not hold, that is the answer, with too few that `held`."""
        holding = None
        missing = np.inf
        factor = first
        for _ in range(_MOST_ROUNDS):
            if self._holds(factor):
                holding = factor
            else:
                missing = factor
            if holding is not None and self._is_close(holding, missing):
                if self._held_by_runs(holding) >= self._needed:
                    return self._answer(holding, holding < MOST_FACTOR)
                missing = holding
                holding = None
            if missing == 0:
                return self._answer(0.0, True)
            factor = self._next(holding, missing)
        self._held_by_runs(holding or 0.0)
        return self._answer(holding or 0.0, False)

    def _is_close(self, holding: float, missing: float) -> bool:
        if holding >= MOST_FACTOR or missing <= max(holding * (1 + TOLERANCE), _LEAST_FACTOR):
            return True
        return len(self._factors()) > 1 and self._predicted() <= holding * (1 + TOLERANCE)

    def _next(self, holding: float | None, missing: float) -> float:
        low = holding or 0.0
        guess = min(self._predicted() * (1 - _MARGIN), _GROWTH * max(self._factors()), MOST_FACTOR)
        if holding is None and guess < _LEAST_FACTOR:
            return 0.0
        guess = min(max(guess, low * (1 + TOLERANCE / 2)), MOST_FACTOR)
        is_slow = len(self._factors()) > 5 and len(self._factors()) % 2
        if np.isfinite(missing) and (is_slow or guess >= missing * (1 - _MARGIN / 2)):
            guess = (low + missing) / 2
        return float(f"{guess:.{_DIGITS}g}")

    def _factors(self) -> set[float]:
        return {factor for own in self._margins for factor in own}

    def _holds(self, factor: float) -> bool:
        """Whether enough samples hold at a factor. Only those that earlier runs leave open are run."""
        holding, missing = np.array([self._bracket(own) for own in self._margins]).T
        is_open = (holding < factor) & (factor < missing)
        self._measure(np.flatnonzero(is_open), factor)
        held = (holding >= factor).sum() + self._hold_at(factor)[is_open].sum()
        return bool(held >= self._needed)

    def _held_by_runs(self, factor: float) -> int:
        self._measure(np.flatnonzero([factor not in own for own in self._margins]), factor)
        return int(self._hold_at(factor).sum())

    def _hold_at(self, factor: float) -> Mask:
        return np.array([factor in own and (own[factor] >= 0).all() for own in self._margins])

    def _measure(self, samples: Indices, factor: float) -> None:
        if not len(samples):
            return
        limits = np.array([one.limit for one in self._questions])
        is_safe_if_lost = np.array([one.lost_side for one in self._questions]) == self._sides
        for sample, values in zip(samples.tolist(), self._trial(samples, factor)[:, self._columns]):
            margins = np.where(np.isinf(values), -np.inf, self._sides * (values - limits))
            self._margins[sample][factor] = np.where(
                np.isnan(values), np.where(is_safe_if_lost, np.inf, -np.inf), margins
            )

    @staticmethod
    def _bracket(own: dict[float, Array]) -> tuple[float, float]:
        """Give the lowest factor at which a sample misses, and the highest under that at which it holds."""
        missing = min((factor for factor, margins in own.items() if (margins < 0).any()), default=np.inf)
        return max((factor for factor in own if factor < missing), default=-np.inf), missing

    def _predicted(self) -> float:
        """Give the critical factor of the sample that decides the count."""
        return float(np.sort([self._critical(own) for own in self._margins])[-self._needed])

    def _critical(self, own: dict[float, Array]) -> float:
        holding, missing = self._bracket(own)
        inside = [root for root in self._roots(own, holding, missing) if holding <= root <= missing]
        if inside:
            return max(min(inside), 0.0)
        return (max(holding, 0.0) + missing) / 2

    def _roots(self, own: dict[float, Array], holding: float, missing: float) -> Iterator[float]:
        """Give the factor at which each limit is reached, by the secant through the two runs nearest the bracket."""
        nearest = sorted(own, key=lambda factor: max(holding - factor, factor - missing))
        for column, slope in enumerate(self._slopes.tolist()):
            points = [(factor, own[factor][column]) for factor in nearest if np.isfinite(own[factor][column])]
            if len(points) > 1:
                slope = (points[1][1] - points[0][1]) / (points[1][0] - points[0][0])
            if points and slope < 0:
                yield points[0][0] - points[0][1] / slope

    def _answer(self, factor: float, is_settled: bool) -> Largest:
        margins = np.array([own[factor] for own in self._margins if factor in own])
        with np.errstate(all="ignore"):
            room = np.sort(margins, axis=0)[max(len(margins) - self._needed, 0)] / np.abs(self._slopes)
        binding = self._questions[int(np.nan_to_num(room, nan=np.inf).argmin())]
        return Largest(factor, int(self._hold_at(factor).sum()), is_settled, binding.title)
