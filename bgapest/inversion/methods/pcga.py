"""The robust method on each association's leading principal components: a few runs for each Jacobian."""

from dataclasses import replace

import numpy as np

from bgapest.core.arrays import Array
from bgapest.core.events import Notice
from bgapest.inversion.directional_jacobian import Directions
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.methods.robust import Robust
from bgapest.inversion.posterior import Posterior
from bgapest.inversion.problem import Problem
from bgapest.prior.components import Projected, orthonormal, principal_components, projected
from bgapest.prior.covariance import Prior

ENOUGH = 0.8  # of the prior variance
_LENGTH_DRIFT = 1.25  # a basis serves until its correlation length is off by this factor


class LowRank(Robust):
    """The search keeps to the span of the basis, where its Jacobian is exact. The posterior has the whole prior."""

    _reduced: Problem | None = None

    @property
    def searched(self) -> Problem:
        if self._reduced is None:
            blocks = [projected(block, basis) for block, basis in zip(self.problem.prior.blocks, self._bases())]
            self._reduced = replace(self.problem, prior=Prior(blocks))
        return self._reduced

    def posterior(self) -> Posterior:
        self._linear = self._reduced = None
        return Posterior(Linearisation(self.problem, self.state.jacobian), self.state.structure)

    def prepare(self) -> str:
        """A phase of its own, so that a resumed Jacobian has the very same directions."""
        state, terms = self.state, list(self.problem.prior.terms(self.state.structure))
        lengths = np.array([term.kernel.length for term in terms])
        if len(state.basis) and np.abs(np.log(lengths / state.basis_lengths)).max() < np.log(_LENGTH_DRIFT):
            return "linearise"
        self._forget_jacobian()
        self._reduced, bases, cores, shares = None, [], [], []
        deviation = state.estimate - self.problem.drift.apply(state.beta)
        for term in terms:
            columns = term.block.columns
            drift = np.vstack([np.ones(len(term.block.members)), self.problem.drift.covariates[columns].T])
            drift[1:] -= drift[1:].mean(axis=1, keepdims=True)
            drift = drift[np.ptp(drift, axis=1).astype(bool) | (np.arange(len(drift)) == 0)]
            basis, core, share = principal_components(term.block, term.kernel, drift, self.settings.rank)
            # The estimate itself must lie in the span: start values may vary, or stem from another basis.
            rest = deviation[columns] - deviation[columns] @ basis.T @ basis
            outside = np.linalg.norm(rest) > 1e-9 * np.linalg.norm(state.estimate[columns])
            bases.append(np.vstack([basis, orthonormal(rest[None], basis)]) if outside else basis)
            cores.append(None if outside else (term.kernel, core))
            shares.append(share)
        first = not len(state.basis)
        state.basis = bases[0].ravel() if len(bases) == 1 else np.concatenate([basis.ravel() for basis in bases])
        state.basis_sizes, state.basis_lengths, state.shares = [len(basis) for basis in bases], lengths, shares
        for block, known in zip(self.searched.prior.blocks, cores):
            assert isinstance(block.product, Projected)
            block.product.known = known
        self._measure(range(len(terms)))
        if first:
            kept = ", ".join(f"{share:.1%}" for share in shares)
            runs = sum(state.basis_sizes)
            rank = min(self.settings.rank, max(len(term.block.members) for term in terms))
            self.listen(Notice(f"rank {rank} keeps {kept} of the prior variance, at {runs} runs a Jacobian"))
        return "linearise"

    def _new_jacobian(self) -> Array:
        state = self.state
        return Directions(self.problem, self._bases(), state.values, state.structure).jacobian(
            self.model, state.simulated
        )

    def _bases(self) -> list[Array]:
        shapes = [(rows, len(block.members)) for rows, block in zip(self.state.basis_sizes, self.problem.prior.blocks)]
        ends = np.cumsum([rows * columns for rows, columns in shapes])
        return [flat.reshape(shape) for flat, shape in zip(np.split(self.state.basis, ends[:-1]), shapes)]
