"""From a formula and a frame to checked arrays, and terms that can be replayed on new data."""
