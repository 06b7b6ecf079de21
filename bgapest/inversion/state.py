"""The state that every estimation method saves, and the linearisation that it stands for."""

from dataclasses import dataclass, field

from bgapest.core.arrays import Array, nothing
from bgapest.core.events import Iteration, Refit
from bgapest.core.matrices import ImplicitMatrix
from bgapest.core.structure import Structure
from bgapest.inversion.errors.adjustments import Adjustments
from bgapest.inversion.errors.term import AddedErrors
from bgapest.inversion.jacobian import DenseJacobian, FactoredJacobian, ImplicitJacobian, Jacobian
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.prior_products import PriorProducts
from bgapest.inversion.problem import Problem


@dataclass
class State:
    """What every method saves. Its fields, those of its subclasses and the names of the phases are a saved format."""

    values: Array  # (m,) the estimate in physical space, as the model got it
    structure: Structure
    simulated: Array = field(default_factory=nothing)  # (n,) the model's output at `values`
    # The last H, (n, m) in estimation space. For a model that is a sparse matrix: the (m,) factors on its columns.
    # A Jacobian function's sparse matrix or operator stands here as it is, since nothing is saved then.
    jacobian: Array = field(default_factory=nothing)
    loadings: Array = field(default_factory=nothing)  # (n, K) if `jacobian` has K rows: H is then their product
    offset: Array = field(default_factory=nothing)  # (n,) H s - h(s) where the model was linearised
    left_out: AddedErrors = field(default_factory=AddedErrors)  # the error of a Jacobian along only some directions
    adjustments: Adjustments = field(default_factory=Adjustments)
    history: list[Iteration | Refit] = field(default_factory=list)
    phase: str = "start"  # the next one to run
    stop: str = ""  # a key of the method's `stops`, once the run is over

    @property
    def iterations(self) -> list[Iteration]:
        """The history without its refits."""
        return [entry for entry in self.history if isinstance(entry, Iteration)]


def jacobian_of(problem: Problem, state: State) -> Jacobian:
    """Give a state's Jacobian."""
    if isinstance(state.jacobian, ImplicitMatrix):
        return ImplicitJacobian(state.jacobian)
    if isinstance(problem.matrix, ImplicitMatrix):
        if problem.is_linear:
            return ImplicitJacobian(problem.matrix)
        return ImplicitJacobian(problem.matrix.scaled(state.jacobian))
    if state.loadings.size:
        return FactoredJacobian(state.loadings, PriorProducts(state.jacobian))
    return DenseJacobian(state.jacobian)


def linearised(problem: Problem, state: State) -> Linearisation:
    """Give the problem as linearised in a state, with what its Jacobian leaves out counted as error."""
    problem = problem.following(state.adjustments)
    return Linearisation(problem.widened(state.left_out), jacobian_of(problem, state), state.structure)
