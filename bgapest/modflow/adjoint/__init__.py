"""The Jacobian of an imported simulation, by the adjoint method."""
