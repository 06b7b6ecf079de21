"""The bases of the samplers that work around a finished estimate, and so cost no model run.

They sample the posterior as linearised at the estimate, N(mean, V), with or without the case's bounds. That is exact
for a linear model, and an approximation for any other.
"""

from abc import abstractmethod
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import ClassVar

from bgapest.core.arrays import Array, Indices
from bgapest.core.deferred import Generator
from bgapest.core.events import Finding
from bgapest.core.extras import import_problem
from bgapest.core.options import Option
from bgapest.sampling.chains import CHAIN_OPTIONS, Schedule
from bgapest.sampling.conditional import Conditional
from bgapest.sampling.sampler import CaseTraits, Sampler, Workspace
from bgapest.sampling.streams import stream
from bgapest.sampling.truncated_posterior import TruncatedPosterior

DENSE_LIMIT = 6000  # parameters; a few matrices of 275 MiB each
Steps = Iterator[tuple[Array, bool]]


class LinearisedSampler(Sampler):
    """A sampler of the posterior as linearised at an estimate."""

    needs_estimate = True

    @classmethod
    def refusal(cls, traits: CaseTraits) -> str:
        if traits.has_image:
            return "needs a Gaussian prior, but the case has a training image; use --method isr"
        if traits.has_hard_data:
            return "would ignore hard_data; use --method isr, or hold those parameters by equal bounds"
        return ""

    @abstractmethod
    def fields(self, conditional: Conditional) -> Iterator[tuple[int, Array]]:
        """Give each sample's chain and its (m,) field in estimation space, in the order of the slots."""

    def run(self, workspace: Workspace) -> None:
        fields = self.fields(self.target.conditional())
        self.keep_all(workspace, ((chain, self._physical(field)) for chain, field in fields))

    def _physical(self, field: Array) -> Array:
        values = self.problem.transform.back_clipped(field)
        bounds = self.problem.bounds
        # the transform's round-off may cross a bound
        if bounds:
            return bounds.clip(values)
        return values


class BoundedChain(LinearisedSampler):
    """A Markov chain on the linearised posterior between the bounds. It holds V as an m x m matrix."""

    options: ClassVar[tuple[Option, ...]] = CHAIN_OPTIONS
    is_chain = True
    compiled: ClassVar[bool] = False  # has an inner loop that needs numba to be fast

    @classmethod
    def refusal(cls, traits: CaseTraits) -> str:
        if traits.parameters <= DENSE_LIMIT or super().refusal(traits):
            return super().refusal(traits)
        return (
            f"needs a dense matrix, so it takes at most {DENSE_LIMIT} parameters, and the case has "
            f"{traits.parameters}; use --method rml or {'constrained' if traits.bounded else 'gaussian'}"
        )

    def advance_findings(self) -> list[Finding]:
        if self.compiled and import_problem("numba"):
            text = "without numba this sampler is very slow. Install it with: pip install 'bgapest[sampling]'"
            return [Finding("no numba", text)]
        return []

    @abstractmethod
    def steps(self, posterior: TruncatedPosterior, random: Generator) -> Steps:
        """Run one endless chain. Give each step's (m,) field in estimation space, and whether the step moved."""

    def fields(self, conditional: Conditional) -> Iterator[tuple[int, Array]]:
        posterior = TruncatedPosterior(conditional)
        schedule = Schedule.of(self.settings)
        for chain in range(schedule.chains):
            steps = islice(self.steps(posterior, stream(self.settings.seed, chain)), schedule.steps(chain))
            for step, (field, moved) in enumerate(steps, 1):
                if step > schedule.burn_in:
                    self.state.proposals.add(moved)
                if schedule.slot(chain, step) is not None:
                    yield chain, field

    def places(self, before: int) -> Indices:
        return Schedule.of(self.settings).places(before)

    def record_lines(self) -> Iterable[tuple[str, str]]:
        return [Schedule.of(self.settings).record_line()]
