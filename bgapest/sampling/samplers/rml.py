"""The sampler `rml`: randomised maximum likelihood (Kitanidis 1995; Oliver, He and Reynolds 1996).

Each sample has its own draw u of the prior and e of the errors, and so its own objective

    |y + e - h(s)|^2 / 2 in the errors' metric  +  |s - u|^2 / 2 in the prior's.

It starts at the minimum for the linearised model. While it misfits the data, it takes damped Gauss-Newton steps with
the estimate's Jacobian, which Broyden's update corrects for this sample alone. Each step costs one model run.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.bounds import Bounds
from bgapest.core.errors import ModelFailure, RunError
from bgapest.core.events import Finding, RunsDone
from bgapest.core.forward_model import Backlog, Model, Outcome, Run
from bgapest.core.no_data import change
from bgapest.core.options import Option, between
from bgapest.inversion.broyden import Broyden
from bgapest.inversion.levenberg_marquardt import Point, Stepper
from bgapest.inversion.linearisation import Linearisation
from bgapest.sampling.conditional import Conditional
from bgapest.sampling.linearised import LinearisedSampler
from bgapest.sampling.sampler import CaseTraits, Sampler, Workspace
from bgapest.sampling.streams import stream

_LONGEST_STEP = 1.5  # in ln p, and otherwise in prior sds
_WORTH_A_RUN = 0.1  # a gain in the sample's objective
_BATCH = 8  # samples for each worker, between two saves
_HOPELESS = 20  # runs that all fail
Search = Generator[Run, Outcome, None]


@dataclass
class _Sample:
    """Its best point so far, less the prior draw, with that point's physical values and its run."""

    slot: int
    point: Point | None = None
    values: Array | None = None
    simulated: Array | None = None


