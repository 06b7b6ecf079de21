"""The sampler `rml`: randomised maximum likelihood (Kitanidis 1995; Oliver, He and Reynolds 1996).

Each sample has its own draw u of the prior and e of the errors, and so its own objective

    |y + e - h(s)|^2 / 2 in the errors' metric  +  |s - u|^2 / 2 in the prior's.

It starts at the minimum for the linearised model. While it misfits the data, it takes damped Gauss-Newton steps with
the estimate's Jacobian, which Broyden's update corrects for this sample alone. Each step costs one model run.
"""

from collections.abc import Generator, Iterator
from functools import cached_property

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.bounds import Bounds
from bgapest.core.errors import ModelFailure
from bgapest.core.events import Finding, RunsDone
from bgapest.core.forward_model import Backlog, Inputs, Model, Outcome, Run
from bgapest.core.options import Option, between
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.problem import Problem
from bgapest.inversion.search.broyden import Broyden
from bgapest.inversion.search.damping import Quartering, StepControl
from bgapest.inversion.search.descent import Descent, Position, StepLimit, Trial
from bgapest.inversion.search.levenberg_marquardt import Stepper
from bgapest.inversion.search.point import Point
from bgapest.inversion.search.stop_rule import StopRule
from bgapest.sampling.balanced import BalancedNormals
from bgapest.sampling.conditional import Conditional
from bgapest.sampling.linearised import LinearisedSampler
from bgapest.sampling.sampler import CaseTraits, Sampler, Workspace
from bgapest.sampling.streams import stream

_LONGEST_STEP = 1.5  # in ln p, and otherwise in prior sds: a sample starts within about that of its goal
_STOP = StopRule(tolerance=0.1)  # far below the scatter of the samples' own objectives
_BATCH = 8  # samples for each worker, between two saves
# Single precision reaches this far, so most models can read such values.
_LARGEST = 1e38
_SMALLEST = 1e-37

# A sample's search asks for runs, is sent their outcomes, and ends with its best position, if any run succeeded.
SampleSearch = Generator[Run, Outcome, Position | None]


class SampleObjective:
    """One sample's objective. Its points are measured from its own `draw` of the prior, and `errors` join the data."""

    def __init__(self, problem: Problem, inputs: Inputs, draw: Array, errors: Array) -> None:
        self._problem = problem
        self._inputs = inputs
        self._draw = draw
        self._errors = errors
        self.bounds = None
        if bounds := problem.estimation_bounds:
            self.bounds = Bounds(bounds.lower - draw, bounds.upper - draw)

    def misfit(self, linear: Linearisation, simulated: Array) -> float:
        """Give the misfit to the perturbed data."""
        return linear.errors.misfit(simulated - self._errors)

    def data(self, linear: Linearisation, position: Position) -> Array:
        """Give the whitened y + e - h(s) + H s at a position."""
        return linear.errors.residuals(
            position.simulated - self._errors - linear.jacobian.apply(position.point.estimate)
        )

    def values(self, point: Point) -> Array:
        """Give a point's physical values. One past the edge of its transform's domain is held at that edge."""
        transform = self._problem.transform
        values = np.clip(transform.back_clipped(point.estimate + self._draw), -_LARGEST, _LARGEST)
        values = np.where(transform.positive, np.maximum(values, _SMALLEST), values)
        return self._problem.rounded(values, self._inputs)

    def step(self, start: Position, trial: Trial) -> Array:
        """Give the step between the two points."""
        return trial.point.estimate - start.point.estimate


