"""Warnings about a valid transplant scenario."""
