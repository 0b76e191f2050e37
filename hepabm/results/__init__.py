"""What a solver must return, and the findings that follow from it."""
