"""Chooses and checks a sampler for a case, and carries it out. It knows nothing of files."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from bgapest.case.description import Case
from bgapest.case.sampling_options import SAMPLING_OPTIONS
from bgapest.core.errors import InputError, RunError
from bgapest.core.events import Listener, Notice
from bgapest.core.extras import require
from bgapest.core.settings import SamplingSettings
from bgapest.jobs.problem import build_problem
from bgapest.model.runner import Runner
from bgapest.output.ensembles import RowFile
from bgapest.sampling.around import evaluate, sample_around
from bgapest.sampling.catalogue import DENSE_LIMIT, SAMPLERS, WALKS, Schedule, heeds
from bgapest.sampling.priors import FieldPrior, GaussianPrior
from bgapest.sampling.summary import Summary, summarise
from bgapest.sampling.tally import Tally
from bgapest.sampling.through import Walker, sample_prior
from bgapest.storage.finished import Finished


def sampling_settings(case: Case, flags: Mapping[str, Any]) -> SamplingSettings:
    values = {option.name: option.plain_default for option in SAMPLING_OPTIONS} | dict(case.sampling) | dict(flags)
    values["method"] = values["method"] or ("hmc" if case.bounds and not values["ignore_bounds"] else "gaussian")
    settings = SamplingSettings(**values)  # type: ignore[arg-type]
    _refuse_misfits(case, settings)
    return settings


def _refuse_misfits(case: Case, settings: SamplingSettings) -> None:
    sampler, size = SAMPLERS[settings.method], len(case.parameters.names)
    start, bounded = f"{case.path}: the sampler {settings.method}", case.bounds and not settings.ignore_bounds
    if (sampler.linear or settings.method == "pcn") and case.categories:
        raise InputError(f"{start} needs a Gaussian prior, but the case has a training image; use --method isr")
    if sampler.linear and case.hard_data:
        raise InputError(f"{start} would ignore hard_data; use --method isr, or hold those parameters by equal bounds")
    if sampler.linear and sampler.kind == "chain" and size > DENSE_LIMIT:
        problem = f"needs a dense matrix, so it takes at most {DENSE_LIMIT} parameters, and the case has {size}"
        raise InputError(f"{start} {problem}; use --method {'constrained' if bounded else 'gaussian'}")
    if settings.method == "gaussian" and bounded:
        raise InputError(f"{start} would ignore the case's bounds; use --method hmc or constrained, or --ignore-bounds")
    if case.categories:
        require("sampling", "a training image", "numba")
    elif case.hard_data:
        hard, trial = case.hard_data, case.parameters.start.copy()
        trial[hard.members] = hard.values
        wrong = case.transform.outside(trial) | (case.bounds.outside(trial) if case.bounds and bounded else False)
        for i in np.flatnonzero(wrong[hard.members])[:1]:
            raise InputError(
                f"{hard.places[i]}: Value '{hard.values[i]:g}' is outside its bounds or its transform's domain"
            )


class Sampling:
    """Only the linear samplers need `estimate`. `flags` names the settings given for this run, not in the file.

    `sig` is the error variance that misfits are measured by.
    """

    def __init__(
        self, case: Case, settings: SamplingSettings, estimate: Finished | None, flags: Collection[str]
    ) -> None:
        if settings.ignore_bounds:
            case, estimate = replace(case, bounds=None), estimate and estimate.without_bounds()
        self.case, self.settings, self.estimate, self._flags = case, settings, estimate, flags
        self.problem = estimate.problem if estimate else build_problem(case, lambda _: None, exact=True)
        self.sig = float(estimate.state.structure[-1]) if estimate else case.error.sig
        self.walks = settings.method in WALKS
        self.runs_model = self.walks or bool(settings.evaluate)

    def run(
        self,
        tally: Tally,
        values: RowFile,
        simulated: RowFile,
        runner: Runner | None,
        listen: Listener,
        checkpoint: Callable[[Callable[[], None] | None], None],
    ) -> Summary:
        """`checkpoint` saves the tally. Given a function, it may put that off, and calls it before saving."""
        settings, notes = self.settings, self._notes()
        for text in notes:
            listen(Notice(text, warning=True))
        if tally.phase == "draw":
            if runner and self.walks:
                walker = Walker(self.problem, self._prior(), settings, tally, values, simulated)
                walker.run(runner, lambda: runner.site.slots, listen, lambda: checkpoint(walker.note_walks))
                walker.note_walks()
            elif self.estimate:
                sample_around(self.estimate.conditional(), settings, tally, values, listen)
            else:
                sample_prior(self.problem, self._prior(), settings, tally, values, listen)
            tally.phase = "draw" if self.walks else "evaluate"
            checkpoint(None)
        if runner and not self.walks:
            evaluate(self.problem, runner, tally, values, simulated, settings.max_runs, lambda: checkpoint(None))
        if not len(tally.filled):
            remedy = "Raise --max-runs and resume"
            if heeds(settings.method, "max_likelihood"):
                remedy += ", or lower --max-likelihood, or use --method isr"
            raise RunError(f"the cap on model runs was reached after {tally.runs}, with no sample kept. {remedy}")
        categories = self.case.categories
        facies = dict(zip(categories.codes.tolist(), categories.values.tolist())) if categories else {}
        misfits = [self.problem.observed.misfit(simulated.get(slot), self.sig) for slot in tally.filled if runner]
        summary = summarise(settings, tally, values.column_blocks(tally.filled), facies)
        return replace(summary, notes=notes, misfits=misfits)

    def _notes(self) -> list[str]:
        settings, schedule, notes = self.settings, Schedule.of(self.settings), []
        if idle := [f"--{name.replace('_', '-')}" for name in self._flags if not heeds(settings.method, name)]:
            notes.append(f"the sampler {settings.method} takes no notice of {', '.join(idle)}; is --method right?")
        burning = schedule.chains * (schedule.burn_in + 1)
        if self.walks and heeds(settings.method, "burn_in") and 0 < (settings.max_runs or 0) <= burning:
            notes.append(f"the burn-in alone takes up to {burning} model runs, so --max-runs may stop it short")
        if self.settings.method in ("hmc", "gibbs", "clipped-gibbs") and find_spec("numba") is None:
            notes.append("without numba this sampler is very slow. Install it with: pip install 'bgapest[sampling]'")
        if not (self.estimate or self.case.categories) and self.problem.drift.unknown.any():
            notes.append(
                "an unknown mean cannot be drawn, so it is held at that of the start values; or set prior_betas=1"
            )
        if not (self.estimate or self.case.categories) and self.case.estimates_structure:
            notes.append(
                "this sampler fits no structural parameter; it takes theta_0_1, theta_0_2 and sig_0 as they stand"
            )
        return notes

    def _prior(self) -> FieldPrior:
        hard, categories, settings = self.case.hard_data, self.case.categories, self.settings
        cells, values = (hard.members, hard.values) if hard else (np.zeros(0, np.int64), np.zeros(0))
        if not categories:
            if bounds := self.problem.bounds:  # no draw would ever meet two equal bounds
                held = np.setdiff1d(np.flatnonzero(bounds.lower == bounds.upper), cells)
                cells, values = np.append(cells, held), np.append(values, bounds.lower[held])
            return GaussianPrior(self.problem, cells, values)
        from bgapest.prior.direct_sampling import DirectSampling
        from bgapest.sampling.categorical import CategoricalPrior

        engine = DirectSampling(
            categories.image, categories.cells, settings.neighbours, float(settings.threshold),
            float(settings.scan_fraction), settings.conditioning_weight, settings.radius,
        )  # fmt: skip
        return CategoricalPrior(
            engine, categories.values, cells, np.searchsorted(categories.codes, values).astype(float)
        )
