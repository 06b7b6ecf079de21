"""The base of the Metropolis chains that run the model at every step.

Their proposals are reversible under the prior, so only the likelihood L decides: a proposal is accepted with the
probability min(1, L_new / L_old). Every step counts as a sample, moved or not, and costs one model run.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import ClassVar

from bgapest.core.arrays import Indices
from bgapest.core.deferred import Generator
from bgapest.core.events import Finding
from bgapest.core.options import SWITCH, Option
from bgapest.sampling.chains import CHAIN_OPTIONS, Schedule
from bgapest.sampling.random_walks import WALK_OPTIONS, Trial, Walk, WalkSampler

_TARGET_ACCEPTANCE = 0.25

METROPOLIS_OPTIONS = (
    *CHAIN_OPTIONS,
    *WALK_OPTIONS,
    Option("tune", SWITCH, 0, "Tune the step during the burn-in, until about 25% of the proposals are accepted."),
)


class Metropolis(WalkSampler):
    """A Metropolis chain whose proposals leave the prior unchanged, so that only the likelihood decides."""

    is_chain = True
    step_option: ClassVar[str]  # the option that sets `Walk.size`
    longer_steps: ClassVar[int]  # +1 if a larger size makes longer steps, and -1 if it makes shorter ones

    @cached_property
    def schedule(self) -> Schedule:
        """The steps that are kept."""
        return Schedule.of(self.settings)

    @property
    def walk_count(self) -> float:
        return self.schedule.chains

    def width(self, workers: int) -> int:
        return self.settings.chains

    def advance_findings(self) -> list[Finding]:
        burning = self.schedule.chains * (self.schedule.burn_in + 1)
        if 0 < (self.settings.max_runs or 0) <= burning:
            text = f"the burn-in alone takes up to {burning} model runs, so --max-runs may stop it short"
            return [Finding("cap within burn-in", text)]
        return []

    def places(self, before: int) -> Indices:
        return self.schedule.places(before)

    def raise_count(self, before: int) -> Indices:
        """Make room for more samples. The chains that were over go on from where they ended."""
        for walk in self._walks:
            walk.over = walk.step >= self.schedule.steps(walk.number)
        self.state.walks.final_sizes = [walk.size for walk in self._walks if walk.over]
        return super().raise_count(before)

    def update(self, walk: Walk, trial: Trial, random: Generator) -> int | None:
        if not walk.started:
            self.move(walk, trial, trial.score > -math.inf, counted=False)
            return None
        walk.step += 1
        chance = math.exp(min(trial.score - walk.score, 0))
        burning = walk.step <= self.schedule.burn_in
        self.move(walk, trial, random.random() < chance, counted=not burning)
        if burning and self.settings.tune:  # by ever smaller changes to the logit of the size
            change = (chance - _TARGET_ACCEPTANCE) * self.longer_steps * 2 / (walk.step + 3) ** 0.6
            size = min(max(walk.size, 1e-4), 1 - 1e-4)
            walk.size = 1 / (1 + (1 - size) / size * math.exp(-change))
        walk.over = walk.step >= self.schedule.steps(walk.number)
        if walk.over:
            self.state.walks.final_sizes.append(walk.size)
        return self.schedule.slot(walk.number, walk.step)

    def record_lines(self) -> Iterator[tuple[str, str]]:
        yield self.schedule.record_line()
        if self.settings.tune and (sizes := self.state.walks.final_sizes):
            yield f"Tuned {self.step_option}", ", ".join(f"{size:.4g}" for size in sizes)
