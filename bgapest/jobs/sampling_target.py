"""Turns a case into what a sampler needs: its settings, checked against the case, and the distribution to sample."""

from collections.abc import Collection, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from bgapest.case.description import Case
from bgapest.core.arrays import first_true
from bgapest.core.errors import InputError
from bgapest.core.events import Finding
from bgapest.core.extras import require
from bgapest.core.options import flag
from bgapest.core.settings import Settings
from bgapest.inversion.problem import Problem
from bgapest.jobs.finished import Finished
from bgapest.jobs.problem import build_problem
from bgapest.sampling.conditional import Conditional
from bgapest.sampling.field_priors import FieldPrior, GaussianPrior
from bgapest.sampling.likelihood import DataLikelihood
from bgapest.sampling.linearised import DENSE_LIMIT
from bgapest.sampling.sampler import CaseTraits, Sampler, Target
from bgapest.sampling.samplers import SAMPLERS, SAMPLING_OPTIONS, settings_used_by


def sampling_settings(case: Case, flags: Mapping[str, Any]) -> Settings:
    """Give the defaults, overridden by `sampling_cv` and then by the flags. A sampler that does not suit is refused."""
    values = {option.name: option.plain_default for option in SAMPLING_OPTIONS} | dict(case.sampling) | dict(flags)
    bounded = bool(case.bounds) and not values["ignore_bounds"]
    if not bounded:
        usual = "gaussian"
    else:
        usual = "constrained"
        if len(case.parameters.names) <= DENSE_LIMIT:
            usual = "hmc"
    name = values["method"] = str(values["method"] or usual)
    traits = CaseTraits(len(case.parameters.names), bounded, bool(case.categories), bool(case.hard_data))
    if refusal := SAMPLERS[name].refusal(traits):
        raise InputError(f"{case.path}: the sampler {name} {refusal}")
    _check_prior(case, bounded)
    return Settings(**values)


def _check_prior(case: Case, bounded: bool) -> None:
    if case.categories:
        require("sampling", "a training image", "numba")
    elif case.hard_data:
        hard = case.hard_data
        trial = case.parameters.start.copy()
        trial[hard.members] = hard.values
        wrong = case.transform.outside(trial) | (case.bounds.outside(trial) if case.bounds and bounded else False)
        i = first_true(wrong[hard.members])
        if i is not None:
            raise InputError(
                f"{hard.places[i]}: Value '{hard.values[i]:g}' is outside its bounds or its transform's domain"
            )


def target_of(case: Case, settings: Settings, estimate: Finished | None) -> Target:
    """Give the distribution to be sampled."""

    def conditional() -> Conditional:
        assert estimate
        return estimate.conditional()

    if estimate is None:
        problem = build_problem(case, lambda _: None, exact=True)
        likelihood = DataLikelihood(problem.errors.at(problem.structure.start), np.zeros(0, np.int64))
        return Target(problem, partial(_field_prior, case, problem, settings), conditional, likelihood)
    problem = estimate.problem
    prior = partial(_field_prior, case, problem, settings)
    likelihood = DataLikelihood(problem.errors.at(estimate.state.structure), estimate.learnt.outlying)
    return Target(problem, prior, conditional, likelihood, estimate.fit, estimate.state.left_out)


def input_findings(case: Case, sampler: Sampler, flags: Collection[str]) -> Iterator[Finding]:
    """Name the input that the sampler does not use. `flags` names the settings that were given for this job."""
    if idle := [flag(name) for name in flags if name not in settings_used_by(sampler.name)]:
        yield Finding(
            "unused flags", f"the sampler {sampler.name} takes no notice of {', '.join(idle)}; is --method right?"
        )
    errors = sampler.problem.errors
    if errors.is_fitted and sampler.runs_model and not errors.adjustments:
        text = "the errors are fitted by the estimate, and there is none; so these samples take the errors as stated"
        yield Finding("errors held", text)
    if sampler.needs_estimate or case.categories:
        return
    if sampler.problem.drift.unknown.any():
        text = "an unknown mean cannot be drawn, so it is held at that of the start values; or set prior_betas=1"
        yield Finding("mean held", text)
    if case.estimates_structure:
        text = "this sampler fits no structural parameter; it takes theta_0_1, theta_0_2 and sig_0 as they stand"
        yield Finding("structure held", text)


def _field_prior(case: Case, problem: Problem, settings: Settings) -> FieldPrior:
    hard = case.hard_data
    categories = case.categories
    if hard:
        cells = hard.members
        values = hard.values
    else:
        cells = np.zeros(0, np.int64)
        values = np.zeros(0)
    if not categories:
        if bounds := problem.bounds:  # no draw would ever meet two equal bounds
            held = np.setdiff1d(np.flatnonzero(bounds.lower == bounds.upper), cells)
            cells = np.append(cells, held)
            values = np.append(values, bounds.lower[held])
        return GaussianPrior(problem, cells, values)
    from bgapest.prior.direct_sampling import DirectSampling
    from bgapest.sampling.categorical import CategoricalPrior

    engine = DirectSampling(
        categories.image, categories.cells, settings.neighbours, float(settings.threshold),
        float(settings.scan_fraction), settings.conditioning_weight, settings.radius,
    )  # fmt: skip
    return CategoricalPrior(engine, categories.values, cells, np.searchsorted(categories.codes, values).astype(float))
