"""Warnings about a valid state-transition scenario."""
