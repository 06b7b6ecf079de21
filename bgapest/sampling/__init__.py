"""Samplers: around a finished estimate, or through the model itself."""
