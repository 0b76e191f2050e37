"""Times to events: distributions and life tables."""
