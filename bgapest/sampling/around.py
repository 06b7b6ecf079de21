"""Samples around a finished estimate, with no model run; and running the model on samples afterwards."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure
from bgapest.core.events import Listener, RunsDone
from bgapest.core.forward_model import Model, Run
from bgapest.core.settings import SamplingSettings
from bgapest.inversion.multipliers import Multipliers
from bgapest.inversion.problem import Problem
from bgapest.sampling.bounded import BoundedChains, bounds_of, projected
from bgapest.sampling.catalogue import SAMPLERS, Schedule
from bgapest.sampling.conditional import Conditional
from bgapest.sampling.streams import stream
from bgapest.sampling.tally import Rows, Tally

_BATCH_ENTRIES = 2**24
_SMALL = 2000  # parameters up to which constrained realisations use the dense covariance
_RUNS_BETWEEN_SAVES = 1000


def sample_around(
    conditional: Conditional, settings: SamplingSettings, tally: Tally, rows: Rows, listen: Listener
) -> None:
    problem, independent = conditional.problem, SAMPLERS[settings.method].kind == "draw"
    fields = realisations(conditional, settings) if independent else _kept_states(conditional, settings, tally)
    bounded = problem.bounds if settings.method != "gaussian" else None
    listen(RunsDone(settings.method, 0, settings.count, "sample"))
    for slot, (chain, field) in enumerate(fields):
        values = problem.transform.back_clipped(field)
        rows.put(slot, bounded.clip(values) if bounded else values)
        tally.chain_of[slot] = chain
        listen(RunsDone(settings.method, slot + 1, settings.count, "sample"))


def realisations(conditional: Conditional, settings: SamplingSettings) -> Iterator[tuple[int, Array]]:
    posterior, size, multipliers = conditional.posterior, len(conditional.mean), None
    if settings.method == "constrained":
        precondition = conditional.problem.prior.approximate_inverse_among(posterior.structure)
        multipliers = Multipliers(
            conditional.dense() if size <= _SMALL else posterior, bounds_of(conditional), precondition
        )
    step = min(max(_BATCH_ENTRIES // size, 1), 256)
    for start in range(0, settings.count, step):
        for field in conditional.draw(
            [stream(settings.seed, i) for i in range(start, min(start + step, settings.count))]
        ):
            yield 0, projected(field, multipliers) if multipliers else field


def _kept_states(conditional: Conditional, settings: SamplingSettings, tally: Tally) -> Iterator[tuple[int, Array]]:
    chain_from = getattr(BoundedChains(conditional, settings), settings.method.replace("-", "_"))
    schedule = Schedule.of(settings)
    for chain in range(schedule.chains):
        states = islice(chain_from(stream(settings.seed, chain)), schedule.steps(chain))
        for step, (field, moved) in enumerate(states, 1):
            if step > schedule.burn_in:
                tally.proposals, tally.moves = tally.proposals + 1, tally.moves + int(moved)
            if schedule.slot(chain, step) is not None:
                yield chain, field


def evaluate(
    problem: Problem,
    model: Model,
    tally: Tally,
    values: Rows,
    simulated: Rows,
    cap: int | None,
    save: Callable[[], None],
) -> None:
    """A sample whose run fails gets NaN, and so do those beyond the cap until a resume reaches them."""
    slots, missing = tally.filled.tolist(), np.full(len(problem.observed.values), np.nan)

    def runs(chunk: list[int], started: list[int]) -> Iterator[Run]:
        for slot in chunk:
            try:
                written = problem.rounded(values.get(slot), model)
            except ModelFailure:
                tally.failures += 1
                continue
            started.append(slot)
            tally.runs += 1
            yield Run(written, f"sample {slot}")

    for slot in slots[tally.evaluated :]:
        simulated.put(slot, missing)
    while tally.evaluated < len(slots):
        room = _RUNS_BETWEEN_SAVES if cap is None else min(cap - tally.runs, _RUNS_BETWEEN_SAVES)
        if room <= 0:
            tally.capped = True
            return
        chunk = slots[tally.evaluated : tally.evaluated + room]
        started: list[int] = []
        for position, outcome in model.evaluate(runs(chunk, started), len(chunk), "evaluating samples"):
            if isinstance(outcome, ModelFailure):
                tally.failures += 1
            else:
                simulated.put(started[position], outcome)
        tally.evaluated += len(chunk)
        save()
