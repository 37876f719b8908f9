import numpy as np
import pytest

from gamscad.solvers import linalg


def test_a_difference_that_rounding_has_left_indefinite_is_factorised_to_that_error():
    left = np.array([[1e-10, 1e-5, 0], [1e-5, 1e-10, 0], [0, 0, 0.9]])
    factor = linalg.cholesky(left, scale=1)
    assert np.abs(factor @ factor.T - left).max() < 1e-3


@pytest.mark.parametrize("start", [0, 4, 9])
def test_a_factor_that_loses_and_gains_columns_still_solves_the_equations(start):
    rng = np.random.default_rng(0)
    columns, rhs = rng.normal(size=(30, 12)), rng.normal(size=(12, 2))
    dropped = np.isin(np.arange(12), start + np.arange(3))
    moved = columns[:, np.argsort(dropped, kind="stable")]
    gram = moved.T @ moved

    smaller = linalg.without_columns(linalg.cholesky(columns.T @ columns), dropped)
    factor = linalg.with_columns(smaller, gram[:, 9:])

    np.testing.assert_allclose(factor @ factor.T, gram, atol=1e-12)
    np.testing.assert_allclose(factor @ linalg.forward(factor, rhs), rhs)
    np.testing.assert_allclose(linalg.solve_factored(factor, rhs), np.linalg.solve(gram, rhs))
