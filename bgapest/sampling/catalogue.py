"""The samplers by name, with what each needs and what must be said about it."""

from dataclasses import dataclass
from typing import Literal

from bgapest.core.settings import SamplingSettings

DENSE_LIMIT = 6000  # parameters; a few matrices of 275 MiB each
_BURN_IN = 200


@dataclass(frozen=True)
class Sampler:
    """`linear` ones work around an estimate. A `chain` gives many dependent samples, and a `search` one."""

    linear: bool
    kind: Literal["draw", "chain", "search"]
    caution: str = ""


SAMPLERS = {
    "gaussian": Sampler(True, "draw"),
    "hmc": Sampler(True, "chain"),
    "gibbs": Sampler(True, "chain"),
    "multiple-try": Sampler(True, "chain"),
    "constrained": Sampler(True, "draw", "constrained realisations are approximate: they put mass on the bounds"),
    "clipped-gibbs": Sampler(True, "chain", "clipped Gibbs does not sample the posterior: it puts mass on the bounds"),
    "paper-multiple-try": Sampler(
        True, "chain", "the paper's multiple-try does not sample the posterior; it is here for comparison only. Use hmc"
    ),
    "prior": Sampler(False, "draw"),
    "rejection": Sampler(False, "draw"),
    "isr": Sampler(False, "chain"),
    "pcn": Sampler(False, "chain"),
    "interrupted": Sampler(
        False, "search", "interrupted chains are approximate: they overfit, and understate the spread"
    ),
    "isr-optimise": Sampler(False, "search", "these are optimised fields, not samples of the posterior"),
}


_CHAINS = [name for name, sampler in SAMPLERS.items() if sampler.kind == "chain"]
WALKS = [name for name, sampler in SAMPLERS.items() if not sampler.linear and name != "prior"]
_TRIES = ["multiple-try", "paper-multiple-try"]
# The settings that only some samplers heed.
_HEEDED_BY = {
    **dict.fromkeys(["burn_in", "thin"], _CHAINS),
    **dict.fromkeys(["likelihood", "rmse_sigma"], WALKS),
    **dict.fromkeys(["draws", "iterations", "moves", "anneal"], ("isr-optimise",)),
    "chains": _CHAINS + WALKS,
    "phi": [*_TRIES, "isr", "interrupted", "isr-optimise"],
    "pcn_step": ["pcn"],
    "tune": ["isr", "pcn"],
    "tries": _TRIES,
    "splice": ["paper-multiple-try"],
    "max_likelihood": ["rejection", "interrupted"],
}


def heeds(method: str, setting: str) -> bool:
    return method in _HEEDED_BY.get(setting, SAMPLERS)


@dataclass(frozen=True)
class Schedule:
    """Which steps of which chain are kept, and their places among the samples: chain after chain."""

    count: int
    chains: int
    burn_in: int
    thin: int

    @classmethod
    def of(cls, settings: SamplingSettings) -> "Schedule":
        burn_in = _BURN_IN if settings.burn_in is None else settings.burn_in
        return cls(settings.count, min(settings.chains, settings.count), burn_in, settings.thin)

    def first_slot(self, chain: int) -> int:
        return chain * (self.count // self.chains) + min(chain, self.count % self.chains)

    def steps(self, chain: int) -> int:
        return self.burn_in + self.thin * (self.first_slot(chain + 1) - self.first_slot(chain))

    def slot(self, chain: int, step: int) -> int | None:
        """`step` counts from 1."""
        kept, rest = divmod(step - self.burn_in, self.thin)
        return self.first_slot(chain) + kept - 1 if kept > 0 and not rest else None
