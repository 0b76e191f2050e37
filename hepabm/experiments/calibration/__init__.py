"""Fit parameters so that a scenario's results meet targets. It works on every kind of model."""
