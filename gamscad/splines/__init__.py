"""Candidate knots and spline bases. Knows numpy and scipy only."""
