"""The structural fit within the search: one refit on a Jacobian, and the update of all that depends on it."""

import math

from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.reml import Reml
from bgapest.inversion.search.state import SearchState
from bgapest.inversion.sources.source import JacobianSource

_TOLERANCE = 0.01  # in the log of the likelihood: a move of a seventh of a standard error gains this
_REACH = math.log(30)  # one fit changes no value by more than this factor, since the linearisation is local
_DEAR_ENTRIES = 5_000_000  # of the Jacobian: from here, each trial of a correlation length takes seconds


class StructureFit:
    """The refit of a search's structural parameters. `tolerance` is that of the search's stop rule, in phi."""

    def __init__(self, source: JacobianSource[SearchState], tolerance: float) -> None:
        self._source = source
        self._state = source.state
        self._tolerance = tolerance

    @property
    def has_settled(self) -> bool:
        """Whether the last fit on this Jacobian gained next to nothing, or there is nothing to fit."""
        if not self._source.problem.structure.free:
            return True
        gain = self._state.progress.refit_gain
        return gain is not None and gain < max(self._tolerance, _TOLERANCE)

    def is_dear(self, linear: Linearisation) -> bool:
        """Whether a fit on this Jacobian takes many seconds."""
        has_length = any(parameter.extent for parameter in linear.problem.structure.free)
        return has_length and math.prod(linear.jacobian.shape) >= _DEAR_ENTRIES

    def refit(self, linear: Linearisation) -> Linearisation:
        """Fit the structure by REML and put it into the state. Give the linearisation under it."""
        state = self._state
        reml = self.reml(linear)
        is_first = not len(state.relaxation.last_move)
        fitted = reml.fit(min(self._tolerance**2, _TOLERANCE), _REACH, second_start=is_first)
        move = state.relaxation.shortened(fitted.logs - reml.present.logs)
        if state.relaxation.share < 1 and move.any():
            fitted = min(reml.at(reml.present.logs + move), reml.present, key=lambda candidate: candidate.value)
        state.progress.refit_gain = reml.present.value - fitted.value
        state.progress.refits_on_jacobian += 1

        new = fitted.likelihood.linear
        pairs = enumerate(zip(linear.prior.blocks, new.prior.blocks))
        changed = [index for index, (was, now) in pairs if was.correlation != now.correlation]
        state.structure = new.structure
        state.point = state.point.remeasured(new.prior, linear.problem.drift, changed)
        self._source.update_left_out()
        return Linearisation(self._source.searched.widened(state.left_out), linear.jacobian, state.structure)

    def reml(self, linear: Linearisation) -> Reml:
        """Set up the fit, in which what the Jacobian leaves out changes with the structure."""
        problem = self._source.searched
        if left_out := self._source.left_out(for_fit=True):
            problem = problem.with_errors(left_out)
        return Reml(Linearisation(problem, linear.jacobian, self._state.structure), self._state.offset, left_out)
