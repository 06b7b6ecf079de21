"""Results as pyemu's objects. pyemu works in log10 p under the log transform, and otherwise in p itself."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from bgapest.api.cases import Case
from bgapest.case import description
from bgapest.core.arrays import Array
from bgapest.core.errors import InputError, listed
from bgapest.core.no_data import flagged
from bgapest.exchange.pest_terms import error_covariance, pest_bounds, pest_units, pest_weights, prior_covariance
from bgapest.inversion.state import jacobian_of
from bgapest.jobs.resources import refuse_dense

if TYPE_CHECKING:
    import pandas

    from bgapest.api.results import Estimate

_COPIES = 3  # of a matrix, while it is made and handed over
_REMEDY = "pyemu holds it as a dense array; use sd, totals() or sample() instead"


class ForPyemu:
    """An estimate, in pyemu's units."""

    def __init__(self, estimate: "Estimate") -> None:
        import pyemu

        self._pyemu = pyemu
        self._estimate = estimate
        self._case = estimate.case._load({})
        self._problem = estimate._method.problem
        self._state = estimate._method.state
        self._units = pest_units(self._problem, self._state)
        self._parameters = self._problem.names.tolist()
        self._observations = self._case.observations.names.tolist()

    def jco(self) -> Any:
        """Give the Jacobian."""
        refuse_dense("a Jco", _COPIES * len(self._observations) * len(self._parameters), _REMEDY)
        if self._state.left_out:
            text = "the Jacobian holds only the directions that were run, so pyemu's limits will be too narrow"
            warnings.warn(text, UserWarning, stacklevel=3)
        matrix = jacobian_of(self._problem, self._state).rows(slice(None)) / self._units
        return self._pyemu.Jco(matrix, self._observations, self._parameters)

    def cov(self, which: str) -> Any:
        """Give the posterior's covariance, the prior's or the errors'."""
        if which == "errors":
            return self._errors()
        if which not in ("posterior", "prior"):
            raise InputError(f"which is {which!r}; it must be posterior, prior or errors")
        refuse_dense("a Cov", _COPIES * len(self._parameters) ** 2, _REMEDY)
        matrix = prior_covariance(self._problem, self._state) if which == "prior" else self._estimate.covariance()
        return self._pyemu.Cov(matrix * self._units * self._units[:, None], self._parameters)

    def schur(self) -> Any:
        """Give the linear analysis. Forecasts get rows of their own, so that one with a weight stays a datum."""
        jco = self.jco()
        rows = self._case.observations.forecasts
        rows = rows[~flagged(self._state.simulated[rows])]
        forecasts = None
        if len(rows):
            names = [self._observations[row] for row in rows]
            forecasts = self._pyemu.Matrix(jco.x[rows].T.copy(), self._parameters, names)
        pst = control_file(self._case, self._state.values, pest_weights(self._problem.errors.at(self._state.structure)))
        return self._pyemu.Schur(
            jco=jco, pst=pst, parcov=self.cov("prior"), obscov=self._errors(), forecasts=forecasts, verbose=False
        )

    def _errors(self) -> Any:
        errors = self._problem.errors.at(self._state.structure)
        if errors.observed.correlated or errors.shares_errors().any():
            refuse_dense("a Cov", _COPIES * len(self._observations) ** 2, _REMEDY)
            return self._pyemu.Cov(error_covariance(errors), self._observations)
        variances = np.maximum(pest_weights(errors), 1e-30) ** -2  # as pyemu takes a weight of 0
        return self._pyemu.Cov(variances[:, None], self._observations, isdiagonal=True)


def control_file(case: description.Case, values: Array, weights: Array) -> Any:
    """Give a `pyemu.Pst` of the estimated parameters and the observations, without a model."""
    import pyemu

    parameters = case.parameters
    observations = case.observations
    pst = pyemu.Pst.from_par_obs_names(parameters.names.tolist(), observations.names.tolist())
    unbounded = np.full(len(values), np.inf)
    limits = (case.bounds.lower, case.bounds.upper) if case.bounds else (-unbounded, unbounded)
    lower, upper = pest_bounds(*limits, values, case.transform.positive)
    for table, names, columns in (
        (
            pst.parameter_data,
            parameters.names,
            {
                "partrans": np.where(case.transform.log, "log", "none"),
                "parval1": values,
                "parlbnd": lower,
                "parubnd": upper,
                "pargp": np.char.lower(parameters.group_names.tolist())[parameters.group],
            },
        ),
        (
            pst.observation_data,
            observations.names,
            {
                "obsval": observations.values,
                "weight": weights,
                "obgnme": np.char.lower(observations.group_names.tolist())[observations.group],
            },
        ),
    ):
        for heading, column in columns.items():
            table.loc[names.tolist(), heading] = column
    pst.rectify_pgroups()
    return pst


def parameter_ensemble(table: "pandas.DataFrame", case: Case | None, pst: Any) -> Any:
    """Give samples as a `pyemu.ParameterEnsemble`, for the user's own `pst` or for one of the case."""
    import pyemu

    assert case
    checked = case._load({})
    if pst is None:
        return pyemu.ParameterEnsemble(
            control_file(checked, checked.parameters.start, checked.observations.weights), table
        )
    if listing := checked.listing:
        rows = [listing.expand(values) for values in table.to_numpy()]
        table = type(table)(rows, index=table.index, columns=listing.names.tolist())
    if others := sorted(set(pst.par_names) ^ set(table.columns)):
        raise InputError(f"only one of this Pst and the case has the parameters {listed(others)}; give the case's own")
    return pyemu.ParameterEnsemble(pst, table[pst.par_names])
