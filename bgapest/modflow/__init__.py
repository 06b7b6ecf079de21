"""MODFLOW 6: a simulation becomes an ordinary case, with a command that runs it and an adjoint for its Jacobian."""
