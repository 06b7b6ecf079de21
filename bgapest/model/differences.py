"""Jacobians by forward differences in physical space, between the values as they were written."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array, Indices, Mask
from bgapest.core.errors import ModelFailure, RunError
from bgapest.core.seam import Model, Run
from bgapest.text.names import Names


class _Queue(Iterator[Run]):
    """Steps (parameter, value) that wait for a run. More can be put in front after it has run dry."""

    def __init__(self, values: Array, names: Names, steps: Iterable[tuple[int, float]]) -> None:
        self._values, self._names = values, names
        self.waiting = deque(steps)
        self.started: list[tuple[int, float]] = []

    def __next__(self) -> Run:
        if not self.waiting:
            raise StopIteration
        parameter, value = self.waiting.popleft()
        self.started.append((parameter, value))
        values = self._values.copy()
        values[parameter] = value
        return Run(values, f"the derivative of {self._names[parameter]}")


@dataclass(frozen=True, eq=False)
class Differences:
    """Arrays have an entry per parameter. Those not `used` reach no model file, and need no run."""

    names: Names
    derinc: Array
    group: Indices
    used: Mask
    positive: Mask
    keep: Callable[[Array], None] | None = None

    def steps(self, values: Array) -> Array:
        """derinc x |p|. For p = 0, the typical size in its group stands in, or else 1."""
        size = np.abs(values)
        typical = np.bincount(self.group, size) / np.maximum(np.bincount(self.group, size > 0), 1)
        return self.derinc * np.where(size > 0, size, np.where(typical > 0, typical, 1)[self.group])

    def stepped(self, values: Array, as_written: Callable[[Array], Array], field_of: Callable[[int], str]) -> Array:
        """Each parameter's value in its own derivative run."""
        stepped = as_written(values + self.steps(values))
        lost = np.flatnonzero((stepped == values) & self.used)
        if len(lost):
            more = f" (and for {len(lost) - 1} more)" if len(lost) > 1 else ""
            raise RunError(
                f"the derivative step from {values[lost[0]]:.8g} is lost to rounding for {field_of(lost[0])}{more}; "
                "widen the field or raise derinc"
            )
        return stepped

    def jacobian(self, model: Model, values: Array, simulated: Array) -> Array:
        stepped, chosen = self.stepped(values, model.as_written, model.field_of), np.flatnonzero(self.used)
        queue = _Queue(values, self.names, zip(chosen.tolist(), stepped[chosen].tolist()))
        result = np.zeros((len(simulated), len(values)))
        for position, outcome in model.evaluate(queue, len(chosen), "Jacobian"):
            parameter, value = queue.started[position]
            if not isinstance(outcome, ModelFailure):
                result[:, parameter] = (outcome - simulated) / (value - values[parameter])
            elif value == stepped[parameter] and (other := self._opposite(model, values, parameter, value)) is not None:
                queue.waiting.appendleft((parameter, other))
            else:
                raise RunError(
                    f"parameter {self.names[parameter]} cannot be differenced in either direction: {outcome}"
                )
        if not result.any():
            raise RunError(
                "the Jacobian is all zero: no observation responds to any parameter. Check that the model reads "
                "the files that the templates make, and that it prints enough digits for derinc"
            )
        if self.keep:
            self.keep(result)
        return result

    def _opposite(self, model: Model, values: Array, parameter: int, failed: float) -> float | None:
        trial = values.copy()
        trial[parameter] -= failed - values[parameter]
        if self.positive[parameter] and trial[parameter] <= 0:
            trial[parameter] = values[parameter] ** 2 / failed
        try:
            other = float(model.as_written(trial)[parameter])
        except ModelFailure:
            return None
        return None if other == values[parameter] or (self.positive[parameter] and other <= 0) else other
