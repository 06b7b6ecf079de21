"""Runs the user's model. The numerics see it only through `core.forward_model`."""
