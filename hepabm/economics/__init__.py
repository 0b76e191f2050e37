"""Payoffs, discounting and decision analysis. Nothing here knows a simulator."""
