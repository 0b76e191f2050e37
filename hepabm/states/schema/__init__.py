"""What a state-transition scenario may say."""
