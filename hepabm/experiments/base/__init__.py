"""Runs of a scenario at its own values."""
