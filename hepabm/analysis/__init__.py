"""Analyses that run no scenario: survival fits, and results that were made elsewhere."""
