"""The choice of knots. Start at `estimator.py`."""
