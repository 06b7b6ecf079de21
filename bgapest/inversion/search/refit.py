"""The structural fit within the search: one refit on a Jacobian, and the update of all that depends on it."""

import math
from dataclasses import replace

import numpy as np

from bgapest.core.structure import Structure
from bgapest.inversion.adjusting import adjust
from bgapest.inversion.compression import compressed
from bgapest.inversion.jacobian import Jacobian
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.reml import Candidate, Reach, Reml
from bgapest.inversion.search.state import SearchState
from bgapest.inversion.sources.source import JacobianSource

_TOLERANCE = 0.01  # in the log of the likelihood: a move of a seventh of a standard error gains this
_ERRORS_TOLERANCE = 0.05  # the same for fitted errors, which are many: a third of one's standard error
_REACH = math.log(30)  # one fit changes no theta by more than this factor, since the linearisation is local
_DEAR_ENTRIES = 5_000_000  # of the Jacobian: from here, each trial of a correlation length takes seconds
_WORTH_A_TURN = 0.2  # in phi: a smaller adjustment waits for the next refit
_EARLY_JACOBIANS = 2  # by then, errors that started large have fallen
_MOST_TURNS = 6  # of adjusting single readings and fitting by turns, in one refit


class StructureFit:
    """The refit of a search's structural parameters. `tolerance` is that of the search's stop rule, in phi."""

    def __init__(self, source: JacobianSource[SearchState], tolerance: float) -> None:
        self._source = source
        self._state = source.state
        self._problem = source.problem
        self._settled_gain = max(tolerance, _TOLERANCE)
        self._tolerance = min(tolerance**2, _TOLERANCE)
        if self._problem.errors.is_fitted:
            self._settled_gain = max(tolerance, _ERRORS_TOLERANCE)
            self._tolerance = _TOLERANCE / 5

    @property
    def has_settled(self) -> bool:
        """Whether the last fit on this Jacobian gained next to nothing, or there is nothing to fit."""
        if not self._problem.is_refitted:
            return True
        gain = self._state.progress.refit_gain
        return gain is not None and gain < self._settled_gain

    def is_dear(self, linear: Linearisation) -> bool:
        """Whether a fit of the thetas on this Jacobian takes many seconds."""
        has_length = any(parameter.extent or parameter.is_shape for parameter in self._problem.structure.free)
        return has_length and math.prod(linear.jacobian.shape) >= _DEAR_ENTRIES

    def refit(self, linear: Linearisation, with_thetas: bool) -> Linearisation:
        """Fit the structure and put it into the state. Give the linearisation under it.

        Without the thetas, only the errors are fitted and adjusted.
        """
        state = self._state
        reach = Reach(state.structure, _REACH * with_thetas)
        if self._problem.errors.adapts:
            before = replace(state.adjustments)
            gain = self._fit_by_turns(self._for_fit(linear.jacobian), reach)
            state.adjustments.count_entries(before)
        else:
            gain = self._fit(linear.jacobian, reach, relaxes=True)
        state.progress.refit_gain = gain
        state.progress.refits_on_jacobian += 1

        new = Linearisation(self._source.searched.widened(state.left_out), linear.jacobian, state.structure)
        pairs = enumerate(zip(linear.prior.blocks, new.prior.blocks))
        changed = [index for index, (was, now) in pairs if was.correlation != now.correlation]
        state.point = state.point.remeasured(new.prior, self._problem.drift, changed)
        return new

    def log_errors(self, linear: Linearisation) -> np.ndarray:
        """Give the standard errors of the logs of the free parameters."""
        if not self._problem.structure.free_thetas:
            return np.full(len(self._problem.structure.free), np.inf)
        return self._reml(self._for_fit(linear.jacobian)).log_errors()

    def _fit_by_turns(self, jacobian: Jacobian, reach: Reach) -> float:
        """Adjust single readings and fit the structure by turns, since each moves the other. Give the whole gain."""
        gain = self._adjust(jacobian)
        if not (self._problem.structure.free if reach.of_thetas else self._has_free_errors):
            return gain
        for turn in range(_MOST_TURNS):
            gain += self._fit(jacobian, reach, relaxes=turn == 0)
            of_adjusting = self._adjust(jacobian)
            gain += of_adjusting
            if of_adjusting < _WORTH_A_TURN or self._state.relaxation.share < 1:
                break
        return gain

    def _adjust(self, jacobian: Jacobian) -> float:
        """Adjust the outliers, the inequalities and the signal. Give the gain in phi that the change is worth."""
        state = self._state
        linear = Linearisation(self._source.searched.widened(state.left_out), jacobian, state.structure)
        return adjust(linear, state.offset) ** 2 / 2

    def _fit(self, jacobian: Jacobian, reach: Reach, relaxes: bool) -> float:
        """Fit the structure by REML, and give the gain. If it `relaxes`, a fit that turns round is cut short."""
        state = self._state
        reml = self._reml(jacobian)
        fitted = reml.fit(self._tolerance, reach, second_start=self._is_first(state.structure))
        if relaxes:
            fitted = self._relaxed(reml, fitted)
        if not reml.is_still_falling(fitted, reach):
            fitted = reml.pruned(fitted, state.progress.jacobians <= _EARLY_JACOBIANS)
        state.structure = fitted.likelihood.linear.structure
        self._source.update_left_out()
        return abs(reml.present.value - fitted.value)  # dropping a term is a change too

    def _relaxed(self, reml: Reml, fitted: Candidate) -> Candidate:
        relaxation = self._state.relaxation
        move = relaxation.shortened(fitted.logs - reml.present.logs)
        if relaxation.share < 1 and move.any():
            return min(reml.at(reml.present.logs + move), reml.present, key=lambda candidate: candidate.value)
        return fitted

    def _reml(self, jacobian: Jacobian) -> Reml:
        """Set up the fit, in which what the Jacobian leaves out changes with the structure."""
        problem = self._source.searched
        if left_out := self._source.left_out(for_fit=True):
            problem = problem.with_errors(left_out)
        return Reml(Linearisation(problem, jacobian, self._state.structure), self._state.offset, left_out)

    def _for_fit(self, jacobian: Jacobian) -> Jacobian:
        if not self._problem.errors.adapts:
            return jacobian
        return compressed(self._source.searched, jacobian, self._state.structure)

    def _is_first(self, structure: Structure) -> bool:
        """Whether the thetas have yet to be fitted."""
        if not self._problem.errors.adapts:
            return not len(self._state.relaxation.last_move)
        return all(structure[one.name] == one.start for one in self._problem.structure.free_thetas)

    @property
    def _has_free_errors(self) -> bool:
        return any(parameter.group for parameter in self._problem.structure.free)
