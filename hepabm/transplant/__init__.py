"""The transplant model: a waiting list, simulated person by person."""
