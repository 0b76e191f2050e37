"""How an experiment's tasks are checked, shared among workers and saved as they go."""
