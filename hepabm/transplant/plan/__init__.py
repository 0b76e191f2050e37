"""Turn a Programme into the numbers that the core reads."""
