"""Statistics of an ensemble, a block of parameters at a time, and what is wrong with it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.settings import SamplingSettings
from bgapest.sampling.catalogue import SAMPLERS
from bgapest.sampling.diagnostics import effective_size, r_hat, split_chains
from bgapest.sampling.tally import Tally

QUANTILES = (2.5, 25.0, 50.0, 75.0, 97.5)
_FEW_EFFECTIVE, _UNMIXED, _RARE_MOVES = 100, 1.1, 0.05


@dataclass(frozen=True)
class Summary:
    """`columns` has a value per parameter under each heading. `notes` were said before the first sample."""

    settings: SamplingSettings
    tally: Tally
    columns: dict[str, Array]
    notes: Sequence[str] = ()
    misfits: Sequence[float] = ()

    @property
    def acceptance(self) -> float:
        return self.tally.moves / self.tally.proposals if self.tally.proposals else 1.0

    def worst(self, heading: str) -> float:
        """NaN if it is known for no parameter."""
        return float((np.fmin if heading == "ess" else np.fmax).reduce(self.columns[heading]))

    def cautions(self) -> list[str]:
        tally, sampler, longer = self.tally, SAMPLERS[self.settings.method], "raise --count, --thin or --burn-in"
        chain = sampler.kind == "chain"
        done, what = (tally.evaluated, "evaluated") if tally.phase == "evaluate" else (len(tally.filled), "kept")
        found = {
            sampler.caution: sampler.caution,
            f"the cap on model runs was reached, with {done} of {self.settings.count} samples {what}; "
            "raise --max-runs and --resume": tally.capped,
            f"{tally.failures} model runs failed, and count as rejections or have no fit": tally.failures,
            f"{tally.above_maximum} fields exceeded --max-likelihood, so the best fits have too little weight; "
            "raise it for the true posterior": tally.above_maximum,
            f"only {self.acceptance:.1%} of the proposals were accepted; take smaller steps, or --tune":
                chain and self.acceptance < _RARE_MOVES,
            f"the chains have not mixed (split R-hat {self.worst('rhat'):.3g}, above {_UNMIXED}); {longer}":
                chain and self.worst("rhat") > _UNMIXED,
            f"the effective sample size is poor (under {_FEW_EFFECTIVE}); {longer}":
                chain and not self.worst("ess") >= _FEW_EFFECTIVE,
        }  # fmt: skip
        return [text for text, applies in found.items() if applies]


def summarise(
    settings: SamplingSettings, tally: Tally, blocks: Iterable[Array], facies: Mapping[int, float]
) -> Summary:
    """`blocks` hold all samples of some parameters each, from left to right. `facies` maps codes to values."""
    chain = SAMPLERS[settings.method].kind == "chain"
    halves, codes = split_chains(tally.chain_of[tally.filled] * chain), np.array(list(facies))
    parts: list[dict[str, Array]] = []
    for block in blocks:
        unknown = np.full(block.shape[1], np.nan)
        with np.errstate(all="ignore"):
            part = {"mean": block.mean(axis=0), "sd": block.std(axis=0, ddof=1) if len(block) > 1 else unknown}
            part |= {f"q{level:g}": row for level, row in zip(QUANTILES, np.percentile(block, QUANTILES, axis=0))}
            if chain:
                part["ess"] = unknown if halves is None else effective_size(block[halves])
            else:
                part["ess"] = np.full(block.shape[1], float(len(block)))
            part["rhat"] = unknown if halves is None else r_hat(block[halves])
        if facies:  # the model got each value rounded
            nearest = np.argmin([np.abs(block - value) for value in facies.values()], axis=0)
            part |= {f"probability_{code}": (codes[nearest] == code).mean(axis=0) for code in facies}
        parts.append(part)
    return Summary(
        settings, tally, {heading: np.concatenate([part[heading] for part in parts]) for heading in parts[0]}
    )
