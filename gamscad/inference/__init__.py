"""Averaging over knot sets, and the intervals and tests built on it."""
