"""The Jacobian along a few directions, for PCGA (Kitanidis and Lee 2014).

For each row b of a basis B, one model run gives H b ~ (h(s + d b) - h(s)) / d. The result is H B' B, which is exact
for any step in the span of B. A direction that bounds block for some parameters takes two runs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.bounds import Bounds
from bgapest.core.errors import ModelFailure, NoResponse, RunError
from bgapest.core.forward_model import Backlog, Model, Run
from bgapest.core.no_data import change as change_of
from bgapest.inversion.problem import Problem

_ROUNDED_AWAY = 0.3  # of a step's norm


@dataclass(frozen=True)
class _Part:
    """The cells of one direction that can move its way (`half` 1) or only the other way (-1), moved by `sign`."""

    block: int
    row: int
    half: int
    sign: int


def room_to_step(problem: Problem, estimate: Array) -> Bounds | None:
    """How far each parameter may step in estimation space. Half the way to a power transform's edge is a bound too."""
    transform, bounds = problem.transform, problem.estimation_bounds
    edge = (estimate - transform.alpha - transform.shift) / 2
    lower = np.where(transform.power & (transform.alpha > 0), edge, -np.inf)
    upper = np.where(transform.power & (transform.alpha < 0), edge, np.inf)
    if bounds:
        lower, upper = np.maximum(lower, bounds.lower), np.minimum(upper, bounds.upper)
    return Bounds(lower - estimate, upper - estimate) if bounds or transform.power.any() else None


class Directions:
    """`bases` has each association's orthonormal rows. The Jacobian is H B' B, in estimation space."""

    def __init__(self, problem: Problem, bases: Sequence[Array], values: Array, structure: Array) -> None:
        self.problem, self.bases, self.values = problem, bases, values
        self._estimate = problem.transform.forward(values)
        scale = problem.relative_scale(values)
        self._largest = [
            float(
                np.abs(problem.derinc[term.block.columns]).min()
                * (scale[term.block.columns].mean() or term.variance**0.5)
            )
            for term in problem.prior.terms(structure)
        ]
        self._room = room_to_step(problem, self._estimate)

    def jacobian(self, model: Model, simulated: Array) -> Array:
        made: dict[_Part, Array] = {}

        def to_run(part: _Part) -> Run:
            values, made[part] = self._written(part, model)
            half = "" if part.half > 0 else ", its blocked part"
            return Run(values, f"direction {part.row + 1} of association {part.block + 1}{half}")

        parts = [
            _Part(b, row, half, half)
            for b, basis in enumerate(self.bases)
            for row in range(len(basis))
            for half in (1, -1)
        ]
        parts = [part for part in parts if (self._step(part).any() if self._room else part.half > 0)]
        backlog, done = Backlog(parts, to_run), {}
        for position, outcome in model.evaluate(backlog, len(parts), "Jacobian"):
            part = backlog.started[position]
            if not isinstance(outcome, ModelFailure):
                done[part.block, part.row, part.half] = part, outcome
            elif part.sign == part.half and self._step(opposite := replace(part, sign=-part.sign)).any():
                backlog.waiting.appendleft(opposite)
            else:
                raise RunError(f"direction {part.row + 1} cannot be differenced either way: {outcome}")
        steps = [np.zeros((len(basis),) * 2) for basis in self.bases]
        changes = [np.zeros((len(basis), len(simulated))) for basis in self.bases]
        for _, (part, outcome) in sorted(done.items()):
            steps[part.block][part.row] += part.sign * made[part]
            changes[part.block][part.row] += part.sign * change_of(simulated, outcome)
        if not any(change.any() for change in changes):
            raise NoResponse
        result = np.empty((len(simulated), len(self.values)))
        for block, basis, step, change in zip(self.problem.prior.blocks, self.bases, steps, changes):
            reduced = np.linalg.lstsq(step, change, 1e-6)[0].T
            if isinstance(block.columns, slice):
                np.matmul(reduced, basis, out=result[:, block.columns])
            else:
                result[:, block.columns] = reduced @ basis
        return result

    def _step(self, part: _Part) -> Array:
        direction, columns = self.bases[part.block][part.row], self.problem.prior.blocks[part.block].columns
        step = direction * (self._largest[part.block] / np.abs(direction).max())
        if self._room is None:
            return part.sign * step
        room = Bounds(self._room.lower[columns], self._room.upper[columns])
        ahead, behind = room.clip(step), room.clip(-step)
        own = (np.abs(ahead) >= np.abs(behind)) == (part.half > 0)
        return np.where(own, ahead if part.sign > 0 else behind, 0)

    def _written(self, part: _Part, model: Model) -> tuple[Array, Array]:
        """The values for the run, and the step that they really make, on the basis."""
        block, step, estimate = self.problem.prior.blocks[part.block], self._step(part), self._estimate.copy()
        estimate[block.columns] += step
        values = np.where(estimate == self._estimate, self.values, self.problem.writable(estimate, model))
        made = (self.problem.transform.forward(values) - self._estimate)[block.columns]
        whole = self._largest[part.block] / np.abs(self.bases[part.block][part.row]).max()
        if np.linalg.norm(made - step) > _ROUNDED_AWAY * whole:
            i = block.members[np.abs(made - step).argmax()]
            remedy = f"{model.more_digits(i)}, or raise derinc"
            raise RunError(f"the derivative step is lost to rounding for {model.field_of(i)}; {remedy}")
        return values, self.bases[part.block] @ made
