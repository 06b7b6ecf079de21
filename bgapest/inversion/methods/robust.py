"""The robust method: the damped search (`search/driver.py`) with the model's own Jacobians.

At each new Jacobian the structural parameters are refitted. A damped step is then tried with one model run. It is kept
if the objective falls; if not, or if the run fails, a shorter step is tried. The search ends when the Gauss-Newton step
predicts a gain in phi below phi_conv. It usually takes 5 to 10 Jacobians, and one or two model runs for each.
"""

from collections.abc import Collection, Iterator
from typing import Any, ClassVar

import numpy as np

from bgapest.core.errors import InputError, plural
from bgapest.core.events import Finding
from bgapest.core.options import COUNT, NOT_NEGATIVE, POSITIVE, SWITCH, Option, choice
from bgapest.core.settings import Settings
from bgapest.inversion.errors.group_term import ERRORS
from bgapest.inversion.errors.terms import ERROR_OPTIONS
from bgapest.inversion.mean_check import ONE_SIDED_REMEDY
from bgapest.inversion.method import Cost
from bgapest.inversion.problem import Problem
from bgapest.inversion.record_lines import (
    active_bound_lines,
    chi_square_lines,
    drift_lines,
    held_lines,
    structure_lines,
)
from bgapest.inversion.reml import structure_findings
from bgapest.inversion.search.descent import FAILED_RUN
from bgapest.inversion.search.driver import Search
from bgapest.inversion.search.state import SearchState
from bgapest.inversion.solvers import DIRECT_LIMIT, is_iterative
from bgapest.inversion.sources.model import ModelJacobians
from bgapest.inversion.sources.source import JacobianSource, SomeSearchState
from bgapest.prior.terms import PRIOR_OPTIONS

_USUAL_JACOBIANS = 8  # the USGS examples take 6 to 9

NOT_SHOWN = (None, ERRORS.default)  # settings that the record leaves out

# The options of every search.
SEARCH_OPTIONS = (
    Option("it_max_jacobians", COUNT, 60, "The most Jacobians that the run may take."),
    Option(
        "step_limit",
        POSITIVE,
        2,
        "The largest step: in ln p under the log transform, and otherwise in multiples of the parameters' size.",
    ),
    Option(
        "correction_runs",
        COUNT,
        "none",
        "For a DerivCommand that is a little off: correct its Jacobians from so many runs, made once.",
    ),
    Option(
        "check_jacobian",
        SWITCH,
        "none",
        "1: check the last Jacobian of DerivCommand against two runs, and warn if it is off.",
    ),
    Option(
        "solver",
        choice("auto", "direct", "iterative"),
        "as auto",
        f"For a sparse Jacobian or an operator. auto is iterative above {DIRECT_LIMIT} observations.",
    ),
    *PRIOR_OPTIONS,
    *ERROR_OPTIONS,
)


