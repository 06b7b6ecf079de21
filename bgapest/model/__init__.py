"""Runs the user's model, behind the seam of `core.seam`."""
