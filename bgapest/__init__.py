"""Bayesian geostatistical inversion of any external model; a drop-in for bgaPEST 1.0."""

__version__ = "0.1.0"
