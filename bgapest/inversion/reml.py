"""REML: fits the structural parameters (the thetas and sig) by restricted maximum likelihood (Kitanidis 1995).

On one linearisation, with z = y - h(s) + H s, C = H Q H' + R and F = H X, `Reml.fit` minimises

    (ln det C + ln det(F' inv(C) F + P) + z' Xi z) / 2,

where P is the prior precision of the means and Xi takes z to the cokriging weights. The user's prior on the thetas is
added, or else -ln(theta) / 2 for a variance. It uses L-BFGS-B with the exact gradient, and no model run. An evaluation
costs O(n^3), and n products with Q for each new correlation length.
The classic method has bgaPEST 1.0's own fit instead, in `methods/classic.py`.
"""

import math
from dataclasses import replace

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.events import Finding
from bgapest.inversion.cokriging import Data, Singular, cokriging
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.problem import Problem

_REACH = math.log(30)  # one fit changes no value by more than this factor
_VAGUE = 1.0  # a standard error in the log: the 95% range spans a factor of 50
_LONGEST, _SHORTEST = 10.0, 1e-4  # correlation lengths, over the association's diameter


def _length_spans(problem: Problem) -> Array:
    """For each free entry of the structure: its association's diameter if it is a length, and otherwise 0."""
    spans = [
        block.diameter or 1.0 if position else 0.0
        for block in problem.prior.blocks
        for position in range(len(block.variogram.theta_names))
    ]
    return np.array([*spans, 0.0])[problem.structure.free]


class Reml:
    """Minus the log restricted likelihood, as a function of the logs of the structural parameters that are estimated.

    `data` is the whitened y - h(s) + H s.

    Each variance without a prior of the user's gets -ln(theta) / 2, or weak data would drive it to zero.
    """

    def __init__(self, linear: Linearisation, data: Array) -> None:
        self.linear, self.data, self.problem = linear, Data(linear, data), linear.problem
        self.structure = structure = linear.problem.structure
        self._spans = _length_spans(self.problem)
        self.kept_from_zero = (self._spans == 0) & (np.diag(structure.precision) == 0)

    def __call__(self, logs: Array) -> tuple[float, Array]:
        """The value and its gradient."""
        structure, values = self.structure, np.exp(logs)
        whole = structure.with_free(values)
        system = cokriging(self.linear, whole)
        centre = self.problem.drift.centre
        xi, _ = system.solve(self.data.reduced - system.drift @ centre)
        weights = (system.projector() - np.outer(xi, xi)) / 2
        slopes = []
        for index, term in enumerate(self.problem.prior.terms(whole)):
            for growth in (False, True)[: len(term.block.variogram.theta_names)]:
                slopes.append(0.0)
                if structure.owner[len(slopes) - 1] in structure.free:
                    gram = self.linear.unit_gram(index, replace(term.kernel, growth=growth))
                    slopes[-1] = term.variance * float(np.vdot(weights, gram))
        slopes.append(whole[-1] * np.trace(weights) + self.data.error_slope(whole[-1]))
        gradient = np.bincount(structure.owner, slopes, len(whole))[structure.free].astype(float)
        gradient += (
            values * (structure.precision @ (values - structure.start[structure.free])) - self.kept_from_zero / 2
        )
        deviance = self.data.deviance(system, centre, whole[-1])
        return deviance + structure.penalty(values) - logs @ self.kept_from_zero / 2, gradient

    def fit(self, current: Array, reach: float = _REACH) -> tuple[Array, float]:
        """Maximise the restricted likelihood from `current`. Returns all thetas and sig, and the gain in its log.

        No value's log moves by more than `reach`.
        """
        from scipy.optimize import minimize

        start = np.log(current[self.structure.free])
        before, slope = self(start)
        lower, upper = self._box(current, reach)
        # With bounds, L-BFGS-B's first step is the gradient itself, so scale that to a factor e at most.
        scale = max(float(np.abs(slope[lower < upper]).max(initial=0)), 1.0)

        def scaled(logs: Array) -> tuple[float, Array]:
            try:
                value, gradient = self(logs)
            except Singular:
                return 1e3, logs - start
            return (value - before) / scale, gradient / scale

        options = {"ftol": 1e-10 / scale, "gtol": 1e-4 / scale, "maxfun": 200, "maxls": 10}
        found = minimize(scaled, start, jac=True, method="L-BFGS-B", bounds=list(zip(lower, upper)), options=options)
        if not found.fun < 0:
            return current, 0.0
        return self.structure.with_free(np.exp(found.x)), -float(found.fun) * scale

    def log_errors(self, current: Array) -> Array:
        """The standard errors of the logs, from the curvature. Infinite for an entry that has no minimum."""
        logs, step = np.log(current[self.structure.free]), 1e-3
        lower, upper = self._box(current)
        inside = np.flatnonzero((lower < logs - step) & (logs + step < upper))
        errors = np.full(len(logs), np.inf)
        try:
            rows = [self(logs + move)[1] - self(logs - move)[1] for move in step * np.eye(len(logs))[inside]]
        except Singular:
            return errors
        if rows:
            curvature = np.array(rows)[:, inside] / (2 * step)
            strengths, vectors = np.linalg.eigh(curvature + curvature.T)
            errors[inside] = np.sqrt(vectors**2 @ (2 / np.maximum(strengths, 1e-12)))
        return np.where(errors < 100, errors, np.inf)

    def _box(self, current: Array, reach: float = _REACH) -> tuple[Array, Array]:
        free, lengths = self.structure.free, self._spans > 0
        logs, start = np.log(current[free]), self.structure.start[free]
        lower, upper = logs - reach, logs + reach
        # Beyond these, only variance over length matters, and the pair would drift for ever.
        lower[lengths] = np.maximum(lower[lengths], np.log(np.minimum(_SHORTEST * self._spans, start)[lengths]))
        upper[lengths] = np.minimum(upper[lengths], np.log(np.maximum(_LONGEST * self._spans, start)[lengths]))
        for i in np.flatnonzero(self.kept_from_zero):
            if self._ignored(current, i):
                lower[i] = upper[i] = logs[i]
        return lower, upper

    def _ignored(self, current: Array, entry: int) -> bool:
        """Do the data say nothing at all about this variance?"""
        values, centre = current[self.structure.free], self.problem.drift.centre
        values[entry] *= 1e8
        wholes = current, self.structure.with_free(values)
        try:
            now, raised = (self.data.deviance(cokriging(self.linear, whole), centre, whole[-1]) for whole in wholes)
        except Singular:
            return False
        return abs(now - raised) < 1e-3


def structure_findings(problem: Problem, structure: Array, log_errors: Array) -> list[Finding]:
    """Fitted values that should not be trusted. `log_errors` are those of `Reml.log_errors`."""
    found, names, free = [], problem.structure.names, problem.structure.free
    if vague := [names[entry] for entry, error in zip(free, log_errors) if error > _VAGUE]:
        text = f"the data barely determine the {', the '.join(vague)}; hold such a value, or give it a prior"
        found.append(Finding("vague structure", text))
    for entry, span in zip(free, _length_spans(problem)):
        if structure[entry] >= 0.999 * _LONGEST * span > 0:
            text = f"the {names[entry]} is at its limit, {_LONGEST:g} times the extent; try var_type 1 (linear)"
            found.append(Finding("length at limit", text))
    return found
