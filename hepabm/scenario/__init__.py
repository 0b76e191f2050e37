"""A file, or a dictionary, becomes a validated and frozen Scenario."""