class Rml(Sampler):
    name = "rml"
    summary = "Draws of the linearised posterior, each mended by a few model runs until it fits the data. Approximate."
    options = (Option("sample_runs", between(1, 1000), 6, "The most model runs for one sample."),)
    needs_estimate = runs_model = True
    remedy_for_none = "check that the model runs at the estimate"

    @classmethod
    def refusal(cls, traits: CaseTraits) -> str:
        return LinearisedSampler.refusal(traits)

    def run(self, workspace: Workspace) -> None:
        assert workspace.model
        runs, count, most = self.state.runs, self.settings.count, self.settings.sample_runs
        waiting = np.flatnonzero(self.state.chain_of < 0).tolist()
        workspace.listen(RunsDone(self.name, 0, count, "sample"))
        while waiting:
            room = (self.settings.max_runs - runs.total) // most if self.settings.max_runs else count
            if room <= 0:
                runs.capped = True
                return
            size = min(_BATCH * workspace.workers(), room)
            self._batch(waiting[:size], workspace.model, workspace)
            waiting = waiting[size:]
            workspace.checkpoint()
            workspace.listen(RunsDone(self.name, count - len(waiting), count, "sample"))

    def findings(self) -> list[Finding]:
        lost = self.settings.count - len(self.state.filled)
        text = f"{lost} sample(s) are missing, since all their model runs failed"
        return [Finding("lost samples", text)] if lost and not self.state.runs.capped else []

    def record_lines(self) -> Iterator[tuple[str, str]]:
        yield "Model runs for a sample (mean)", f"{self.state.runs.total / max(len(self.state.filled), 1):.3g}"

    def _batch(self, slots: list[int], model: Model, workspace: Workspace) -> None:
        """Each sample's search is a generator. One that is under way goes before a new one, which saves memory."""
        runs, searches, requests = self.state.runs, dict[int, Search](), dict[int, Run]()
        samples = {slot: _Sample(slot) for slot in slots}

        def to_run(slot: int) -> Run:
            if slot not in searches:
                searches[slot] = self._search(samples[slot], model)
                return next(searches[slot])
            return requests.pop(slot)

        backlog = Backlog(slots, to_run)
        for position, outcome in model.evaluate(backlog, len(slots) + 1, ""):
            slot = backlog.started[position]
            runs.total, runs.failed = runs.total + 1, runs.failed + isinstance(outcome, ModelFailure)
            if runs.failed == runs.total >= _HOPELESS:
                raise RunError(f"the first {runs.total} model runs have all failed. The last: {outcome}")
            try:
                requests[slot] = searches[slot].send(outcome)
                backlog.waiting.appendleft(slot)
            except StopIteration:
                sample = samples.pop(slot)
                if sample.values is not None and sample.simulated is not None:
                    workspace.values.put(slot, sample.values)
                    workspace.simulated.put(slot, sample.simulated)
                    self.state.chain_of[slot] = 0

    def _search(self, sample: _Sample, model: Model) -> Search:
        problem, structure, left = self.problem, self._conditional.posterior.structure, self.settings.sample_runs
        while sample.simulated is None:  # a draw at which the model fails gives way to another
            if not left:
                return
            draw, errors, bounds, point = self._start(
                stream(self.settings.seed, sample.slot, self.settings.sample_runs - left)
            )
            values = self._written(point.estimate + draw, model)
            outcome, left = (yield Run(values, f"sample {sample.slot}")), left - 1
            if not isinstance(outcome, ModelFailure):
                sample.point, sample.values, sample.simulated = point, values, outcome
        assert sample.point and sample.values is not None and sample.simulated is not None

        def objective(point: Point, simulated: Array) -> float:
            return problem.observed.misfit(simulated - errors, structure[-1]) + point.regularisation(problem, structure)

        linear, damping = self._linear, 0.0
        while left and problem.observed.misfit(sample.simulated, structure[-1]) > self._good_enough:
            data = problem.observed.residuals(sample.simulated - errors - linear.apply(sample.point.estimate))
            stepper = Stepper(linear, structure, data, sample.point, False, bounds)
            while (
                size := self._size(
                    step := (point := stepper.levenberg_marquardt(damping)).estimate - sample.point.estimate
                )
            ) > 1:
                damping = max(max(size**2, 2) * damping, 0.1)
            if stepper.predicted(sample.point) - stepper.predicted(point) < _WORTH_A_RUN:
                return
            values = self._written(point.estimate + draw, model)
            outcome, left = (
                (yield Run(values, f"sample {sample.slot}, step {self.settings.sample_runs - left}")),
                left - 1,
            )
            if not isinstance(outcome, ModelFailure):
                linear = self._broyden.updated(linear, step, change(sample.simulated, outcome))
                if objective(point, outcome) < objective(sample.point, sample.simulated):
                    sample.point, sample.values, sample.simulated, damping = point, values, outcome, damping / 4
                    continue
            damping = max(4 * damping, 1.0)

    def _start(self, random: np.random.Generator) -> tuple[Array, Array, Bounds | None, Point]:
        """The draws of the prior and the errors, the bounds less that of the prior, and the linearised sample."""
        conditional, drift, bounds = self._conditional, self.problem.drift, self.problem.estimation_bounds
        linear, structure = conditional.posterior.linear, conditional.posterior.structure
        draw, observed = conditional.prior_draws([random])[0], linear.problem.observed
        errors = structure[-1] ** 0.5 * self.problem.observed.draw_errors(random)
        extra = observed.left_out.draw(random) if observed.left_out else 0
        bounds = bounds and Bounds(bounds.lower - draw, bounds.upper - draw)
        centre = Point(drift.apply(drift.centre), drift.centre, np.zeros(len(self.problem.prior.blocks)))
        data = conditional.data + observed.whiten(errors + extra - linear.apply(draw))
        return draw, errors, bounds, Stepper(linear, structure, data, centre, False, bounds).levenberg_marquardt(0)

    def _written(self, field: Array, model: Model) -> Array:
        """Past the edge of a transform's domain, or of what a field can hold, a value is held at that edge."""
        values = np.clip(self.problem.transform.back_clipped(field), -1e38, 1e38)
        return self.problem.rounded(np.where(self.problem.transform.positive, np.maximum(values, 1e-37), values), model)

    def _size(self, step: Array) -> float:
        return float(np.abs(step / self._step_limits).max())

    @cached_property
    def _step_limits(self) -> Array:
        deviations = np.sqrt(self._conditional.posterior.prior_variances)
        return _LONGEST_STEP * np.where(self.problem.transform.log, 1, deviations)

    @cached_property
    def _conditional(self) -> Conditional:
        return self.target.conditional()

    @cached_property
    def _linear(self) -> Linearisation:
        """Without what the Jacobian leaves out, since a sample's run shows its real error."""
        linear = self._conditional.posterior.linear
        if linear.loadings is not None:
            return linear.reloaded(self.problem, linear.loadings)
        return Linearisation(self.problem, *linear.factored(self.problem.observed.used))

    @cached_property
    def _broyden(self) -> Broyden:
        return Broyden(self._linear, self._conditional.posterior.structure)

    @cached_property
    def _good_enough(self) -> float:
        """The misfit that a true sample stays under, as a rule. An estimate that misfits raises it in proportion."""
        count = len(self.problem.observed.used)
        return count / 2 * (1 + 2 * (2 / count) ** 0.5) * self.target.estimate_fit
