"""Runs the user's model, behind the seam of `core.forward_model`."""
