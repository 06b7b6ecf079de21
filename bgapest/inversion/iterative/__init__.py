"""The solves for many observations with a sparse Jacobian or an operator, which never form the n x n system."""