class Rml(Sampler):
    """The sampler that mends each draw of the linearised posterior with a few model runs."""

    name = "rml"
    summary = "Draws of the linearised posterior, each mended by a few model runs until it fits the data. Approximate."
    options = (Option("sample_runs", between(1, 1000), 6, "The most model runs for one sample."),)
    needs_estimate = True
    runs_model = True
    remedy_for_none = "check that the model runs at the estimate"

    @classmethod
    def refusal(cls, traits: CaseTraits) -> str:
        return LinearisedSampler.refusal(traits)

    def run(self, workspace: Workspace) -> None:
        assert workspace.model
        settings = self.settings
        waiting = np.flatnonzero(self.state.chain_of < 0).tolist()
        workspace.listen(RunsDone(self.name, 0, settings.count, "sample"))
        while waiting:
            size = _BATCH * workspace.workers()
            if settings.max_runs:
                size = min(size, (settings.max_runs - self.state.runs.total) // settings.sample_runs)
            if size <= 0:
                self.state.runs.capped = True
                return
            self._run_batch(waiting[:size], workspace.model, workspace)
            waiting = waiting[size:]
            workspace.checkpoint()
            workspace.listen(RunsDone(self.name, settings.count - len(waiting), settings.count, "sample"))

    def findings(self) -> list[Finding]:
        lost = self.settings.count - len(self.state.filled)
        if not lost or self.state.runs.capped:
            return []
        return [Finding("lost samples", f"{lost} sample(s) are missing, since all their model runs failed")]

    def record_lines(self) -> Iterator[tuple[str, str]]:
        yield "Model runs for a sample (mean)", f"{self.state.runs.total / max(len(self.state.filled), 1):.3g}"

    def _run_batch(self, slots: list[int], model: Model, workspace: Workspace) -> None:
        """Run some samples' searches side by side. One that is under way goes before a new one, which saves memory."""
        searches: dict[int, SampleSearch] = {}
        requests: dict[int, Run] = {}

        def next_run(slot: int) -> Run:
            if slot in searches:
                return requests.pop(slot)
            searches[slot] = self._search(slot, model)
            return next(searches[slot])

        backlog = Backlog(slots, next_run)
        for position, outcome in model.evaluate(backlog, len(slots) + 1, ""):
            slot = backlog.started[position]
            self.state.runs.add(outcome)
            try:
                requests[slot] = searches[slot].send(outcome)
            except StopIteration as ending:
                self._keep(slot, ending.value, workspace)
            else:
                backlog.waiting.appendleft(slot)

    def _keep(self, slot: int, sample: Position | None, workspace: Workspace) -> None:
        if sample:
            workspace.values.put(slot, sample.values)
            workspace.simulated.put(slot, sample.simulated)
            self.state.chain_of[slot] = 0

    def _search(self, slot: int, model: Model) -> SampleSearch:
        """Find one sample: run its linearised form, and then step for as long as it misfits."""
        most_runs = self.settings.sample_runs
        for first_run in range(most_runs):  # a draw at which the model fails gives way to another
            objective, point = self._draw(slot, first_run, model)
            values = objective.values(point)
            outcome = yield Run(values, f"sample {slot}")
            if not isinstance(outcome, ModelFailure):
                break
        else:
            return None

        descent = Descent(objective, self._linear, Position(point, values, outcome), self._step_limit, self._broyden)
        rule = Quartering(StepControl(damping=0.0))
        for number in range(first_run + 1, most_runs):
            if self._linear.errors.misfit(descent.position.simulated) <= self._good_enough:
                break
            trials = descent.propose(rule, 1)
            if not trials or _STOP.is_reached(trials[0].predicted_gain):
                break
            outcome = yield Run(trials[0].values, f"sample {slot}, step {number}")
            descent.judge(rule, trials, [outcome])
        return descent.position

    def _draw(self, slot: int, attempt: int, inputs: Inputs) -> tuple[SampleObjective, Point]:
        """Draw a sample's objective, and give it with its minimum for the linearised model."""
        linear = self._conditional.posterior.linear
        drift = self.problem.drift
        random = stream(self.settings.seed, slot, attempt)
        normals = None if attempt else self._balanced.of_sample(slot)  # the model may have failed for these
        draw = self._conditional.prior_draws([random], normals)[0]
        errors = self._linear.errors.draw(random)
        objective = SampleObjective(self.problem, inputs, draw, errors)
        if self.target.left_out:
            errors = errors + self.target.left_out.draw(random)
        data = self._conditional.data + linear.errors.whiten(errors - linear.jacobian.apply(draw))
        centre = Point(drift.apply(drift.centre), drift.centre, np.zeros(len(self.problem.prior.associations)))
        return objective, Stepper(linear, data, centre, objective.bounds).levenberg_marquardt(0)

    @cached_property
    def _conditional(self) -> Conditional:
        return self.target.conditional()

    @cached_property
    def _balanced(self) -> BalancedNormals:
        return BalancedNormals(self.settings.seed, list(map(len, self._conditional.independent)))

    @cached_property
    def _linear(self) -> Linearisation:
        """The estimate's linearisation without what its Jacobian leaves out, since a run shows the real error."""
        linear = self._conditional.posterior.linear
        return Linearisation(self.problem, linear.jacobian.factored(self.problem.observed.used), linear.structure)

    @cached_property
    def _broyden(self) -> Broyden:
        return Broyden(self._linear)

    @cached_property
    def _step_limit(self) -> StepLimit:
        prior_sds = np.sqrt(self._linear.prior.diagonal())
        return StepLimit(_LONGEST_STEP * np.where(self.problem.transform.log, 1, prior_sds), 1.0)

    @cached_property
    def _good_enough(self) -> float:
        """The misfit that a true sample stays under, as a rule: its mean plus two sds, or more if the estimate's is."""
        count = len(self.problem.observed.used)
        return count / 2 * (1 + 2 * (2 / count) ** 0.5) * self.target.estimate_fit
