"""How the errors of different rows are related."""
