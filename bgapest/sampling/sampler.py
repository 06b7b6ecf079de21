"""The base of every sampler: what it declares about itself, what it is given, and where its samples go."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol

import numpy as np

from bgapest.core.arrays import Array, Indices
from bgapest.core.events import Finding, Listener, RunsDone
from bgapest.core.forward_model import Model
from bgapest.core.options import Option
from bgapest.core.settings import Settings
from bgapest.inversion.errors.term import AddedErrors
from bgapest.inversion.problem import Problem
from bgapest.sampling.conditional import Conditional
from bgapest.sampling.field_priors import FieldPrior
from bgapest.sampling.likelihood import DataLikelihood
from bgapest.sampling.state import ProposalCounts, SamplerState


class Rows(Protocol):
    """A table with a row for each slot."""

    def put(self, slot: int, row: Array) -> None: ...

    def get(self, slot: int) -> Array: ...


@dataclass(frozen=True)
class CaseTraits:
    """What decides whether a sampler suits a case."""

    parameters: int
    bounded: bool
    has_image: bool
    has_hard_data: bool


@dataclass(frozen=True)
class Target:
    """The distribution to be sampled. Its two forms are built when they are called for."""

    problem: Problem
    prior: Callable[[], FieldPrior]
    conditional: Callable[[], Conditional]  # only for a sampler that `needs_estimate`
    likelihood: DataLikelihood  # under the estimate's errors, if there is one
    estimate_fit: float = 1.0  # the estimate's chi2 / n by all its errors, but at least 1
    left_out: AddedErrors = field(default_factory=AddedErrors)  # by the estimate's Jacobian


@dataclass(frozen=True)
class Workspace:
    """What a job lends to its sampler."""

    values: Rows  # the samples, in physical space
    simulated: Rows  # their simulated observations
    model: Model | None  # None if neither the sampler nor --evaluate runs it
    workers: Callable[[], int]  # how many runs can go side by side at present
    listen: Listener
    checkpoint: Callable[[], None]  # saves the state, unless that was done a moment ago


class Sampler(ABC):
    """A way to draw parameter fields. A subclass declares itself in the class attributes, and implements `run`."""

    name: ClassVar[str]
    summary: ClassVar[str]  # one sentence, for the manual
    options: ClassVar[tuple[Option, ...]] = ()  # besides those of all samplers
    state_type: ClassVar[type[SamplerState]] = SamplerState
    caution: ClassVar[str] = ""  # a warning that goes with every result
    needs_estimate: ClassVar[bool] = False  # samples the posterior as linearised at a finished estimate
    runs_model: ClassVar[bool] = False  # runs the model itself, and fills `Workspace.simulated`
    is_chain: ClassVar[bool] = False  # successive samples depend on each other
    remedy_for_none: ClassVar[str] = ""  # further advice when --max-runs is reached with no sample kept

    def __init__(self, target: Target, settings: Settings, state: Any = None) -> None:
        self.target = target
        self.problem = target.problem
        self.settings = settings
        self.state = state or self.state_type(np.full(settings.count, -1))

    @classmethod
    def refusal(cls, traits: CaseTraits) -> str:
        """Say why the sampler does not suit a case, in words that follow its name, or nothing if it does."""
        return ""

    def advance_findings(self) -> list[Finding]:
        """Give what the user should know before the first sample."""
        return []

    @abstractmethod
    def run(self, workspace: Workspace) -> None:
        """Fill the slots that are still empty."""

    def findings(self) -> list[Finding]:
        """Give the reasons to distrust the samples, besides the diagnostics of all chains."""
        if self.caution:
            return [Finding("approximate", self.caution)]
        return []

    def record_lines(self) -> Iterable[tuple[str, str]]:
        """Give what the sampler adds to the record and the summary, as labels and values."""
        return ()

    def raise_count(self, before: int) -> Indices:
        """Make room in a saved state of `before` samples for `count` of them. Returns each old slot's new place."""
        state = self.state
        places = self.places(before)
        chain_of = np.full(self.settings.count, -1)
        chain_of[places] = state.chain_of
        state.runs.carried = places[
            np.union1d(state.runs.carried, state.unevaluated()[: state.runs.evaluated]).astype(int)
        ]
        state.chain_of = chain_of
        state.phase = "draw"
        state.runs.evaluated = 0
        if not self.runs_model:  # it draws all samples again, and the first ones come out the same
            state.proposals = ProposalCounts()
        return places

    def places(self, before: int) -> Indices:
        """Give the slots of the samples that a count of `before` gave."""
        return np.arange(before)

    def state_to_save(self) -> SamplerState:
        """Give the state, brought up to date."""
        return self.state

    def keep_all(self, workspace: Workspace, samples: Iterable[tuple[int, Array]]) -> None:
        """Fill the slots in order. Each sample comes as its chain's number and its (m,) physical values."""
        workspace.listen(RunsDone(self.name, 0, self.settings.count, "sample"))
        for slot, (chain, values) in enumerate(samples):
            workspace.values.put(slot, values)
            self.state.chain_of[slot] = chain
            workspace.listen(RunsDone(self.name, slot + 1, self.settings.count, "sample"))
