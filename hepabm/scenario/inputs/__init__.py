"""Read the other files that a scenario names."""
