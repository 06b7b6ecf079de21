"""The statistics of an ensemble, and what is wrong with it."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.events import Finding
from bgapest.sampling.diagnostics import effective_size, r_hat, split_chains
from bgapest.sampling.sampler import Sampler

QUANTILES = (2.5, 25.0, 50.0, 75.0, 97.5)
_FEW_EFFECTIVE = 100
_UNMIXED = 1.1
_RARE_MOVES = 0.05
_MISFITTING = 1.5
_STRAY = 5  # chi2/n, over the estimate's: the residuals of such a sample are over twice their error
_FEWEST_DATA = 3  # with fewer, a sample reaches that by chance
_MANY_STRAYS = 0.05  # of the samples: that many can set a 95% limit


@dataclass(frozen=True)
class Summary:
    """A finished sampler, with the statistics of its samples."""

    sampler: Sampler
    columns: dict[str, Array]  # (m,) under each heading, in physical space
    advance_findings: Sequence[Finding]  # those that were told before the first sample
    misfits: Sequence[float]  # of each sample, if the model was run
    total_findings: Sequence[Finding] = ()

    def diagnostics(self) -> Iterator[tuple[str, str]]:
        """Give the labels and values that head the record."""
        state = self.sampler.state
        settings = self.sampler.settings
        yield ("Sampler", settings.method)
        yield ("Seed", str(settings.seed))
        yield "Samples kept", str(len(state.filled))
        yield from self.sampler.record_lines()
        yield ("Model runs", str(state.runs.total))
        yield ("Failed model runs", str(state.runs.failed))
        if misfits := [misfit for misfit in self.misfits if not math.isnan(misfit)]:
            yield "Misfit phi of the samples (median)", f"{np.median(misfits):.5g}"
        if state.proposals.outside_bounds:
            yield "Proposals outside the bounds", str(state.proposals.outside_bounds)
        yield "Acceptance rate", f"{state.proposals.acceptance:.4g}"
        if not self.sampler.is_chain:  # independent samples have nothing to mix
            return
        for label, value in (
            ("Effective sample size (least of any parameter)", self._least_effective_size),
            ("Split R-hat (largest of any parameter)", self._largest_r_hat),
        ):
            yield label, "unknown" if math.isnan(value) else f"{value:.5g}"

    def findings(self) -> list[Finding]:
        """Give the reasons to distrust the samples."""
        return [
            *self.sampler.findings(),
            *self._of_runs(),
            *self._of_fit(),
            *self.total_findings,
            *(self._of_chains() if self.sampler.is_chain else ()),
        ]

    def _of_runs(self) -> Iterator[Finding]:
        state = self.sampler.state
        if state.runs.capped:
            if state.phase == "evaluate":
                done = state.runs.evaluated + len(state.runs.carried)
                what = "evaluated"
            else:
                done = len(state.filled)
                what = "kept"
            text = f"the cap on model runs was reached, with {done} of {self.sampler.settings.count} samples {what}"
            yield Finding("capped", f"{text}; raise --max-runs and --resume")
        if state.runs.failed:
            effect = "those samples have no fit"
            if self.sampler.runs_model:
                effect = "their proposals were rejected"
            yield Finding("failed runs", f"{state.runs.failed} model runs failed, so {effect}")
        if count := state.proposals.above_maximum:
            text = f"{count} fields exceeded --max-likelihood, so the best fits have too little weight"
            yield Finding("above maximum", f"{text}; raise it for the true posterior")

    def _of_fit(self) -> Iterator[Finding]:
        """Say if the samples misfit the data, for the samplers that take the model to be linear, or nearly so."""
        sampler = self.sampler
        misfits = [misfit for misfit in self.misfits if not math.isnan(misfit)]
        if not (sampler.needs_estimate and misfits):
            return
        count = len(sampler.problem.observed.used)
        fits = 2 * np.array(misfits) / count
        median = float(np.median(fits))
        stray_fit = _STRAY * sampler.target.estimate_fit
        strays = np.count_nonzero(fits > stray_fit)
        share = f"{strays} of {len(fits)} samples ({strays / len(fits):.0%}) have a chi2/n above {stray_fit:.3g}"
        remedy = "--method rml mends each with a few model runs"
        if sampler.runs_model:
            remedy = "raise the estimate's --budget, if it has one, or else --sample-runs"

        if median > max(1 + 3 * (2 / count) ** 0.5, _MISFITTING) * sampler.target.estimate_fit:
            text = f"run through the model, the samples misfit the data: their chi2/n is {median:.3g} (median), not 1"
            yield Finding("misfit", f"{text}, and {share}. So do not trust their forecasts; {remedy}")
        elif strays >= _MANY_STRAYS * len(fits) and count >= _FEWEST_DATA:
            yield Finding("misfit", f"{share}, so they misfit the data, and may widen the forecasts' limits; {remedy}")

    def _of_chains(self) -> Iterator[Finding]:
        acceptance = self.sampler.state.proposals.acceptance
        longer = "raise --count, --thin or --burn-in"
        if acceptance < _RARE_MOVES:
            text = f"only {acceptance:.1%} of the proposals were accepted; take smaller steps, or --tune"
            yield Finding("rare moves", text)
        if self._largest_r_hat > _UNMIXED:
            text = f"the chains have not mixed (split R-hat {self._largest_r_hat:.3g}, above {_UNMIXED}); {longer}"
            yield Finding("unmixed", text)
        if not self._least_effective_size >= _FEW_EFFECTIVE:
            yield Finding("few effective", f"the effective sample size is poor (under {_FEW_EFFECTIVE}); {longer}")

    @property
    def _least_effective_size(self) -> float:
        return float(np.fmin.reduce(self.columns["ess"]))

    @property
    def _largest_r_hat(self) -> float:
        return float(np.fmax.reduce(self.columns["rhat"]))


def statistics(sampler: Sampler, blocks: Iterable[Array], facies: Mapping[int, float]) -> dict[str, Array]:
    """Give each parameter's mean, sd, quantiles, effective sample size, R-hat and facies probabilities.

    `blocks` are (samples, some parameters), physical, from left to right. `facies` maps codes to physical values.
    """
    chain = sampler.is_chain
    state = sampler.state
    halves = split_chains(state.chain_of[state.filled] * chain)
    codes = np.array(list(facies))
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
            part["rhat"] = unknown if halves is None or not chain else r_hat(block[halves])
        if facies:  # the model got each value rounded
            nearest = np.argmin([np.abs(block - value) for value in facies.values()], axis=0)
            part |= {f"probability_{code}": (codes[nearest] == code).mean(axis=0) for code in facies}
        parts.append(part)
    return {heading: np.concatenate([part[heading] for part in parts]) for heading in parts[0]}
