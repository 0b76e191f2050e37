"""Partitioned survival: states that lie between survival curves."""
