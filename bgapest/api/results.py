"""What the Python interface gives back. Arrays are in the case's order."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bgapest.api.cases import Case, frame
from bgapest.core.arrays import Array
from bgapest.inversion.driver import Driver
from bgapest.inversion.posterior import Posterior

if TYPE_CHECKING:
    import pandas


class Estimate:
    """The result of `invert`.

    `values` are physical. `structure` maps each theta's name, and the error variance's, to its value.
    """

    def __init__(self, case: Case, driver: Driver[Any], model_runs: int) -> None:
        self._driver, state = driver, driver.state
        self.case, self.model_runs = case, model_runs
        self.values: Array = state.values.copy()
        self.simulated: Array = state.simulated.copy()
        self.structure: dict[str, float] = dict(zip(driver.problem.structure.names, state.structure.tolist()))
        self.converged: bool = state.stop in ("converged", "settled")

    def __repr__(self) -> str:
        return f"<Estimate of {len(self.values)} parameters, converged={self.converged}, model_runs={self.model_runs}>"

    @cached_property
    def _posterior(self) -> Posterior:
        return self._driver.posterior()

    @cached_property
    def sd(self) -> Array:
        """The posterior standard deviations, in estimation space."""
        return np.sqrt(self._posterior.variances())

    def covariance(self) -> Array:
        """The whole posterior covariance, in estimation space. It takes 8 bytes x parameters squared."""
        return np.vstack(list(self._posterior.row_blocks()))

    @property
    def parameters(self) -> "pandas.DataFrame":
        """The case's table with the estimate, its sd and its 95% limits."""
        lower, upper = self._driver.problem.limits(self.values, self.sd)
        return self.case.parameters.assign(estimate=self.values, sd=self.sd, lower_95=lower, upper_95=upper)

    @property
    def observations(self) -> "pandas.DataFrame":
        return self.case.observations.assign(modelled=self.simulated)

    @property
    def history(self) -> "pandas.DataFrame":
        """Phi by iteration."""
        steps = self._driver.state.iterations
        parts = {"total": "total", "misfit": "misfit", "regularization": "regularisation"}  # as the record spells it
        columns = {heading: [getattr(step, name) for step in steps] for heading, name in parts.items()}
        return frame([f"{step.outer}_{step.inner}" for step in steps], columns)


@dataclass(frozen=True, eq=False)
class Samples:
    """The result of `sample`. `values` are physical, a row per sample. So are `simulated`, if the model was run."""

    values: Array
    simulated: Array | None
    model_runs: int
    acceptance: float
    _names: list[str]
    _columns: dict[str, Array]

    @property
    def ensemble(self) -> "pandas.DataFrame":
        import pandas

        return pandas.DataFrame(self.values, columns=self._names).rename_axis("real_name")

    @property
    def statistics(self) -> "pandas.DataFrame":
        """Each parameter's mean, sd, quantiles, effective sample size and split R-hat."""
        return frame(self._names, self._columns)
