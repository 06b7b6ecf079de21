"""The stop rule: when another step is not worth a model run, and when a search has stalled. Gains are in phi."""

from dataclasses import dataclass

# Along the edge of a region where the model fails, small gains can go on for ever. So a step that failed runs have cut
# short is slow if it gains less than either of these.
_CRAWL = 0.1  # of the predicted gain
_LEAST_GAIN = 0.01
_PATIENCE = 3  # slow steps in a row, each on a new Jacobian
_PATIENCE_AT_AN_EDGE = 2


@dataclass(frozen=True)
class StopRule:
    """A search goes on while a step is predicted to gain `tolerance` or more."""

    tolerance: float
    reuse_tolerance: float = 0.0  # holds too, for a Jacobian that was taken at an earlier estimate

    def is_reached(self, predicted_gain: float, is_reused: bool = False) -> bool:
        """Whether a step with this predicted gain is not worth a run."""
        if is_reused and predicted_gain < self.reuse_tolerance:
            return True
        return not predicted_gain >= self.tolerance

    def is_slow(self, gain: float, predicted_gain: float, was_blocked: bool) -> bool:
        """Whether a step gained next to nothing. `was_blocked` says that a longer one had failed."""
        least = self.tolerance / 2
        if was_blocked:
            least = max(least, _LEAST_GAIN, _CRAWL * predicted_gain)
        return gain < least

    def has_stalled(self, slow_steps: int, was_blocked: bool, is_last: bool = False) -> bool:
        """Whether so many slow steps in a row end the search. One fewer does if no Jacobian can follow (`is_last`)."""
        patience = _PATIENCE
        if was_blocked:
            patience = _PATIENCE_AT_AN_EDGE
        if is_last:
            patience -= 1
        return slow_steps >= patience


def slow_steps_after(slow_steps: int, is_slow: bool, keeps_count: bool = False) -> int:
    """Count the slow steps in a row.

    Along an edge where the model fails, the gains come by fits and starts. `keeps_count` overlooks a good step there.
    """
    if is_slow:
        return slow_steps + 1
    if keeps_count:
        return slow_steps
    return 0
