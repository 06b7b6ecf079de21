"""The model's own Jacobians: from its DerivCommand or Jacobian function, or else by plain differences."""

from bgapest.core.errors import RunError
from bgapest.core.events import Finding
from bgapest.core.forward_model import Model
from bgapest.core.matrices import ImplicitMatrix
from bgapest.inversion.jacobian import DenseJacobian
from bgapest.inversion.linearisation import Linearisation
from bgapest.inversion.method import model_jacobian
from bgapest.inversion.sources.jacobian_repair import jacobian_fault, measured_correction
from bgapest.inversion.sources.source import JacobianSource, SomeSearchState

_BEFORE_CORRECTION = 1  # Jacobians: the first step makes most of the move, and the correction should hold after it


class ModelJacobians(JacobianSource[SomeSearchState]):
    """The source of whole Jacobians, which leave nothing out."""

    is_models_own = True

    def measure(self, model: Model) -> None:
        state = self.state
        jacobian = model_jacobian(self.problem, model, state)
        is_due = state.progress.jacobians == _BEFORE_CORRECTION and not model.is_differenced
        if self.settings.correction_runs and is_due and self.problem.matrix is None:
            if isinstance(jacobian, ImplicitMatrix):
                raise RunError("correction_runs needs a dense Jacobian, but the function's is sparse or an operator")
            linear = Linearisation(self.problem, DenseJacobian(jacobian), state.structure)
            state.repair = measured_correction(linear, model, state, self.settings.correction_runs)
        if len(state.repair.misses):
            jacobian = jacobian + state.repair.misses.T @ state.repair.weights
        state.jacobian = jacobian

    def check(self, linear: Linearisation, model: Model) -> None:
        if self.settings.check_jacobian and self.problem.matrix is None and not model.is_differenced:
            self.state.ending.jacobian_fault = jacobian_fault(linear, model, self.state)

    def findings(self, linear: Linearisation) -> list[Finding]:
        fault = self.state.ending.jacobian_fault
        return [fault] if fault else []
