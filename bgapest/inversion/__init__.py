"""Estimation. Takes and returns arrays, and reports progress as events."""
