"""Writes an inversion's files as its events arrive, and the final ones at its end."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np

from bgapest.case.description import Case
from bgapest.core.arrays import Array
from bgapest.core.events import Event, Iterated, Refit
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.state import State
from bgapest.output.fitted import fitted_files
from bgapest.output.record import extend_record, write_record
from bgapest.output.tables import observation_table, parameter_table, write_covariance
from bgapest.output.totals import totals_files


class ResultFiles:
    """The listener that writes the record and the tables."""

    def __init__(self, case: Case) -> None:
        self.case = case
        self._parameters = parameter_table(case.listing or case.parameters)
        self._observations = observation_table(case.observations)

    def begin(self, state: State) -> None:
        """Write the record so far, and the start values."""
        write_record(self.case, state.history)
        self._write_parameters("0", {"ParamVal": self.case.parameters.start})

    def __call__(self, event: Event) -> None:
        if isinstance(event, Iterated):
            step = f"{event.iteration.outer}_{event.iteration.inner}"
            self._write_tables(step, event.simulated, {"ParamVal": event.values})
            extend_record(self.case, event.iteration)
        elif isinstance(event, Refit):
            extend_record(self.case, event)

    def finish(self, state: State, posterior: Posterior | None, ending: Iterable[str]) -> None:
        """Write the final files. `.bpp.fin` comes last, so that it stands only beside a whole set of results."""
        case = self.case
        columns = {"ParamVal": state.values}
        if posterior:
            variances = posterior.variances()
            diagonal = bool(case.settings.q_compression_flag)
            blocks = [variances] if diagonal else posterior.row_blocks()
            write_covariance(case.output("post.cov"), case.parameters.names, blocks, diagonal)
            columns["95pctLCL"], columns["95pctUCL"] = posterior.problem.limits(state.values, np.sqrt(variances))
        write_record(case, state.history, ending)
        self._write_tables("fin", state.simulated, columns)

    def _write_tables(self, step: str, simulated: Array, columns: dict[str, Array]) -> None:
        fit = {"Modeled": simulated, "Measured": self.case.observations.values}
        self._observations.write(self.case.output(f"bre.{step}"), fit)
        self._write_parameters(step, columns)

    def _write_parameters(self, step: str, columns: dict[str, Array]) -> None:
        if listing := self.case.listing:
            values, *limits = map(listing.expand, columns.values())
            columns = dict(zip(columns, [values, *np.sort(limits, axis=0)]))  # a negative ratio swaps the limits
        self._parameters.write(self.case.output(f"bpp.{step}"), columns)


def final_files(case: Case) -> list[Path]:
    """Give the files that a finished estimate has."""
    suffixes = ["bpr", "bpp.fin", "bre.fin"]
    if case.settings.posterior_cov_flag:
        suffixes.append("post.cov")
    return [*map(case.output, suffixes), *fitted_files(case), *totals_files(case)]
