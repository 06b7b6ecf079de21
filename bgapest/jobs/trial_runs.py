"""`bgapest check --run` and `--jacobian`: a few runs at the start values, which leave every result as it is."""

import math
import tempfile
import time
from collections.abc import Iterator
from datetime import timedelta
from pathlib import Path

import numpy as np

from bgapest.case.description import Case
from bgapest.core.arrays import Array
from bgapest.core.errors import ModelFailure, RunError
from bgapest.core.events import Listener, Notice
from bgapest.core.forward_model import Model, Run, simulate
from bgapest.inversion.method import Cost
from bgapest.inversion.problem import Problem
from bgapest.jobs.noise import noise_notices
from bgapest.jobs.prior_reach import reach_notices
from bgapest.jobs.run_options import RunOptions
from bgapest.jobs.runs import cost_of, differences_of, end_leftovers, opened_site, running
from bgapest.model.copies import remove_folder
from bgapest.storage.case_files import model_files_held, state_folder
from bgapest.storage.locks import locked, model_files_locked

_AGREEMENT = 0.05


def try_model(
    case: Case, problem: Problem, options: RunOptions, run: bool, check_jacobian: bool, listen: Listener
) -> None:
    """Run the model at the start values.

    `run` adds the runs that measure its noise and the prior's reach. `check_jacobian` adds those that check
    DerivCommand.
    """
    state = state_folder(case.path)
    with locked(case, listen), model_files_locked(case), tempfile.TemporaryDirectory(dir=state) as scratch:
        end_leftovers(case, state, options)
        with (
            model_files_held(case),
            opened_site(case, options, state, listen) as site,
            running(case, site, options, Path(scratch), Path(scratch, "runs.csv"), listen) as runner,
        ):
            runner.failed = state / "failed-check"
            remove_folder(runner.failed)
            values = problem.rounded(problem.start, runner)
            simulated = simulate(runner, values, "start values")
            seconds = runner.log.seconds
            misfit = problem.errors.at(problem.structure.start).misfit(problem.observed.as_met(simulated))
            listen(Notice(f"One model run takes {seconds:.3g} s. The misfit phi at the start values is {misfit:.5g}."))
            jacobian = None
            adjoint_seconds = None
            if check_jacobian:
                began = time.monotonic()
                jacobian = runner.jacobian(values, simulated)
                adjoint_seconds = time.monotonic() - began
            listen(Notice(_duration(case, cost_of(case, problem, options), options.workers, seconds, adjoint_seconds)))
            if jacobian is not None:
                _compare(case, problem, runner, values, jacobian, listen)
            if run:
                for notice in noise_notices(case, problem, runner, values, simulated):
                    listen(notice)
                for notice in reach_notices(problem, runner):
                    listen(notice)


def _duration(case: Case, cost: Cost, workers: int, seconds: float, adjoint_seconds: float | None) -> str:
    adjoint = bool(case.interface.deriv_command)
    each = seconds * (math.ceil(cost.parallel_runs / workers) + cost.serial_runs)
    if adjoint:
        each += adjoint_seconds or seconds
    usual, longest = (timedelta(seconds=round(each * count)) for count in (cost.usual_jacobians, cost.most_jacobians))
    guess = ""
    if adjoint and adjoint_seconds is None:
        guess = ", if DerivCommand takes as long as the model"
    return (
        f"Estimated time in the model with {workers} worker(s): about {usual}, and at most {longest} (h:mm:ss){guess}."
    )


def _directions(case: Case) -> Iterator[tuple[str, Array]]:
    """Give three directions to check along. The first shows a wrong factor, and the others a wrong order."""
    points = case.parameters.coordinates
    random = np.random.default_rng(0)
    extents = np.ptp(points, axis=0)
    scaled = (points - points.mean(axis=0)) / np.where(extents > 0, extents, 1)
    ramp = scaled @ [1, -0.6, 0.4][: points.shape[1]]
    yield "all parameters together", np.ones(len(points))
    yield "a ramp across them", np.clip(0.5 + ramp, 0, 1)
    yield "a random half of them", np.maximum(random.random(len(points)) < 0.5, np.arange(len(points)) == 0)


def _compare(case: Case, problem: Problem, model: Model, values: Array, jacobian: Array, listen: Listener) -> None:
    steps = differences_of(case, RunOptions()).steps(values)
    directions = dict(_directions(case))
    runs = [
        Run(problem.rounded(values + sign * steps * way, model), f"a check along {name}")
        for name, way in directions.items()
        for sign in (1, -1)
    ]
    outcomes = dict(model.evaluate(runs, len(runs), "central differences"))
    worst = 0.0
    for number, name in enumerate(directions):
        ahead = outcomes[2 * number]
        behind = outcomes[2 * number + 1]
        if isinstance(ahead, ModelFailure):
            raise ahead
        if isinstance(behind, ModelFailure):
            raise behind
        change = runs[2 * number].values - runs[2 * number + 1].values
        predicted = jacobian @ change
        # Each observation is judged in its own units, against the most that it could have changed.
        errors = np.abs(ahead - behind - predicted) / np.maximum(
            np.maximum(np.abs(jacobian) @ np.abs(change) / 4, np.abs(ahead - behind)), 1e-300
        )
        worst = max(worst, errors.max())
        culprit = case.observations.names[int(errors.argmax())]
        listen(Notice(f"Along {name}: off by {np.median(errors):.2%} (median), and {errors.max():.2%} for {culprit}."))
    if worst > _AGREEMENT:
        raise RunError(
            f"the Jacobian is off its differences by up to {worst:.0%}. If the median is small, check the row of the "
            "observation named above. If not: it must hold dy/dp (not by ln p, and before any Scale), in the case's "
            "order. If the model prints few digits, raise derinc and check again"
        )
    listen(Notice("The Jacobian agrees with differences."))
