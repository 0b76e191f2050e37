"""State-transition models: one definition, and three ways to solve it."""
