"""Runs, and the experiments made of them. Each works on every kind of model."""
