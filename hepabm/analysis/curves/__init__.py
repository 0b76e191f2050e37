"""Fit survival curves to patients' times."""
