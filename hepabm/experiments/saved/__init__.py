"""Runs on disk: finished, or on their way."""