class Robust(Search[SomeSearchState]):
    """The robust method. Its variants choose another source of Jacobians."""

    name = "robust"
    summary = "Damped steps that never make the fit worse, with REML for the structural parameters."
    options: ClassVar[tuple[Option, ...]] = (
        *SEARCH_OPTIONS,
        Option(
            "reuse_step",
            NOT_NEGATIVE,
            "0 with DerivCommand, else step_limit",
            "After a step up to this size, try another with the same Jacobian.",
        ),
        Option(
            "damping",
            choice("prior", "nowak-cirpka"),
            "prior",
            "How steps are shortened: in the prior's metric, or as Nowak and Cirpka do.",
        ),
        Option(
            "damping_alpha", NOT_NEGATIVE, 0.5, "With damping=nowak-cirpka: their alpha, which damps the innovation."
        ),
        Option(
            "damping_gamma", NOT_NEGATIVE, 2, "With damping=nowak-cirpka: their gamma, which sharpens the projection."
        ),
    )
    state_type: Any = SearchState
    limit = "it_max_jacobians"
    unused_keywords: ClassVar = {
        "algorithmic_cv": [
            "it_max_phi",
            "it_max_bga",
            "bga_conv",
            "it_max_structural",
            "structural_conv",
            "linesearch",
            "it_max_linesearch",
        ],
        "structural_parameter_cv": ["trans_theta"],
        "epistemic_error_term": ["trans_sig"],
    }

    def new_source(self) -> JacobianSource[Any]:
        return ModelJacobians(self.problem, self.settings, self.state)

    @classmethod
    def check_settings(cls, settings: Settings, given: Collection[str], bounded: bool, mean_prior: bool) -> list[str]:
        if settings.damping == "prior":
            idle = [name for name in ("damping_alpha", "damping_gamma") if name in given]
            return [f"{name} has no effect without damping=nowak-cirpka" for name in idle]
        if bounded or mean_prior:
            problem = "damping=nowak-cirpka is defined only for unknown means (prior_betas=0) without bounds"
            raise InputError(f"{problem}; use the default damping")
        return []

    @classmethod
    def refusal(cls, problem: Problem, settings: Settings) -> str:
        sides = set(problem.observed.limit_sides[problem.observed.used].tolist())
        if problem.matrix is not None and cls.own_jacobian:
            return f"the model is a matrix, which costs no run; leave {cls.selected_by} out"
        if problem.solver == "iterative" and problem.errors.adapts:
            return "solver=iterative takes neither fitted errors nor inequalities; leave one out"
        if problem.drift.unknown.any() and sides in ({-1}, {1}):
            return f"all the data are inequalities of one side, which leave an unknown mean open; {ONE_SIDED_REMEDY}"
        return ""

    @classmethod
    def header_lines(cls, settings: Settings) -> Iterator[str]:
        yield ""
        yield " Robust method (the limits on inner, outer and line search iterations do not apply):-"
        for name in dict.fromkeys(["method", "rank", *(option.name for option in cls.options)]):
            if getattr(settings, name) not in NOT_SHOWN:
                yield f"    {name}: {getattr(settings, name)}"

    @classmethod
    def cost(cls, problem: Problem, settings: Settings, differences: int) -> Cost:
        most = settings.it_max_jacobians
        return Cost(differences, serial_runs=1, usual_jacobians=min(most, _USUAL_JACOBIANS), most_jacobians=most)

    def findings(self) -> list[Finding]:
        state = self.state
        return [
            *self._ending_findings(),
            *self._fit_findings(),
            *self._solver_findings(),
            *self.learnt().findings(),
            *structure_findings(self.problem, state.structure, state.ending.log_structure_errors),
            *self.source.findings(self.linear),
        ]

    def record_lines(self) -> Iterator[str]:
        state = self.state
        yield ""
        yield f" Jacobians used: {state.progress.jacobians}"
        yield from structure_lines(self.problem, state.structure, state.ending.log_structure_errors)
        yield from held_lines(self.problem, state.structure)
        yield from self.learnt().record_lines()
        yield from drift_lines(self.problem, state.point.beta, state.ending.beta_errors)
        yield from chi_square_lines(self.fit_test())
        yield from active_bound_lines(self.problem, self.active_bounds)
        yield from self.source.record_lines(self.linear)

    def summary_lines(self) -> Iterator[str]:
        test = self.fit_test()
        yield f"Chi-square {test.statistic:.4g} for {test.freedom} degrees of freedom: {test.verdict}."
        yield from test.remarks
        if not (test.passed or test.tail > 0.5 or test.has_failed_by_far or self.problem.errors.is_fitted):
            yield "If the errors may be larger than stated, --errors fitted fits them."
        yield from self.learnt().summary_lines()
        yield from self.source.summary_lines(self.linear)

    def _ending_findings(self) -> Iterator[Finding]:
        """Say why a search that has not converged ended, and what to do about it."""
        state = self.state
        obstacle = state.ending.obstacle
        gain = state.progress.predicted_gain
        if state.stop == "stalled":
            cause = "the Jacobian may be inexact, or the model may print too few digits; --budget allows for noise"
            if obstacle:
                cause = obstacle.text
            text = (
                f"the search stalled: phi should fall by another {gain:.3g}, but no step achieves that ({cause}). "
                "The best estimate so far is written"
            )
            if obstacle and obstacle.kind == FAILED_RUN:
                text += "; if the model cannot take some values, give the parameters bounds"
            yield Finding("stalled", text)
            return
        if state.stop == "limit":
            text = "it_max_jacobians was reached. The best estimate so far is written; raise the limit and --resume"
            yield Finding("limit", text)
        if state.stop == "unsettled":
            text = "the fit of the structure has not settled, so the limits may be off; hold some of it"
            yield Finding("unsettled", text)
        if state.stop == "spent":
            text = f"the budget is spent, but phi should fall by another {gain:.3g}, so trust neither the estimate nor"
            remedy = "raise --budget and --resume"
            if state.progress.was_blocked:
                remedy = "trial steps have failed, so see the run log before you raise --budget and --resume"
            yield Finding("spent", f"{text} its limits yet; {remedy}")
        if obstacle:
            yield obstacle

    def _solver_findings(self) -> Iterator[Finding]:
        if self.problem.solver == "iterative" and not is_iterative(self.linear):
            yield Finding("solver", "solver=iterative has no effect, since the Jacobian is dense; the solve was direct")

    def _fit_findings(self) -> Iterator[Finding]:
        """Warn of a fit that fails its test by far. A search that has not converged has its own warning."""
        test = self.fit_test()
        if not (test.has_failed_by_far and self.stops[self.state.stop].converged):
            return
        suspects = []
        if held := int(np.count_nonzero(self.active_bounds)):
            suspects.append(f"the bounds, which hold {plural(held, 'parameter')}")
        if self.state.left_out:
            suspects.append(f"whether the {self.selected_by} is too small")
        suspects.append("the data, the model and the prior")
        errors = "stated errors"
        remedy = ". If the data have more error than is stated, or outliers, use --errors fitted"
        if self.problem.errors.is_fitted:
            errors = "fitted errors"
            remedy = ""
        text = (
            f"the fit is far worse than the {errors} and the prior allow (chi-square {test.statistic:.4g} for "
            f"{test.freedom} degrees of freedom), so the limits are too narrow. Check {'; '.join(suspects)}{remedy}"
        )
        yield Finding("poor fit", text)
