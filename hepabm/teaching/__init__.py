"""The dashboard and the lessons."""
