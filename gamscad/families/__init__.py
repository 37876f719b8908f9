"""Response distributions."""
