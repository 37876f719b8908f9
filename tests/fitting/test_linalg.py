import numpy as np

from gamscad.solvers.linalg import cholesky


def test_a_difference_that_rounding_has_left_indefinite_is_factorised_to_that_error():
    left = np.array([[1e-10, 1e-5, 0], [1e-5, 1e-10, 0], [0, 0, 0.9]])
    factor = cholesky(left, scale=1)
    assert np.abs(factor @ factor.T - left).max() < 1e-3
