"""The numbers, names and formulas from which a scenario's sections are made."""
