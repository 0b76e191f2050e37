"""The cohort, sojourn and agents solvers."""
