"""The page on which a committee reads the findings of a search."""
