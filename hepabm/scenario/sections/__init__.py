"""The sections that every kind of model shares."""
