"""Jacobians along the prior's principal components: PCGA (Kitanidis and Lee 2014).

The prior covariance of each association is cut down to its drift and its K leading eigenvectors, the rows of B:

    Q ~ B' (B Q B') B.

The Jacobian is then needed only along those rows, so it costs about K + 1 model runs for each association, whatever
the number of parameters. The response to the other components counts as error (`errors/left_out.py`). The basis takes
8 (K + 1) m bytes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from bgapest.core.arrays import Array, nothing
from bgapest.core.events import Finding, Listener, Notice
from bgapest.core.forward_model import Model
from bgapest.inversion.errors.left_out import LeftOut, Spectrum, growth_of
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.problem import Problem
from bgapest.inversion.search.state import SearchState
from bgapest.inversion.sources.basis_runs import BasisRuns
from bgapest.inversion.sources.forecast_probes import FAILED_PROBES, MOST_PROBES, probe_findings
from bgapest.inversion.sources.masking import masked_misfit
from bgapest.inversion.sources.source import JacobianSource
from bgapest.inversion.state import jacobian_of
from bgapest.prior.correlations import Covariance
from bgapest.prior.covariance import AssociationPrior, Prior
from bgapest.prior.principal_components import Projection, orthonormal, principal_components

_ENOUGH = 0.8  # of the prior variance; with less, the estimate is visibly smoother than the exact one
_LENGTH_DRIFT = 1.25  # a basis serves until its correlation length is off by this factor; eigenvectors change slowly
_IN_SPAN = 1e-9  # of the estimate's norm: a part outside the basis that is smaller is round-off


@dataclass
class Basis:
    """The directions along which the model is differenced. The lists have an entry for each association."""

    vectors: Array = field(default_factory=nothing)  # each association's orthonormal rows, flat and end to end
    sizes: list[int] = field(default_factory=list)  # the number of rows
    lengths: Array = field(default_factory=nothing)  # the correlation lengths that they were made for
    shares: list[float] = field(default_factory=list)  # of the prior variance that they keep


@dataclass
class BasisState(SearchState):
    """The state of a search along principal components."""

    basis: Basis = field(default_factory=Basis)


class PrincipalComponents(JacobianSource[BasisState]):
    """The source behind --rank. The search keeps to the span of the basis, where its Jacobian is exact."""

    _searched: Problem | None = None

    @property
    def searched(self) -> Problem:
        if self._searched is None:
            self._searched = self._projected([Projection(basis) for basis in self._bases()])
        return self._searched

    def plan(self, listen: Listener) -> bool:
        """Choose a new basis, if there is none or the correlation lengths have moved away from it."""
        state = self.state
        is_first = not len(state.basis.vectors)
        lengths = self._lengths()
        if not is_first and np.abs(np.log(lengths / state.basis.lengths)).max() < np.log(_LENGTH_DRIFT):
            return True
        state.jacobian = nothing()  # free the old arrays first
        self._searched = None
        projections, shares = zip(*map(self._new_projection, self.problem.prior.associations))
        bases = [projection.basis for projection in projections]
        vectors = bases[0].ravel()  # a view, which saves memory
        if len(bases) > 1:
            vectors = np.concatenate([basis.ravel() for basis in bases])
        state.basis = Basis(vectors, [len(basis) for basis in bases], lengths, list(shares))
        for projection, saved in zip(projections, self._bases()):
            projection.basis = saved  # the same numbers, held once
        self._searched = self._projected(list(projections))
        prior = self._searched.prior.at(state.structure)
        state.point = state.point.remeasured(prior, self.problem.drift, range(len(bases)))
        if is_first:
            listen(Notice(self._cost_text()))
        return True

    def measure(self, model: Model) -> None:
        state = self.state
        state.jacobian = BasisRuns(self.problem, model, state, self._bases()).jacobian()

    def left_out(self, for_fit: bool = False) -> LeftOut:
        spectra = [self._spectrum(association, for_fit) for association in self.searched.prior.associations]
        no_noise = np.zeros(len(self.state.simulated))
        return LeftOut(spectra, self.state.structure, no_noise, for_fit)

    @property
    def probe_runs(self) -> int:
        return MOST_PROBES

    def findings(self, linear: Linearisation) -> list[Finding]:
        found = probe_findings(self.problem, self.state.probes, FAILED_PROBES)
        share = min(self.state.basis.shares, default=1)
        if share < _ENOUGH:
            text = f"the rank is too small: it keeps only {share:.0%} of an association's variance; raise it"
            found.append(Finding("small rank", text))
        elif self.state.stop == "converged":
            found += masked_misfit(self.searched, linear, self.state.simulated, "rank", "raise it")
        return found

    def record_lines(self, linear: Linearisation) -> Iterator[str]:
        basis = self.state.basis
        yield ""
        yield " Share of the prior variance kept by the rank :-"
        for association, share, size in zip(self.problem.prior.associations, basis.shares, basis.sizes):
            yield f"    Beta association {association.label}: {share:.1%}, with {size} directions"

    def _new_projection(self, association: AssociationPrior) -> tuple[Projection, float]:
        """Give the projection on an association's principal components, and the share of its variance that it keeps."""
        columns = association.points.columns
        point = self.state.point
        correlation = association.covariance(self.state.structure).correlation
        drift = np.array(self.problem.drift.directions(columns))
        components = principal_components(correlation, drift, self.settings.rank)
        basis = components.basis
        # The estimate itself must lie in the span: start values may vary, or stem from another basis.
        deviation = point.deviation(self.problem.drift)[columns]
        outside = deviation - deviation @ basis.T @ basis
        if np.linalg.norm(outside) > _IN_SPAN * np.linalg.norm(point.estimate[columns]):
            return Projection(np.vstack([basis, orthonormal(outside[None], basis)])), components.share
        projection = Projection(basis)
        projection.keep(correlation, components.core)
        return projection, components.share

    def _spectrum(self, association: AssociationPrior, for_fit: bool) -> Spectrum:
        """Give the response to an association's eigenvectors, which follow its drift in the basis."""
        assert association.projection
        state = self.state
        points = association.points
        basis = association.projection.basis
        whole = association.whole_covariance(state.structure)
        variances = whole.variance * np.diag(association.projection.core(whole.correlation))
        first = len(self.problem.drift.directions(points.columns))
        eigenvectors = slice(first, first + self.settings.rank)
        responses = jacobian_of(self.problem, state).response(points.columns, basis[eigenvectors])
        powers = np.square(self.problem.errors.at(state.structure).whiten(responses)).sum(axis=0)
        variance_left = whole.variance * points.size - variances.sum()
        derivatives = {}
        if for_fit:
            for name, derivative in association.derivatives(state.structure).items():
                if self.problem.structure.place(name) is not None:
                    derivatives[name] = _variance_outside(derivative, basis)
        growth = growth_of(variance_left, derivatives)
        directions_left = points.size - len(basis)
        measured = variances[eigenvectors]
        return Spectrum(responses, powers, measured, variance_left, directions_left, points.dimensions, growth)

    def _projected(self, projections: list[Projection]) -> Problem:
        pairs = zip(self.problem.prior.associations, projections)
        prior = Prior([replace(association, projection=projection) for association, projection in pairs])
        return replace(self.problem, prior=prior)

    def _bases(self) -> list[Array]:
        """Give each association's rows, as views of the saved vectors."""
        bases = []
        start = 0
        for rows, association in zip(self.state.basis.sizes, self.problem.prior.associations):
            end = start + rows * association.points.size
            bases.append(self.state.basis.vectors[start:end].reshape(rows, -1))
            start = end
        return bases

    def _lengths(self) -> Array:
        """Give all the correlation lengths. A nugget has none, and counts as 1."""
        blocks = self.problem.prior.at(self.state.structure).blocks
        return np.concatenate([block.correlation.lengths or (1.0,) for block in blocks])

    def _cost_text(self) -> str:
        basis = self.state.basis
        largest = max(association.points.size for association in self.problem.prior.associations)
        rank = min(self.settings.rank, largest)
        kept = ", ".join(f"{share:.1%}" for share in basis.shares)
        return f"rank {rank} keeps {kept} of the prior variance, and each Jacobian costs {sum(basis.sizes)} runs"


def _variance_outside(covariance: Covariance, basis: Array) -> float:
    """Give the part of a projected covariance's whole trace that lies outside the basis."""
    correlation = covariance.correlation
    whole_trace = correlation.points.size * correlation.at_distances(np.zeros(1))[0]
    return covariance.variance * float(whole_trace - np.trace(correlation.gram(basis)))
