"""Search a strategy's parameters for the best rule, and confirm it on fresh people."""
