"""The derivatives of a step's parts, by differences over many items at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from bgapest.core.arrays import Array, Indices
from bgapest.modflow.adjoint.wiring import Target

Formulate = Callable[[Callable[[], None]], Array]  # gives the parts after a nudge
Change = list[tuple[Array, Indices, Array]]  # arrays, places in them, and what to add there


@dataclass(frozen=True, eq=False)
class Differencer:
    """The differences of one time step, whose parts are `base` with no nudge.

    If the equations `may_jump`, each nudge is made both ways. Where the two disagree, the smaller response counts.
    """

    formulate: Formulate
    base: Array
    may_jump: bool = False

    def by_targets(self, pattern: Any, colours: Indices, targets: Sequence[Target], steps: Array) -> Any:
        """Give the (parts, items) derivatives, for items that are entries of MODFLOW's arrays."""
        changes: list[Change] = []
        for colour in range(colours.max(initial=-1) + 1):
            changes.append([])
            for target in targets:
                own = (colours[target.items] == colour) & (target.items >= 0)
                amounts = (target.amounts * steps[target.items])[own]
                if amounts.any():
                    changes[-1].append((target.array, target.places[own], amounts))
        return self.by_changes(pattern, colours, changes, steps)

    def by_changes(self, pattern: Any, colours: Indices, changes: Sequence[Change], steps: Array) -> Any:
        """Give the same, where each colour has its own change to MODFLOW's memory."""
        responses = np.zeros((len(changes), len(self.base)))
        for response, change in zip(responses, changes):
            if change:
                response[:] = self._response(change)
        items = np.repeat(np.arange(pattern.shape[1]), np.diff(pattern.indptr))
        values = responses[colours[items], pattern.indices] / steps[items]
        result = sparse.csc_array((values, pattern.indices, pattern.indptr), pattern.shape, copy=True)
        result.eliminate_zeros()
        return result

    def _response(self, change: Change) -> Array:
        ahead = self._after(change) - self.base
        if not self.may_jump:
            return ahead
        behind = self.base - self._after([(array, places, -amounts) for array, places, amounts in change])
        smaller = np.where(np.abs(ahead) < np.abs(behind), ahead, behind)
        return np.where(np.abs(ahead - behind) < np.abs(smaller), (ahead + behind) / 2, smaller)

    def _after(self, change: Change) -> Array:
        before: Change = []

        def nudge() -> None:
            for array, places, amounts in change:
                before.append((array, places, array[places]))
                np.add.at(array, places, amounts)

        parts = self.formulate(nudge)
        for array, places, values in reversed(before):
            array[places] = values
        return parts
