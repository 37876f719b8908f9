"""The kinds of term, and the model that they make."""
