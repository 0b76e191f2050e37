"""Experiments that vary a scenario's parameters."""
