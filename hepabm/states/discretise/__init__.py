"""Work out a state's hazards and payoffs on a grid of times."""
