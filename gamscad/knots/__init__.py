"""Where the knots go: finer candidates, SCAD's choice, breaks, and the paper's estimator."""
