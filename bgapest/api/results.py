"""What the Python interface gives back. Arrays are in the case's order."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from bgapest.api.cases import Case, frame, table_frame
from bgapest.api.summing import summing_rows
from bgapest.core.arrays import Array
from bgapest.inversion.likelihood import Likelihood
from bgapest.inversion.method import Method
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.state import linearised
from bgapest.inversion.totals import totals_table
from bgapest.jobs.resources import refuse_dense, refuse_whole_system

if TYPE_CHECKING:
    import pandas
    import pyemu

    from bgapest.api.to_pyemu import ForPyemu


class Estimate:
    """The result of `invert`, for m parameters and n observations. It can be pickled.

    `values` is the (m,) estimate in physical space, and `simulated` the model's (n,) output there. `structure` maps
    the name of each theta, and of the error variance, to its value. `model_runs` leaves Jacobian calls out.
    `chi_square` should be near `degrees_of_freedom`, and `verdict` says in words whether it is. `warnings` lists
    all that was warned of.
    """

    def __init__(
        self, case: Case, method: Method[Any], model_runs: int, heard: Sequence[str] = (), has_own_matrix: bool = False
    ) -> None:
        self._method = method
        self._has_own_matrix = has_own_matrix
        self.warnings: list[str] = list(heard)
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
        return np.sqrt(self._with_remark().variances())

    @property
    def sd_error(self) -> float:
        """The relative standard error of each `sd`. It is 0 unless they come from random draws, as in a large case."""
        return self._posterior.sd_error

    def _with_remark(self) -> Posterior:
        """Give the posterior, with a warning if its sds are approximate."""
        remark = self._posterior.remark
        if remark and remark not in self.warnings:
            self.warnings.append(remark)
            warnings.warn(remark, UserWarning, stacklevel=4)
        return self._posterior

    @cached_property
    def log_likelihood(self) -> float:
        """The log of the restricted likelihood, at the estimate's structure and with the model linearised there.

        It compares priors and errors on the same data, with the same transform and the same unknown means and drift.
        """
        linear = linearised(self._method.problem, self._method.state)
        refuse_whole_system("log_likelihood", linear)
        return Likelihood(linear, self._method.state.offset).logarithm

    @property
    def structure_errors(self) -> dict[str, float]:
        """The standard error of each fitted entry of `structure`. It is infinite if the data leave that open."""
        return self._method.errors_of_structure()

    @property
    def drift(self) -> "pandas.DataFrame":
        """The means and the drift's coefficients, in estimation space, with their standard errors."""
        values, errors = self._method.drift_coefficients()
        return frame(self._method.problem.drift.names, {"estimate": values, "sd": errors})

    def totals(self, by: Any, weights: ArrayLike = 1.0) -> "pandas.DataFrame":
        """Give sums of the physical values, with their sds. Those are exact for a linear model with no transform.

        `by` has a label for each parameter, or None to leave it out. A list of such, or a data frame, sums by all of
        them together. An array or a sparse matrix of (k, m) numbers has a row for each sum. `weights` multiply the
        values, as areas would.
        """
        names, rows = summing_rows(by, weights, self._method.problem.names)
        table = totals_table(self._posterior, self.values, names, rows)
        return frame(names, table.numbers)

    def to_jco(self) -> "pyemu.Jco":
        """Give the last Jacobian for pyemu: by log10 p under the log transform, and else by p."""
        return self._for_pyemu().jco()

    def to_cov(self, which: Literal["posterior", "prior", "errors"] = "posterior") -> "pyemu.Cov":
        """Give the parameters' posterior or prior covariance in those units, or that of the observations' errors."""
        return self._for_pyemu().cov(which)

    def to_schur(self) -> "pyemu.Schur":
        """Give pyemu's linear analysis of this estimate, with the case's forecasts."""
        return self._for_pyemu().schur()

    def _for_pyemu(self) -> "ForPyemu":
        from bgapest.api.to_pyemu import ForPyemu

        return ForPyemu(self)

    def covariance(self) -> Array:
        """Give the (m, m) posterior covariance, in estimation space. It takes 8 m^2 bytes."""
        refuse_dense("the whole covariance", 2 * len(self.values) ** 2, "use sd or totals()")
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
        return self._with_remark().modelled_sds(self.simulated)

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
    _case: Case | None = None

    def to_parameter_ensemble(self, pst: "pyemu.Pst | None" = None) -> "pyemu.ParameterEnsemble":
        """Give the `values` for pyemu. With your own `pst`, its fixed and tied parameters are filled in."""
        from bgapest.api.to_pyemu import parameter_ensemble

        return parameter_ensemble(self.ensemble, self._case, pst)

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
