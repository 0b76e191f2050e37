"""Who gets a liver, how soon, and who dies waiting: simulated, or from a user's own records."""
