"""Turn the core's output into arrays of outcomes."""
