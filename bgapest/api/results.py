"""What the Python interface gives back. Arrays are in the case's order."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bgapest.api.cases import Case, frame, table_frame
from bgapest.core.arrays import Array
from bgapest.inversion.method import Method
from bgapest.inversion.posterior import Posterior

if TYPE_CHECKING:
    import pandas


class Estimate:
    """The result of `invert`, for m parameters and n observations. It can be pickled.

    `values` is the (m,) estimate in physical space, and `simulated` the model's (n,) output there. `structure` maps
    the name of each theta, and of the error variance, to its value. `model_runs` leaves Jacobian calls out.
    `chi_square` should be near `degrees_of_freedom`, and `verdict` says in words whether it is.
    """

    def __init__(self, case: Case, method: Method[Any], model_runs: int) -> None:
        self._method = method
        state = method.state
        self.case = case
        self.model_runs = model_runs
        self.values: Array = state.values.copy()
        self.simulated: Array = state.simulated.copy()
        self.structure: dict[str, float] = method.problem.structure.without_groups(state.structure)
        self.converged: bool = method.stops[state.stop].converged
        test = method.fit_test()
        self.chi_square: float = test.statistic
        self.degrees_of_freedom: int = test.freedom
        self.verdict: str = test.verdict

    def __getstate__(self) -> dict[str, Any]:
        """Leave the posterior's large products out of a pickle. They are made again when needed."""
        return {name: value for name, value in vars(self).items() if name != "_posterior"}

    def __repr__(self) -> str:
        return f"<Estimate of {len(self.values)} parameters, converged={self.converged}, model_runs={self.model_runs}>"

    @cached_property
    def _posterior(self) -> Posterior:
        return self._method.posterior()

    @cached_property
    def sd(self) -> Array:
        """The (m,) posterior standard deviations, in estimation space: of ln p under the log transform."""
        return np.sqrt(self._posterior.variances())

    def covariance(self) -> Array:
        """Give the (m, m) posterior covariance, in estimation space. It takes 8 m^2 bytes."""
        return np.vstack(list(self._posterior.row_blocks()))

    @property
    def parameters(self) -> "pandas.DataFrame":
        """The case's table, with the estimate and its 95% limits (physical) and its sd (in estimation space)."""
        lower, upper = self._method.problem.limits(self.values, self.sd)
        return self.case.parameters.assign(estimate=self.values, sd=self.sd, lower_95=lower, upper_95=upper)

    @property
    def observations(self) -> "pandas.DataFrame":
        """The case's table, with the modelled values, their sd, and the sd of each reading's error."""
        error_sds = self._method.learnt().error_sds
        return self.case.observations.assign(modelled=self.simulated, sd=self._modelled_sds, error_sd=error_sds)

    @cached_property
    def _modelled_sds(self) -> Array:
        return self._posterior.modelled_sds(self.simulated)

    @property
    def errors(self) -> "pandas.DataFrame":
        """Each group's errors as sds in its own units, and how many independent readings its series are worth."""
        return table_frame(self._method.learnt().groups).set_index("group")

    @property
    def outliers(self) -> "pandas.DataFrame":
        """The readings that have lost their pull under errors="fitted", with their scores, the furthest first."""
        return table_frame(self._method.learnt().outliers).set_index("name")

    @property
    def history(self) -> "pandas.DataFrame":
        """The objective phi and its two parts, by iteration."""
        steps = self._method.state.iterations
        parts = {"total": "total", "misfit": "misfit", "regularization": "regularisation"}  # as the record spells it
        columns = {heading: [getattr(step, name) for step in steps] for heading, name in parts.items()}
        return frame([f"{step.outer}_{step.inner}" for step in steps], columns)


@dataclass(frozen=True, eq=False)
class Samples:
    """The result of `sample`.

    `values` is (samples, m), in physical space. `simulated` is (samples, n) if the model was run, with NaN for a sample
    whose run failed. With rml, each row is the run at that sample's own values.
    `acceptance` is the share of the proposals that were accepted.
    """

    values: Array
    simulated: Array | None
    model_runs: int
    acceptance: float
    _names: list[str]
    _columns: dict[str, Array]

    @property
    def ensemble(self) -> "pandas.DataFrame":
        """The `values` as a table, with the parameters' names."""
        import pandas

        return pandas.DataFrame(self.values, columns=self._names).rename_axis("real_name")

    @property
    def statistics(self) -> "pandas.DataFrame":
        """Each parameter's mean, sd, quantiles, effective sample size and R-hat, in physical space."""
        return frame(self._names, self._columns)


@dataclass(frozen=True, eq=False)
class Worth:
    """The result of `worth`: the tables of CASE.worth.csv, CASE.worth.next.csv and CASE.worth.residuals.csv."""

    table: "pandas.DataFrame"
    next: "pandas.DataFrame"
    residuals: "pandas.DataFrame"
