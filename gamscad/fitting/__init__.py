"""The estimators. Knows arrays and splines, not frames or formulas."""
