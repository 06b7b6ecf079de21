"""Whole jobs: each wires a case to the model, the numerics and the outputs."""
