"""PCGA, the principal component geostatistical approach (Kitanidis and Lee 2014): the method behind `--rank K`.

The prior covariance of each association is cut down to its drift and its K leading eigenvectors, the rows of B:

    Q ~ B' (B Q B') B.

The Jacobian is then needed only along those rows, so it costs about K + 1 model runs for each association, whatever
the number of parameters. The steps are those of the robust method. The response to the other components counts
as error (`inversion/left_out.py`). The basis takes 8 (K + 1) m bytes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from bgapest.core.arrays import Array, nothing
from bgapest.core.events import Finding, Notice
from bgapest.core.options import COUNT, Option
from bgapest.core.settings import Settings
from bgapest.inversion.directional_jacobian import Directions
from bgapest.inversion.left_out import Spectrum, left_out
from bgapest.inversion.method import Cost, linearised
from bgapest.inversion.methods.robust import Robust, RobustState
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.problem import Problem
from bgapest.prior.covariance import Prior
from bgapest.prior.principal_components import Projected, orthonormal, principal_components, projected

_ENOUGH = 0.8  # of the prior variance
_LENGTH_DRIFT = 1.25  # a basis serves until its correlation length is off by this factor


@dataclass
class Basis:
    """The directions along which the model is differenced. The lists have an entry for each association."""

    vectors: Array = field(default_factory=nothing)  # each association's orthonormal rows, flat and end to end
    sizes: list[int] = field(default_factory=list)  # the number of rows
    lengths: Array = field(default_factory=nothing)  # the correlation lengths that they were made for
    shares: list[float] = field(default_factory=list)  # of the prior variance that they keep


@dataclass
class PcgaState(RobustState):
    basis: Basis = field(default_factory=Basis)


class Pcga(Robust[PcgaState]):
    """The search keeps to the span of the basis, where its Jacobian is exact. The posterior has the whole prior."""

    name, variant_of, selected_by = "pcga", "robust", "rank"
    summary = "The robust method on the prior's leading principal components, at about K model runs for a Jacobian."
    options = (
        Option("rank", COUNT, "none", "Run the model along only this many principal components of each association, "
               "in place of once for each parameter. Implies robust."),
        *Robust.options,
    )  # fmt: skip
    state_type = PcgaState
    own_jacobian = True

    _reduced: Problem | None = None

    @classmethod
    def cost(cls, problem: Problem, settings: Settings, differences: int) -> Cost:
        drift, size = 1 + problem.drift.covariates.shape[1], problem.prior.size
        runs = sum(min(settings.rank + drift, len(block.members)) for block in problem.prior.blocks)
        return replace(super().cost(problem, settings, runs), extra_bytes=32 * min(settings.rank, size) * size)

    def findings(self) -> list[Finding]:
        found, share = super().findings(), min(self.state.basis.shares, default=1)
        if share < _ENOUGH:
            text = f"the rank is too small: it keeps only {share:.0%} of an association's variance; raise it"
            found.append(Finding("small rank", text))
        return found

    def record_lines(self, labels: Sequence[int]) -> Iterator[str]:
        yield from super().record_lines(labels)
        yield from ("", " Share of the prior variance kept by the rank :-")
        for label, share, size in zip(labels, self.state.basis.shares, self.state.basis.sizes):
            yield f"    Beta association {label}: {share:.1%}, with {size} directions"

    @property
    def searched(self) -> Problem:
        if self._reduced is None:
            blocks = [projected(block, basis) for block, basis in zip(self.problem.prior.blocks, self._bases())]
            self._reduced = replace(self.problem, prior=Prior(blocks))
        return self._reduced

    def posterior(self) -> Posterior:
        self._linear = self._reduced = None
        return Posterior(linearised(self.problem, self.state), self.state.structure)

    def prepare(self) -> str:
        """Choose the basis. It is saved before the Jacobian begins, so that a resumed one has the same directions."""
        state, terms = self.state, list(self.problem.prior.terms(self.state.structure))
        lengths = np.array([term.kernel.length for term in terms])
        if len(state.basis.vectors) and np.abs(np.log(lengths / state.basis.lengths)).max() < np.log(_LENGTH_DRIFT):
            return "linearise"
        self._forget_jacobian()
        self._reduced, bases, cores, shares = None, [], [], []
        deviation = state.point.estimate - self.problem.drift.apply(state.point.beta)
        for term in terms:
            columns = term.block.columns
            drift = np.vstack([np.ones(len(term.block.members)), self.problem.drift.covariates[columns].T])
            drift[1:] -= drift[1:].mean(axis=1, keepdims=True)
            drift = drift[np.ptp(drift, axis=1).astype(bool) | (np.arange(len(drift)) == 0)]
            basis, core, share = principal_components(term.block, term.kernel, drift, self.settings.rank)
            # The estimate itself must lie in the span: start values may vary, or stem from another basis.
            rest = deviation[columns] - deviation[columns] @ basis.T @ basis
            outside = np.linalg.norm(rest) > 1e-9 * np.linalg.norm(state.point.estimate[columns])
            bases.append(np.vstack([basis, orthonormal(rest[None], basis)]) if outside else basis)
            cores.append(None if outside else (term.kernel, core))
            shares.append(share)
        first = not len(state.basis.vectors)
        vectors = bases[0].ravel() if len(bases) == 1 else np.concatenate([basis.ravel() for basis in bases])
        state.basis = Basis(vectors, [len(basis) for basis in bases], lengths, shares)
        for block, known in zip(self.searched.prior.blocks, cores):
            assert isinstance(block.product, Projected)
            block.product.known = known
        self._measure_prior_terms(range(len(terms)))
        if first:
            kept = ", ".join(f"{share:.1%}" for share in shares)
            runs = sum(state.basis.sizes)
            rank = min(self.settings.rank, max(len(term.block.members) for term in terms))
            self.listen(Notice(f"rank {rank} keeps {kept} of the prior variance, and each Jacobian costs {runs} runs"))
        return "linearise"

    def linearise(self) -> str:
        following = super().linearise()
        self._count_the_rest()
        return following

    def refit(self) -> str:
        following = super().refit()
        self._count_the_rest()
        return following

    def _count_the_rest(self) -> None:
        state, spectra = self.state, []
        for term, basis in zip(self.searched.prior.terms(state.structure), self._bases()):
            assert isinstance(term.block.product, Projected)
            variances, size = term.variance * np.diag(term.block.product.core(term.kernel)), basis.shape[1]
            fixed = 1 + int(np.count_nonzero(np.ptp(self.problem.drift.covariates[term.block.columns], axis=0)))
            own = slice(fixed, fixed + self.settings.rank)
            responses = state.jacobian[:, term.block.columns] @ basis[own].T
            powers = np.square(self.problem.observed.whiten(responses)).sum(axis=0)
            rest = term.variance * size - variances.sum()
            spectra.append(Spectrum(responses, powers, variances[own], rest, size - len(basis)))
        state.left_out, self._linear = left_out(spectra, len(state.simulated)), None

    def _new_jacobian(self) -> Array:
        state = self.state
        return Directions(self.problem, self._bases(), state.values, state.structure).jacobian(
            self.model, state.simulated
        )

    def _bases(self) -> list[Array]:
        shapes = [(rows, len(block.members)) for rows, block in zip(self.state.basis.sizes, self.problem.prior.blocks)]
        ends = np.cumsum([rows * columns for rows, columns in shapes])
        return [flat.reshape(shape) for flat, shape in zip(np.split(self.state.basis.vectors, ends[:-1]), shapes)]
